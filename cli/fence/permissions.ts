/** The Deno permissions that a prospect calls for. */
import { dirname, isAbsolute, resolve } from "node:path";
import { isFileKind, workspacePath } from "../../runtime/authority/resource.ts";
import { userSkillFolders } from "../../skills/places.ts";
import { GIT_VARIABLES } from "../../syscalls/git/variables.ts";
import { DENO_VARIABLES, OWN_FOLDER } from "../../syscalls/kit/deno.ts";
import { defaultBaseUrl } from "../../syscalls/model/address.ts";
import {
  homeOf,
  isDatabaseUrl,
  processEnv as env,
  realPathOf,
  stateFolderOf,
  temporaryFolder,
} from "../../syscalls/kit/places.ts";
import { PASSED_VARIABLES, SYSTEM_FOLDERS } from "../../syscalls/shell/toolchain.ts";
import { variablesIn } from "../../syscalls/kit/variables.ts";
import type { FencePlan } from "./plan.ts";

const OWN_VARIABLES = [
  "LIBOS_*",
  "OTEL_*",
  "XDG_*",
  "OPENAI_API_KEY",
  "OPENAI_BASE_URL",
  "TERM",
  "TMPDIR",
  "LOGNAME",
  "SHELL",
  "NO_COLOR",
];

/** `socket` is where the proxies of commands may listen. */
export function permissionFlags(plan: FencePlan, socket: string): string[] {
  const { config, servers, state, settings, may } = plan;
  const modules = config.modules ?? [];
  const startsPrograms = may("run") || may("git") || may("evolve") || modules.length > 0 ||
    settings.image !== undefined ||
    settings.plugins!.length > 0 || (may("mcp") && servers.some((server) => server.command));
  const { read, write } = foldersOf(plan);
  const variables = [
    ...[
      OWN_VARIABLES,
      PASSED_VARIABLES,
      DENO_VARIABLES,
      may("git") ? GIT_VARIABLES : [],
      isDatabaseUrl(state) ? ["PG*"] : [],
    ],
    ...Object.values(config.models ?? {}).map((profile) => profile.apiKeyEnv ?? []),
    ...plan.rules.map((rule) => rule.sandbox?.env ?? []),
    ...modules.map((module) => module.env ?? []),
    variablesIn([servers, config.rpc]),
  ].flat().filter((name) => /^[\w*]+$/.test(name));
  const hosts = hostsOf(plan, socket);
  return [
    `--allow-read=${list([...read, ...write])}`,
    `--allow-write=${list(write)}`,
    `--allow-env=${list(variables)}`,
    "--ignore-env",
    hosts ? `--allow-net=${list(hosts)}` : "--allow-net",
    // Every program starts through a shell, so a list of programs would narrow nothing.
    ...startsPrograms ? ["--allow-run"] : [],
    "--allow-sys=uid,gid,hostname,osRelease,homedir",
  ];
}

function foldersOf(
  { root, state, files, rules, config, may }: FencePlan,
): { read: string[]; write: string[] } {
  const stateFolder = stateFolderOf(state, env);
  const keyFile = env("LIBOS_KEY_FILE");
  try {
    Deno.mkdirSync(stateFolder, { recursive: true, mode: 0o700 });
  } catch {
    // The runtime says what is wrong with it.
  }
  const read = [
    ...files,
    ...userSkillFolders(env),
    ...may("run") ? SYSTEM_FOLDERS : [],
    Deno.execPath(),
  ];
  const write = [
    root,
    stateFolder,
    temporaryFolder(env),
    ...keyFile ? [dirname(resolve(keyFile))] : [],
  ];
  if (OWN_FOLDER) read.push(OWN_FOLDER);
  for (const { path } of config.modules ?? []) if (path) read.push(dirname(path));
  // A Skill in a folder that was named may be a link to where it is really kept.
  for (const folder of [...files, ...userSkillFolders(env)]) read.push(...linksIn(folder));
  const named = rules.flatMap(({ effect, kind, pattern, sandbox = {} }) => [
    ...isFileKind(kind) ? [{ pattern, effect, writes: kind !== "read" }] : [],
    ...[...sandbox.read ?? [], ...sandbox.secrets ?? []].map((pattern) => ({
      pattern,
      effect,
      writes: false,
    })),
    ...(sandbox.write ?? []).map((pattern) => ({ pattern, effect, writes: true })),
  ]);
  for (const { pattern, effect, writes } of named) {
    const path = workspacePath(root, pattern.replace(/^~(?=\/|$)/, () => homeOf(env)));
    if (!isAbsolute(path)) continue;
    const start = path.replace(/\/[^/]*[*?[{].*/s, "") || "/";
    // The runtime must see a denied link to know what else is denied.
    if (effect === "deny" && realPathOf(start) === start) continue;
    // An atomic write needs its whole folder.
    if (writes && effect !== "deny") write.push(nearestFolder(start));
    else read.push(start);
  }
  // Deno's flags cannot hold a comma, so a name that has one is reached through the folder above it.
  const withReal = (paths: string[]): string[] =>
    paths.flatMap((path) => [path, realPathOf(path)])
      .map((path) => path.replace(/\/[^/,]*,.*/s, "") || "/");
  return { read: withReal(read), write: withReal(write) };
}

/** Nothing when the run could be asked for any host. */
function hostsOf(
  { state, settings, config, servers, listens, may }: FencePlan,
  socket: string,
): string[] | undefined {
  // An MCP server's login names hosts of its own.
  const open = may("net") || config.modules?.some((module) => module.path) ||
    (may("mcp") && servers.some((server) => server.url));
  if (open) return undefined;
  const addresses = [
    defaultBaseUrl(settings, env),
    ...Object.values(config.models ?? {}).map((profile) => profile.baseUrl),
    ...Object.values(config.rpc ?? {}).map((endpoint) => endpoint.url),
    ...[
      "OTEL_EXPORTER_OTLP_ENDPOINT",
      "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT",
      "HTTP_PROXY",
      "HTTPS_PROXY",
      "http_proxy",
      "https_proxy",
    ].map(env),
    env("OTEL_TRACES_EXPORTER") && "http://localhost:4318",
    isDatabaseUrl(state) ? state : undefined,
  ];
  const hosts = addresses.flatMap((address) => {
    const url = URL.parse(address ?? "");
    return url?.hostname
      ? `${url.hostname}:${
        url.port || { "http:": 80, "https:": 443 }[url.protocol] || env("PGPORT") || 5432
      }`
      : [];
  });
  return [`unix:${socket}`, ...listens, ...hosts];
}

function nearestFolder(path: string): string {
  try {
    if (Deno.statSync(path).isDirectory) return path;
  } catch {
    // It does not exist yet.
  }
  return nearestFolder(dirname(path));
}

function linksIn(folder: string): string[] {
  try {
    return [...Deno.readDirSync(folder)].filter((entry) => entry.isSymlink).map(({ name }) =>
      resolve(folder, name)
    );
  } catch {
    return [];
  }
}

function list(items: readonly string[]): string {
  return [...new Set(items)].join(",");
}
