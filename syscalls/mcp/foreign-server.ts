/** One server as another tool writes it. Each key is honoured, or named in a warning. */
import { z } from "zod";
import { hasOneWay, ONE_WAY, serverShape, type ServerSpec, texts } from "./config.ts";

const names = z.array(z.string()).optional();
const text = z.string().optional();
const time = z.number().positive().optional();
const LONGEST_MS = 2 ** 31 - 1;

const oauthShape = {
  clientId: text,
  client_id: text,
  CLIENT_ID: text,
  clientSecret: text,
  CLIENT_SECRET: text,
  clientMetadataUrl: text,
  scope: text,
  scopes: z.union([z.string(), z.array(z.string())]).optional(),
  callbackPort: z.number().optional(),
  enabled: z.unknown().optional(),
};
const oauth = z.looseObject(oauthShape).optional();

const shape = {
  ...serverShape,
  env: z.preprocess(withoutNulls, texts.optional()),
  serverUrl: text,
  httpUrl: text,
  transport: text.catch(undefined),
  transportType: text,
  oauth,
  auth: oauth.catch(undefined),
  scopes: names,
  envFile: text,
  env_vars: z.array(z.union([z.string(), z.object({ name: z.string() })])).optional(),
  bearer_token_env_var: text,
  http_headers: texts.optional(),
  env_http_headers: texts.optional(),
  enabled_tools: names,
  disabled_tools: names,
  disabledTools: names,
  timeout: time.catch(undefined),
  tool_timeout_sec: time,
  startup_timeout_sec: time,
  startup_timeout_ms: time,
};
const loose = z.looseObject(shape);
type Entry = z.infer<typeof loose>;

export const entrySchema: z.ZodType<Entry> = z.preprocess(inCommonForm, loose).refine(
  (entry) => hasOneWay({ command: entry.command, url: urlOf(entry) }),
  ONE_WAY,
);

/** These describe the server, or were read before. */
const HARMLESS = ["description", "name", "version", "gallery", "source", "disabled", "enabled"];
const GRANTS = ["trust", "autoApprove", "alwaysAllow"];
const OPENCODE_VARIABLE = /(?<!\$)\{env:(\w+)\}/g;
const VARIABLE = /\$\{[^}]*\}|\$([A-Za-z_]\w*)/g;

export function isDisabled(entry: unknown): boolean {
  return Object(entry).disabled === true || Object(entry).enabled === false;
}

/** Whether it is an extension of the other tool, which nothing else can start. */
export function isBuiltIn(entry: unknown): boolean {
  const { command, url, type, source, settings } = Object(entry);
  return !command && !url && (type === "sdk" || source === "extension" || settings !== undefined);
}

/** Zed once nested the command, and opencode gives it as a list. Copilot's `tools` is an allow list. */
function inCommonForm(value: unknown): unknown {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  const entry: Record<string, unknown> = { ...Object(withoutNulls(value)) };
  const { command, environment, tools } = entry;
  if (Array.isArray(command)) Object.assign(entry, { command: command[0], args: command.slice(1) });
  else if (typeof command === "object") {
    const { path, ...rest } = Object(withoutNulls(command));
    Object.assign(entry, { command: path }, rest);
  }
  if (environment) Object.assign(entry, { env: environment, environment: false });
  if (Array.isArray(tools)) Object.assign(entry, { includeTools: tools, tools: false });
  // opencode's word for whichever transport the server speaks.
  if (entry.type === "remote") delete entry.type;
  if (entry.oauth === false) delete entry.oauth;
  return entry;
}

interface Reading {
  /** Whether the format has no variables in its text. */
  readonly literal: boolean;
  warn(key: string, what: string): void;
}

