/** What a path in a restriction was probably meant to be, where it matches less than it reads. */
import { basename, dirname, isAbsolute, join, resolve } from "node:path";
import { compilePattern, segmentsOf } from "../runtime/authority/pattern.ts";
import type { RuleKind } from "../runtime/authority/resource.ts";
import { isUnder } from "../syscalls/kit/context.ts";
import { nearest } from "../syscalls/kit/nearest.ts";
import { exists } from "../syscalls/kit/places.ts";

/** A warning is worth this much looking, nearest folders first. */
const ENTRIES = 5000;
const NOT_ENTERED = /^(\.git|node_modules|\.venv|venv|target)$/;
const GLOB = /[*?[{]/;
const VARIABLES = [
  { name: /\b(HOME|USERPROFILE)\b/, path: "~" },
  { name: /\b(PWD|pwd|CD|workspaceFolder|\w+_PROJECT_DIR|GITHUB_WORKSPACE)\b/, path: "." },
];

export interface Miss {
  /** What the rule does, to follow its name. */
  readonly problem: string;
  /** The patterns to write. */
  readonly meant: readonly string[];
  /** Their kind of rule, where that is another. */
  readonly kind?: RuleKind;
}

export function pathMiss(pattern: string, workspace: string): Miss | undefined {
  if (exists(resolve(workspace, pattern))) {
    return isAbsolute(pattern) ? rootedMiss(pattern, workspace) : undefined;
  }
  const misses = isAbsolute(pattern)
    ? [rootedMiss]
    : [bracketMiss, depthMiss, typingMiss, startMiss, listMiss, caseMiss];
  return spellingMiss(pattern) ??
    misses.values().map((miss) => miss(pattern, workspace)).find(Boolean);
}

/** Habits from shells, regular expressions and other systems. */
function spellingMiss(pattern: string): Miss | undefined {
  const [, variable, rest] =
    /^(\$[A-Z_]+|\$\{\w+\}|\$\(pwd\)|%\w+%)(?:[/\\](.*))?$/s.exec(pattern) ?? [];
  if (variable) {
    const start = VARIABLES.find(({ name }) => name.test(variable))?.path;
    const meant = start ? [join(start, rest?.replaceAll("\\", "/") ?? "")] : [];
    return { problem: "expands no variable", meant };
  }
  if (/^~\w+\//.test(pattern)) return { problem: "knows no home folder but ~", meant: [] };
  const [, wrapped, schemed] =
    /^(?:Read|Edit|Write)\((.+)\)$|^file:(?:\/\/)?(.+)$/s.exec(pattern) ?? [];
  if (wrapped ?? schemed) {
    return { problem: "takes all of that as a name", meant: [wrapped ?? schemed] };
  }
  if (/\([^()]*\|[^()]*\)/.test(pattern)) {
    const meant = pattern.replace(
      /[+@]?\(([^()]*)\)/g,
      (_, names) => `{${names.replaceAll("|", ",")}}`,
    );
    return { problem: "takes (, | and ) as part of a name", meant: [meant] };
  }
  if (/(^|\/)\*\*[^/]/.test(pattern)) {
    const meant = [pattern.replace(/(^|\/)\*\*+(?=[^/])/g, "$1**/*")];
    return { problem: 'crosses no folder, since "**" does that only as a whole name', meant };
  }
  if (/^(["']).+\1$/.test(pattern)) {
    return { problem: "takes its quotes as part of the name", meant: [pattern.slice(1, -1)] };
  }
  const extension = /^\^?\.[*+]\\\.(\w+)\$?$|^\\\.(\w+)\$$/.exec(pattern)?.slice(1).join("");
  if (extension) {
    return { problem: "is a glob, not a regular expression", meant: [`**/*.${extension}`] };
  }
  if (/\\[^*?[{]/.test(pattern)) {
    return { problem: "parts folders by \\, not /", meant: [pattern.replaceAll("\\", "/")] };
  }
  if (pattern.startsWith("!")) return { problem: 'takes "!" as part of a name', meant: [] };
  if (pattern.includes(",") && !pattern.includes("{")) {
    const meant = pattern.split(",").map((part) => part.trim()).filter(Boolean);
    return { problem: "is one name with a comma in it", meant };
  }
  return undefined;
}

/** In a `.gitignore`, a slash in front is the top of the project. */
function rootedMiss(pattern: string, workspace: string): Miss | undefined {
  if (isUnder(workspace, pattern)) return undefined;
  const [, first, ...rest] = pattern.split("/");
  const isMeantHere = GLOB.test(first)
    ? first !== "**"
    : exists(join(workspace, pattern.replace(/\/[^/]*[*?[{].*/s, ""))) ||
      (rest.length === 0 && isMissing(pattern));
  if (!isMeantHere) return undefined;
  return {
    problem: "starts at the top of the disk, not of the workspace",
    meant: [pattern.slice(1)],
  };
}

/** In a `.gitignore`, a name without a slash matches in every folder. */
function depthMiss(pattern: string, workspace: string): Miss | undefined {
  const [folder, name] = [dirname(pattern), basename(pattern)];
  if (pattern.includes("**") || name === "*") return undefined;
  const deep = join(folder, "**", name);
  if (folder === "." && GLOB.test(name)) {
    return { problem: "matches only at the top of the workspace", meant: [deep] };
  }
  if (folder !== "." && !GLOB.test(name)) return undefined;
  const missed = missedBy(pattern, matcherOf(deep, workspace), workspace);
  if (missed) return { problem: `does not match ${missed}`, meant: [deep] };
  const ending = /^\.(\w+)$|^(csv|json|pdf|pem|sql|xlsx)$/.exec(pattern)?.slice(1).join("");
  const isExtension = ending && ending !== "env" &&
    pathsUnder(workspace).some((path) => path.endsWith(`.${ending}`));
  return isExtension
    ? { problem: "is a name, not an ending", meant: [`**/*.${ending}`] }
    : undefined;
}

/** A path that starts in another folder than the workspace: deeper down, or the one above. */
function startMiss(pattern: string, workspace: string): Miss | undefined {
  if (pattern.startsWith("**") || pattern.startsWith("..") || !pattern.includes("/")) {
    return undefined;
  }
  const isStarred = pattern.startsWith("*/");
  if (!isStarred && pathsUnder(workspace).some(matcherOf(pattern, workspace))) return undefined;
  const deep = `**/${isStarred ? pattern.slice(2) : pattern}`;
  const missed = missedBy(pattern, matcherOf(deep, workspace), workspace);
  if (missed) return { problem: `does not match ${missed}`, meant: [deep] };
  const names = pattern.split("/");
  const inner = names.keys().map((at) => names.slice(at).join("/")).find((_, at) =>
    at > 0 && workspace.endsWith(`/${names.slice(0, at).join("/")}`)
  );
  const isInner = inner && pathsUnder(workspace).some(matcherOf(inner, workspace));
  return isInner ? { problem: "starts in the workspace, not above it", meant: [inner] } : undefined;
}

/** Folders such as `[id]`, which web frameworks use for routes. */
function bracketMiss(pattern: string, workspace: string): Miss | undefined {
  const escaped = pattern.replace(/(?<!\\)\[/g, "[[]");
  if (escaped === pattern || pattern.includes("[[]")) return undefined;
  const missed = missedBy(pattern, matcherOf(escaped, workspace), workspace);
  return missed
    ? { problem: `takes [ ] as a choice of letters, and misses ${missed}`, meant: [escaped] }
    : undefined;
}

function listMiss(pattern: string, workspace: string): Miss | undefined {
  const meant = pattern.trim().split(/\s*[\s;|]\s*/);
  const isList = meant.length > 1 && meant.length <= 20 &&
    meant.every((part) => part && pathsUnder(workspace).some(matcherOf(part, workspace)));
  return isList ? { problem: "is one name, not a list", meant } : undefined;
}

/** An ending that some files have in the other case, as those from Windows and cameras do. */
function caseMiss(pattern: string, workspace: string): Miss | undefined {
  const [, stem, ending] = /^(.*\*\.)([a-z]\w*)$/is.exec(pattern) ?? [];
  if (!ending) return undefined;
  const other = stem + (/[A-Z]/.test(ending) ? ending.toLowerCase() : ending.toUpperCase());
  const missed = missedBy(pattern, matcherOf(other, workspace), workspace);
  return missed ? { problem: `does not match ${missed}`, meant: [pattern, other] } : undefined;
}

function matcherOf(pattern: string, workspace: string): (path: string) => boolean {
  const { test } = compilePattern({ kind: "read", pattern }, workspace);
  return (path) => test(segmentsOf("read", path, workspace));
}

/** A path that was probably meant, and that the pattern does not match. */
function missedBy(
  pattern: string,
  isMeant: (path: string) => boolean,
  workspace: string,
): string | undefined {
  const matches = matcherOf(pattern, workspace);
  return pathsUnder(workspace).find((path) => isMeant(path) && !matches(path));
}

function typingMiss(pattern: string, workspace: string): Miss | undefined {
  const names = pattern.split("/");
  const at = names.findIndex((_, i) =>
    !exists(resolve(workspace, names.slice(0, i + 1).join("/")))
  );
  if (at < 0 || GLOB.test(names[at])) return undefined;
  const typed = names[at];
  const siblings = entriesOf(join(workspace, ...names.slice(0, at))).map(({ name }) => name);
  let meant = siblings.find((name) => name.toLowerCase() === typed.toLowerCase());
  if (!meant && typed.length > 5 && siblings.length > 0) {
    const { word, slip } = nearest(typed, siblings.slice(0, ENTRIES));
    // Names that differ in their digits or their ending are a family, not a slip.
    const stemOf = (name: string): string => name.replace(/\d+|(?<=.)\.\w+$/g, "");
    if (slip && stemOf(word) !== stemOf(typed)) meant = word;
  }
  if (!meant) return undefined;
  return { problem: "names nothing that exists", meant: [names.with(at, meant).join("/")] };
}

let listed: { workspace: string; paths: string[] } | undefined;

/** All the rules of a run are looked at in one go, so they share one listing. */
function pathsUnder(workspace: string): string[] {
  if (listed?.workspace !== workspace) {
    listed = { workspace, paths: walk(workspace).take(ENTRIES).toArray() };
    queueMicrotask(() => listed = undefined);
  }
  return listed.paths;
}

function* walk(workspace: string): Generator<string> {
  const folders = [""];
  for (const folder of folders) {
    for (const { name, isDirectory } of entriesOf(join(workspace, folder))) {
      yield join(folder, name);
      if (isDirectory && !NOT_ENTERED.test(name)) folders.push(join(folder, name));
    }
  }
}

function entriesOf(folder: string): Deno.DirEntry[] {
  try {
    return [...Deno.readDirSync(folder)];
  } catch {
    return [];
  }
}

/** Inside the fence the top of the disk cannot be seen, so the usual names there count as present. */
function isMissing(path: string): boolean {
  const usual =
    /^\/(bin|boot|dev|etc|home|lib|media|mnt|opt|proc|root|run|sbin|srv|sys|tmp|usr|var|Users|Volumes)$/;
  return !usual.test(path) && !exists(path);
}
