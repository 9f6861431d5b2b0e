/** The servers that the Host has named. The launcher reads this too, so it loads no MCP code. */
import { basename, join, resolve } from "node:path";
import { parseEnv } from "node:util";
import { messageOf } from "../../runtime/errors.ts";
import { digestOf } from "../../runtime/mod.ts";
import type { Config } from "../kit/config.ts";
import { type Env, homeOf, realPathOf } from "../kit/places.ts";
import { readTextFile } from "../kit/text.ts";
import { expand, expandAll, variablesIn } from "../kit/variables.ts";
import type { McpServerConfig, ServerSpec } from "./config.ts";

const ENV_FILE_BYTES = 1024 * 1024;

/** `warn` hears of each key of another tool's file that does not mean here what it means there. */
export async function readServers(
  config: Config,
  files: readonly string[] = [],
  workspace: string = realPathOf("."),
  warn: (message: string) => void = () => {},
): Promise<Map<string, ServerSpec>> {
  const servers = new Map<string, ServerSpec>();
  for (const path of files) {
    const { readForeignFile } = await import("./foreign.ts");
    for (const [name, server] of await readForeignFile(path, workspace, warn)) {
      servers.set(serverName(name), server);
    }
  }
  for (const [name, server] of Object.entries(config.mcpServers ?? {})) servers.set(name, server);
  return servers;
}

/** Rules name a server up to a slash, so one in another tool's name for it becomes a dash. */
export function serverName(given: string): string {
  return given.replace(/[/*]/g, "-");
}

export interface Expanded extends McpServerConfig {
  /** Values that must not show in anything that is stored or shown. */
  readonly credentials: readonly string[];
}

interface Expander {
  text(text: string): string;
  /** Like `text`, and `~` is the home folder. */
  path(text: string): string;
  readonly lookUp: Env;
}

/** Besides the environment, it knows the variables that editors and agents set themselves. */
function expanderOf({ literal }: ServerSpec, env: Env, workspace: string): Expander {
  const own = new Map(Object.entries({
    workspaceFolder: workspace,
    workspaceRoot: workspace,
    workspaceFolderBasename: basename(workspace),
    CLAUDE_PROJECT_DIR: workspace,
    userHome: homeOf(env),
    pathSeparator: "/",
  }));
  const lookUp: Env = (name) => own.get(name) ?? env(name);
  const text = (text: string): string => {
    if (literal) return text;
    const editors = /\$\{(config|command|workspaceFolder):[^-}][^}]*\}/.exec(text);
    if (editors) throw new Error(`only an editor knows ${editors[0]}; use a variable`);
    return expand(text.replaceAll("${/}", "/"), lookUp);
  };
  return { text, lookUp, path: (path) => text(path).replace(/^~(?=\/|$)/, () => homeOf(env)) };
}

/** Fills the variables in. Throws for one that is not set. */
export function expandServer(server: ServerSpec, env: Env, workspace: string): Expanded {
  const { text, path, lookUp } = expanderOf(server, env, workspace);
  const filled = (key: "env" | "headers"): Record<string, string> =>
    Object.fromEntries([
      ...Object.entries(expandAll(server.forwarded?.[key], lookUp)).filter(([, value]) => value),
      ...Object.entries(server[key] ?? {}).map(([name, value]) => [name, text(value)]),
    ]);
  const { command, cwd, url, oauth, envFile } = server;
  const fromFile = envFile ? readEnvFile(resolve(workspace, path(envFile))) : {};
  const variables = { ...fromFile, ...filled("env") };
  const headers = filled("headers");
  const named = [
    ...Object.entries({ ...variables, ...headers }),
    ...variablesIn(server).map((name) => [name, env(name) ?? ""]),
  ];
  return {
    ...server,
    command: command && path(command),
    args: server.args?.map(text),
    cwd: cwd && path(cwd),
    url: url && text(url),
    env: variables,
    headers,
    oauth: oauth && {
      ...oauth,
      clientId: oauth.clientId && text(oauth.clientId),
      clientSecret: oauth.clientSecret && text(oauth.clientSecret),
    },
    credentials: named.filter(([name]) => /key|token|secret|pass|auth|cred/i.test(name))
      .map(([, value]) => value.replace(/^Bearer /, "")),
  };
}

function readEnvFile(path: string): Record<string, string> {
  try {
    return parseEnv(readTextFile(path, ENV_FILE_BYTES)) as Record<string, string>;
  } catch (error) {
    throw new Error(`its envFile ${path} cannot be read: ${messageOf(error)}`);
  }
}

/** Names each `$VAR` of another tool's file that is passed on as written, since it is not set. */
export function warnOfUnset(
  name: string,
  server: ServerSpec,
  env: Env,
  warn: (message: string) => void,
): void {
  const bare = [...JSON.stringify(server).matchAll(/\$\{([A-Z_][A-Z\d_]*):-\$\1\}/g)];
  for (const variable of new Set(bare.map((match) => match[1]))) {
    if (env(variable) !== undefined) continue;
    warn(`${variable} is not set, so the MCP server ${name} gets $${variable} as it is written.`);
  }
}

/** The files that libos itself reads to start these servers. */
export function serverReads(servers: readonly ServerSpec[], env: Env, workspace: string): string[] {
  return servers.flatMap((server) => {
    const { path } = expanderOf(server, env, workspace);
    return server.envFile ? resolve(workspace, orAsWritten(path, server.envFile)) : [];
  });
}

/** How a stdio server would be started, as far as its variables are set. */
export function startOf(
  server: ServerSpec,
  env: Env,
  workspace: string,
): { words: string[]; cwd: string; path: string } | undefined {
  if (server.command === undefined) return undefined;
  const { path } = expanderOf(server, env, workspace);
  return {
    words: [server.command, ...server.args ?? []].map((word) => orAsWritten(path, word)),
    cwd: resolve(workspace, orAsWritten(path, server.cwd ?? ".")),
    path: orAsWritten(path, server.env?.PATH ?? env("PATH") ?? ""),
  };
}

function orAsWritten(expand: (text: string) => string, text: string): string {
  try {
    return expand(text);
  } catch {
    return text;
  }
}

/** What stands behind a server's name, with no credential in it. */
export function identityOf(server: ServerSpec, env: Env, workspace: string): string {
  try {
    const { command, args, url, cwd } = expandServer(
      {
        ...server,
        env: {},
        headers: {},
        oauth: undefined,
        envFile: undefined,
        forwarded: undefined,
      },
      env,
      workspace,
    );
    return digestOf([command, args, url, cwd, server.env]);
  } catch {
    return digestOf(server);
  }
}

/** Where `libos mcp login` keeps the tokens for an address. It is beside the store, not in it. */
export function loginFile(stateFolder: string, url: string): string {
  return join(stateFolder, "logins", `${digestOf(url).slice(0, 32)}.json`);
}

/** What a stdio server gets of our environment, besides its own `env`. */
export const INHERITED_VARIABLES: readonly string[] = [
  "PATH",
  "HOME",
  "USER",
  "LOGNAME",
  "SHELL",
  "LANG",
  "TMPDIR",
];
