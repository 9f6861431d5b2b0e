/** The servers that the Host has named. The launcher reads this too, so it loads no MCP code. */
import { basename, join } from "node:path";
import { HostError } from "../../runtime/errors.ts";
import { digestOf } from "../../runtime/mod.ts";
import type { Config } from "../kit/config.ts";
import { checkDocument, readHostFile } from "../kit/documents.ts";
import { type Env, homeOf } from "../kit/places.ts";
import { expand, expandAll, variablesIn } from "../kit/variables.ts";
import { foreignFileSchema, type McpServerConfig } from "./config.ts";

export async function readServers(
  config: Config,
  files: readonly string[] = [],
): Promise<Map<string, McpServerConfig>> {
  const servers = new Map<string, McpServerConfig>();
  for (const path of files) {
    const { parse, parseTree, findNodeAtLocation, printParseErrorCode } = await import(
      "jsonc-parser"
    );
    const text = readHostFile(path, "MCP file");
    const lineAt = (offset = 0): string => `${path}:${text.slice(0, offset).split("\n").length}`;
    const errors: { error: number; offset: number; length: number }[] = [];
    const value = parse(text, errors, { allowTrailingComma: true });
    if (errors.length > 0) {
      throw new HostError(
        "usage",
        `${lineAt(errors[0].offset)}: the MCP file is not valid JSON (${
          printParseErrorCode(errors[0].error)
        }).`,
      );
    }
    const locate = (keys: readonly PropertyKey[]): string =>
      lineAt(findNodeAtLocation(parseTree(text)!, keys as string[])?.offset);
    for (
      const [name, server] of Object.entries(
        checkDocument(value, foreignFileSchema, "MCP file", locate),
      )
    ) {
      // Rules name a server up to a slash, so one in the name becomes a dash.
      if (!server.disabled) servers.set(name.replace(/[/*]/g, "-"), server);
    }
  }
  for (const [name, server] of Object.entries(config.mcpServers ?? {})) servers.set(name, server);
  return servers;
}

export interface Expanded extends McpServerConfig {
  /** Values that must not show in anything that is stored or shown. */
  readonly credentials: readonly string[];
}

/** Fills the variables in, the editors' own among them. Throws for one that is not set. */
export function expandServer(server: McpServerConfig, env: Env, workspace: string): Expanded {
  const own = new Map([["workspaceFolder", workspace], [
    "workspaceFolderBasename",
    basename(workspace),
  ], ["userHome", homeOf(env)]]);
  const lookUp: Env = (name) => own.get(name) ?? env(name);
  const one = (text?: string): string | undefined => text && expand(text, lookUp);
  const { oauth } = server;
  const [variables, headers] = [expandAll(server.env, lookUp), expandAll(server.headers, lookUp)];
  const named = [
    ...Object.entries({ ...variables, ...headers }),
    ...variablesIn(server).map((name) => [name, env(name) ?? ""]),
  ];
  return {
    ...{
      ...server,
      command: one(server.command),
      cwd: one(server.cwd),
      url: one(server.url),
      env: variables,
      headers,
    },
    args: server.args?.map((arg) => expand(arg, lookUp)),
    oauth: oauth &&
      { ...oauth, clientId: one(oauth.clientId), clientSecret: one(oauth.clientSecret) },
    credentials: named.filter(([name]) => /key|token|secret|pass|auth|cred/i.test(name)).map((
      [, value],
    ) => value.replace(/^Bearer /, "")),
  };
}

/** What stands behind a server's name, with no credential in it. */
export function identityOf(server: McpServerConfig, env: Env, workspace: string): string {
  try {
    const { command, args, url, cwd } = expandServer(
      { ...server, env: {}, headers: {}, oauth: undefined },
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
