import { isAbsolute, relative, resolve } from "node:path";

/** The kinds of rule, as policies and flags name them. */
export const RULE_KINDS = [
  "read",
  "write",
  "delete",
  "run",
  "net",
  "git",
  "mcp",
  "rpc",
  "memory",
  "evolve",
  "tool",
  "model",
  "skill",
] as const;
export type RuleKind = typeof RULE_KINDS[number];

/** Files have three rights. Every other resource is used or not. */
export type Right = "read" | "write" | "delete" | "use";

/** What a call needs of one resource. */
export interface Need {
  /**
   * `file:src/a.ts`, `shell:npm test`, `net:example.com:443`, `git:push:origin`, `mcp:shop/refund`,
   * `rpc:crm/update`, `memory:notes`, `evolve:tools`, `tool:weather`, `model:big` or `skill:pdf`.
   */
  readonly resource: string;
  readonly right: Right;
  /**
   * No allow rule matches an `opaque` need, and only the rule `*` a `wildcard` one. A `screened` need
   * wants no allow rule: it only has to get past the deny and ask rules. A `counted` need takes a
   * finite use of its own, however many others its call has.
   */
  readonly mode?: "opaque" | "wildcard" | "screened" | "counted";
}

/** The short form of a need. A contract may write it, and the ledger stores it. */
export type NeedTuple = readonly [resource: string, right: Right, mode?: Need["mode"]];

export function needOf(written: Need | NeedTuple): Need {
  if ("resource" in written) return written;
  const [resource, right, mode] = written;
  return mode ? { resource, right, mode } : { resource, right };
}

export function tupleOf({ resource, right, mode }: Need): NeedTuple {
  return mode ? [resource, right, mode] : [resource, right];
}

export function isFileKind(kind: RuleKind): kind is "read" | "write" | "delete" {
  return kind === "read" || kind === "write" || kind === "delete";
}

/** Whether every resource of a kind may be used for as long as no allow rule names any. */
export function isOpenKind(kind: RuleKind | undefined): boolean {
  return kind === "model" || kind === "skill";
}

/** The kind of rule that decides a need, or nothing when no rule can. */
export function kindOf({ resource, right }: Need): RuleKind | undefined {
  const type = resource.slice(0, resource.indexOf(":"));
  if (type === "file") return right === "use" ? undefined : right;
  if (type === "shell") return "run";
  return RULE_KINDS.find((kind) => kind === type && !isFileKind(kind) && kind !== "run");
}

/** A resource or a Sink without its type. */
export function nameOf(resource: string): string {
  return resource.slice(resource.indexOf(":") + 1);
}

/** A path from the workspace root when it lies inside, and an absolute one when not. */
export function workspacePath(workspace: string, path: string): string {
  // Most paths are plain already, and a landing may have a hundred thousand.
  if (path.startsWith(`${workspace}/`) && !/\/(\.{0,2})(\/|$)/.test(path)) {
    return path.slice(workspace.length + 1);
  }
  const absolute = resolve(workspace, path);
  const inside = relative(workspace, absolute);
  return inside === ".." || inside.startsWith("../") || isAbsolute(inside)
    ? absolute
    : inside || ".";
}

/** The resource of a path as a process wrote it. Looks at no disk. */
export function fileResource(process: { workspace: string; cwd: string }, path: string): string {
  return `file:${workspacePath(process.workspace, resolve(process.cwd, path))}`;
}

/** The resource of one simple command. */
export function commandResource(words: readonly string[]): string {
  return `shell:${joinWords(words)}`;
}

/** Words as one line that a shell, and {@link splitWords}, read back as the same words. */
export function joinWords(words: readonly string[]): string {
  return words
    .map((word) => /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`)
    .join(" ");
}

const WORD = /(?:[^\s'"\\]|\\.|'[^']*'|"(?:[^"\\]|\\.)*")+/gs;
const QUOTING = /\\(.)|'([^']*)'|"((?:[^"\\]|\\.)*)"/gs;

/** Splits a line at unquoted spaces and takes the quotes off. Expands nothing. */
export function splitWords(line: string): string[] {
  return (line.match(WORD) ?? []).map((word) =>
    word.replace(
      QUOTING,
      (_, escaped?: string, single?: string, double?: string) =>
        escaped ?? single ?? double!.replace(/\\(["\\$`])/g, "$1"),
    )
  );
}

/** Whether every quote in the line is closed. */
export function isWellQuoted(line: string): boolean {
  return line.replace(WORD, "").trim() === "";
}
