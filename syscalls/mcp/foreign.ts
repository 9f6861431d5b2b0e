/** The MCP files of other tools: Claude, Cursor, VS Code, Copilot, Gemini CLI, Codex, opencode, Zed, Amp. */
import { z } from "zod";
import { HostError, messageOf } from "../../runtime/errors.ts";
import { isUnder } from "../kit/context.ts";
import { checkDocument, readHostFile } from "../kit/documents.ts";
import { realPathOf } from "../kit/places.ts";
import type { ServerSpec } from "./config.ts";
import { entrySchema, isBuiltIn, isDisabled, serverOf } from "./foreign-server.ts";

type Path = readonly PropertyKey[];

interface Parsed {
  readonly value: unknown;
  locate(keys: Path): string;
}

/** Where tools keep their table of servers. Of two with one name, the later wins. */
const TABLES = [
  ["customizations", "vscode", "mcp", "servers"],
  ["settings", "mcp", "servers"],
  ["amp.mcpServers"],
  ["context_servers"],
  ["mcp_servers"],
  ["mcp", "servers"],
  ["mcp.servers"],
  ["servers"],
  ["mcpServers"],
];
const ONLY_THESE = [["mcp", "allowed"], ["allowMCPServers"]];
const NOT_THESE = [
  ["mcp", "excluded"],
  ["excludeMCPServers"],
  ["disabledMcpServers"],
  ["disabledMcpjsonServers"],
];
/** The other tool's own rules, which may be about a server's Tools. */
const RULES = [
  ["excludeTools"],
  ["tools", "exclude"],
  ["permissions", "deny"],
  ["permissions", "ask"],
  ["amp.tools.disable"],
];
/** opencode's, which are maps. */
const RULE_MAPS = [["tools"], ["permission"]];

const table = z.record(z.string(), z.unknown()).optional();
const names = z.array(z.string()).optional();

export async function readForeignFile(
  path: string,
  workspace: string,
  warn: (message: string) => void,
): Promise<Map<string, ServerSpec>> {
  const isToml = /\.toml$/i.test(path);
  const text = readHostFile(path, "MCP file");
  const { value, locate } = isToml ? await parseToml(path, text) : await parseJson(path, text);
  const at = (keys: Path): unknown => keys.reduce((inner, key) => Object(inner)[key], value);

  /** Checks one part in its place, so that an error names its whole path. */
  function read<T>(keys: Path, schema: z.ZodType<T>): T {
    const parsed = schema.safeParse(at(keys), { jitless: true });
    if (parsed.success) return parsed.data;
    const whole = keys.reduceRight<z.ZodType>((inner, key) => z.object({ [key]: inner }), schema);
    return checkDocument(value, whole, "MCP file", locate) as T;
  }

  const project = projectOf(at(["projects"]), workspace);
  const scopes = project === undefined ? [[]] : [[], ["projects", project]];
  const present = (places: readonly Path[]): Path[] =>
    scopes.flatMap((scope) => places.map((keys) => [...scope, ...keys]))
      .filter((keys) => at(keys) !== undefined);
  const tables = [
    ...present([[], ["mcp"]]).filter((keys) => isTable(at(keys))),
    ...present(TABLES),
  ];
  if (tables.length === 0 && at(["projects"]) === undefined) {
    const usual = '"mcpServers" or "servers"';
    throw new HostError(
      "usage",
      `${locate([])}: in the MCP file, expected ${isToml ? "[mcp_servers.NAME]" : usual}.`,
    );
  }
  const allowed = present(ONLY_THESE).map((keys) => read(keys, names)!);
  const excluded = present(NOT_THESE).flatMap((keys) => read(keys, names)!);
  const servers = new Map<string, ServerSpec>();
  for (const keys of tables) {
    for (const name of Object.keys(read(keys, table)!)) {
      const place = [...keys, name];
      const isOff = isDisabled(at(place)) || excluded.includes(name) ||
        allowed.some((list) => !list.includes(name));
      if (isOff) servers.delete(name);
      else if (isBuiltIn(at(place))) {
        warn(`${locate(place)}: ${name} runs inside the other tool, so it is left out.`);
      } else {
        const tell = (key: string, what: string): void =>
          warn(`${locate([...place, key.split(".")[0]])}: "${key}" of ${name} ${what}.`);
        servers.set(name, serverOf(read(place, entrySchema), { literal: isToml, warn: tell }));
      }
    }
  }
  const restrictions = [
    ...present(RULES).filter((keys) => Object(at(keys)).length > 0),
    ...tables.some((keys) => keys.at(-1) === "mcp") ? present(RULE_MAPS) : [],
  ];
  for (const keys of restrictions) {
    warn(
      `${locate(keys)}: "${keys.join(".")}" has no effect here. ` +
        "Use --deny-mcp or --ask-mcp SERVER/TOOL.",
    );
  }
  if (servers.size === 0 && at(["projects"]) !== undefined) {
    warn(`${path} has no MCP server for ${workspace}, at its top or under "projects".`);
  }
  return servers;
}

/** Claude Code keys a project's servers by its folder. The nearest that holds the workspace counts. */
function projectOf(projects: unknown, workspace: string): string | undefined {
  return Object.keys(Object(projects))
    .filter((folder) => folder.startsWith("/") && isUnder(workspace, realPathOf(folder)))
    .sort((a, b) => realPathOf(b).length - realPathOf(a).length)[0];
}

/** A plug-in's file may be the table itself, and opencode's `mcp` is one where others' is not. */
function isTable(value: unknown): boolean {
  const entries = Object.values(Object(value));
  const isServer = (entry: unknown): boolean => {
    const { command, url } = Object(entry);
    return typeof (command ?? url) === "string" || Array.isArray(command);
  };
  return entries.some(isServer) && entries.every((entry) => isServer(entry) || isDisabled(entry));
}

async function parseJson(path: string, text: string): Promise<Parsed> {
  const { parse, parseTree, findNodeAtLocation, printParseErrorCode } = await import(
    "jsonc-parser"
  );
  const lineAt = (offset = 0): string => `${path}:${text.slice(0, offset).split("\n").length}`;
  const errors: { error: number; offset: number; length: number }[] = [];
  const value = parse(text, errors, { allowTrailingComma: true });
  if (errors.length > 0) {
    const why = printParseErrorCode(errors[0].error);
    throw new HostError(
      "usage",
      `${lineAt(errors[0].offset)}: the MCP file is not valid JSON (${why}).`,
    );
  }
  const locate = (keys: Path): string =>
    lineAt(findNodeAtLocation(parseTree(text)!, keys as string[])?.offset);
  return { value, locate };
}

async function parseToml(path: string, text: string): Promise<Parsed> {
  const { parse } = await import("smol-toml");
  try {
    return { value: parse(text), locate: () => path };
  } catch (error) {
    // The rest of the message quotes the file, which may hold credentials.
    const why = messageOf(error).split("\n")[0].replace(/^Invalid TOML document: /, "");
    throw new HostError(
      "usage",
      `${path}:${Object(error).line ?? 1}: the MCP file is not valid TOML (${why}).`,
    );
  }
}
