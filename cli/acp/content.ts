/** Calls, results and diffs in the protocol's terms. */
import { resolve } from "node:path";
import { stripVTControlCharacters } from "node:util";
import type { ToolCall, ToolCallContent, ToolKind } from "@agentclientprotocol/sdk";
import { callTitle } from "../terminal/describe.ts";
import { oneLine, safe } from "../terminal/print.ts";

const RESULT_CHARS = 16_000;
const TITLE_CHARS = 200;

const KINDS: Readonly<Record<string, ToolKind>> = {
  read_file: "read",
  list_files: "search",
  search_files: "search",
  write_file: "edit",
  edit_file: "edit",
  land_changes: "edit",
  delete_file: "delete",
  run_command: "execute",
  fetch_url: "fetch",
};

export function describeCall(
  tool: string,
  args: unknown,
  resource: string | undefined,
  workspace: string,
): Omit<ToolCall, "toolCallId"> {
  const { path, command, url, pattern } = Object(args);
  const subject = [command, url, pattern, path].find((value) => typeof value === "string");
  const kind = Object.hasOwn(KINDS, tool) ? KINDS[tool] : "other";
  const isFile = typeof path === "string" && ["read", "edit", "delete"].includes(kind);
  const title = subject ? oneLine(`${tool} ${subject}`, TITLE_CHARS) : callTitle(tool, resource);
  return {
    title: tool === "land_changes" ? "Keep what the command changed" : title,
    name: tool,
    kind,
    rawInput: args,
    locations: isFile ? [{ path: resolve(workspace, path) }] : [],
  };
}

/** Text as a code block that nothing in it can end, since editors render content as Markdown. */
export function fenced(text: string, language = ""): string {
  const longest = (text.match(/`+/g) ?? []).reduce((most, run) => Math.max(most, run.length), 2);
  const fence = "`".repeat(longest + 1);
  return `${fence}${language}\n${safe(text).replace(/\n$/, "")}\n${fence}`;
}

export function textContent(text: string): ToolCallContent {
  return { type: "content", content: { type: "text", text: fenced(text) } };
}

/** A result or a command's output: without colours, and without its middle if it is long. */
export function outputContent(output: string): ToolCallContent {
  const text = stripVTControlCharacters(output).split(/\r?\n/)
    .map((line) => line.split("\r").findLast(Boolean) ?? "").join("\n");
  if (text.length <= RESULT_CHARS) return textContent(text);
  const half = RESULT_CHARS / 2;
  return textContent(`${text.slice(0, half)}\n[…]\n${text.slice(-half)}`.toWellFormed());
}

interface Hunk {
  readonly path: string;
  readonly isNew: boolean;
  readonly before: string[];
  readonly after: string[];
  /** The lines that its heading has announced. */
  readonly size: { readonly before: number; readonly after: number };
}

/** A unified diff, a hunk at a time. What is no hunk stays as text, so an approval hides nothing. */
export function diffContent(diff: string, workspace: string): ToolCallContent[] {
  const hunks: Hunk[] = [];
  const rest: string[] = [];
  let from = "";
  let file: { path: string; isNew: boolean } | undefined;
  /** The file whose heading was the line before. */
  let bare: string | undefined;
  let mark = "";
  for (const line of [...diff.replace(/\n$/, "").split("\n"), ""]) {
    const hunk = hunks.at(-1);
    if (hunk && line.startsWith("\\ ")) {
      for (const side of sidesOf(hunk, mark)) side.push(side.pop()!.slice(0, -1));
      continue;
    }
    if (hunk && isOpen(hunk) && /^[ +-]/.test(line)) {
      mark = line[0];
      for (const side of sidesOf(hunk, mark)) side.push(`${line.slice(1)}\n`);
      continue;
    }
    const heading = /^@@ -\d+(?:,(\d+))? \+\d+(?:,(\d+))? @@/.exec(line);
    if (bare !== undefined && !heading) rest.push(bare);
    bare = undefined;
    if (heading && file) {
      const size = { before: Number(heading[1] ?? 1), after: Number(heading[2] ?? 1) };
      hunks.push({ ...file, before: [], after: [], size });
    } else if (line.startsWith("--- ")) from = line.slice(4);
    else if (line.startsWith("+++ ")) {
      bare = pathOf(from, line.slice(4), diff.includes("diff --git "));
      file = { path: resolve(workspace, bare), isNew: from === "/dev/null" };
    } else if (line !== "") rest.push(line);
  }
  const diffs = hunks.map(({ path, isNew, before, after }): ToolCallContent => ({
    type: "diff",
    path,
    oldText: isNew ? null : before.join(""),
    newText: after.join(""),
  }));
  return rest.length > 0 ? [...diffs, textContent(rest.join("\n"))] : diffs;
}

function isOpen({ before, after, size }: Hunk): boolean {
  return before.length < size.before || after.length < size.after;
}

function sidesOf({ before, after }: Hunk, mark: string): string[][] {
  if (mark === " ") return [before, after];
  return mark === "-" ? [before] : [after];
}

function pathOf(from: string, to: string, hasPrefixes: boolean): string {
  const path = to === "/dev/null" ? from : to;
  return hasPrefixes ? path.replace(/^[ab]\//, "") : path;
}