export function serverOf(entry: Entry, { literal, warn }: Reading): ServerSpec {
  for (const [key, value] of Object.entries(entry)) {
    if (Object.hasOwn(shape, key) || HARMLESS.includes(key)) continue;
    if (value === false || Object(value).length === 0) continue;
    const why = GRANTS.includes(key)
      ? "grants nothing here. Use --allow-mcp SERVER/TOOL"
      : "is not a key that libos knows, and has no effect";
    warn(key, why);
  }
  for (const key of Object.keys({ ...entry.auth, ...entry.oauth })) {
    if (!Object.hasOwn(oauthShape, key)) warn(`oauth.${key}`, "has no effect here");
  }
  // `$VAR` stays as it is written where no such variable is set: in some formats it is plain text.
  const braced = (value: string): string =>
    literal
      ? value
      : value.replace(OPENCODE_VARIABLE, "$${$1:-}").replace(VARIABLE, (all, name) =>
        name ? `\${${name}:-${all}}` : all);
  const allBraced = (values?: Record<string, string>): Record<string, string> | undefined =>
    values && mapValues(values, braced);
  const url = urlOf(entry);
  // A shell's line has variables of its own.
  const line = entry.args?.findIndex((arg) => /^-[a-z]*[ce]$/.test(arg)) ?? -1;
  const type = entry.type ?? entry.transport ?? entry.transportType;
  const excluded = [entry.excludeTools, entry.disabled_tools, entry.disabledTools];
  return {
    command: entry.command && braced(entry.command),
    args: entry.args?.map((arg, index) => line >= 0 && index === line + 1 ? arg : braced(arg)),
    env: allBraced(entry.env),
    envFile: entry.envFile,
    cwd: entry.cwd && braced(entry.cwd),
    url: url && braced(url),
    headers: allBraced(entry.headers ?? entry.http_headers),
    type: entry.httpUrl ? "http" : type,
    oauth: oauthOf(entry),
    readOnly: entry.readOnly,
    // Gemini CLI lets a name be followed by arguments in brackets, which it does not check.
    includeTools: (entry.includeTools ?? entry.enabled_tools)?.map((name) => name.split("(")[0]),
    excludeTools: excluded.flatMap((list) => list ?? []),
    timeoutMs: entry.timeoutMs ?? inMs(entry.tool_timeout_sec, 1000) ?? timeoutOf(entry),
    startTimeoutMs: entry.startTimeoutMs ?? inMs(entry.startup_timeout_sec, 1000) ??
      inMs(entry.startup_timeout_ms, 1),
    literal,
    forwarded: forwardedOf(entry),
  };
}

function urlOf({ httpUrl, url, serverUrl }: Entry): string | undefined {
  return httpUrl ?? url ?? serverUrl;
}

function oauthOf(entry: Entry): ServerSpec["oauth"] {
  if (!entry.oauth && !entry.auth && !entry.scopes) return undefined;
  const given = { scopes: entry.scopes, ...entry.auth, ...entry.oauth };
  return {
    clientId: given.clientId ?? given.client_id ?? given.CLIENT_ID,
    clientSecret: given.clientSecret ?? given.CLIENT_SECRET,
    clientMetadataUrl: given.clientMetadataUrl,
    scope: given.scope ?? (given.scopes && [given.scopes].flat().join(" ")),
    callbackPort: given.callbackPort,
  };
}

/** Codex names the variables to pass on, where the others refer to them in text. */
function forwardedOf(entry: Entry): ServerSpec["forwarded"] {
  const { env_vars: variables = [], env_http_headers: headers = {} } = entry;
  const ifSet = (name: string): string => `\${${name}:-}`;
  const passed = variables.map((one) => typeof one === "string" ? one : one.name);
  const token = entry.bearer_token_env_var;
  return {
    env: Object.fromEntries(passed.map((name) => [name, ifSet(name)])),
    headers: { ...mapValues(headers, ifSet), ...token && { Authorization: `Bearer \${${token}}` } },
  };
}

/** Gemini CLI and Claude Code count `timeout` in milliseconds, and Cline and its kin in seconds. */
function timeoutOf(
  { timeout, autoApprove, alwaysAllow, transportType }: Entry,
): number | undefined {
  const inSeconds = (autoApprove ?? alwaysAllow ?? transportType) !== undefined || timeout! <= 120;
  return inMs(timeout, inSeconds ? 1000 : 1);
}

function inMs(amount: number | undefined, unit: number): number | undefined {
  return amount && Math.min(LONGEST_MS, Math.ceil(amount * unit));
}

function mapValues(
  values: Record<string, string>,
  change: (value: string) => string,
): Record<string, string> {
  return Object.fromEntries(Object.entries(values).map(([key, value]) => [key, change(value)]));
}

function withoutNulls(value: unknown): unknown {
  if (typeof value !== "object" || value === null || Array.isArray(value)) return value;
  return Object.fromEntries(Object.entries(value).filter(([, inner]) => inner !== null));
}
