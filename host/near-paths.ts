/** What a path in a restriction was probably meant to be, where it matches less than it reads. */
import { basename, dirname, isAbsolute, join, resolve } from "node:path";
import { compilePattern, segmentsOf } from "../runtime/authority/pattern.ts";
import { isUnder } from "../syscalls/kit/context.ts";
import { nearest } from "../syscalls/kit/nearest.ts";
import { exists } from "../syscalls/kit/places.ts";

/** A warning is worth this much looking, nearest folders first. */
const ENTRIES = 5000;
const NOT_ENTERED = /^(\.git|node_modules|\.venv|venv|target)$/;
const GLOB = /[*?[{]/;

export interface Miss {
  /** What the rule does, to follow its name. */
  readonly problem: string;
  /** The patterns to write. */
  readonly meant: readonly string[];
}

export function pathMiss(pattern: string, workspace: string): Miss | undefined {
  if (exists(resolve(workspace, pattern))) {
    return isAbsolute(pattern) ? rootedMiss(pattern, workspace) : undefined;
  }
  return spellingMiss(pattern) ??
    (isAbsolute(pattern) ? rootedMiss(pattern, workspace) : depthMiss(pattern, workspace)) ??
    typingMiss(pattern, workspace);
}

/** Habits from shells, regular expressions and other systems. */
function spellingMiss(pattern: string): Miss | undefined {
  if (/^\$(HOME|\{HOME\})(\/|$)/.test(pattern)) {
    return { problem: "expands no variable", meant: [pattern.replace(/^[^/]*/, "~")] };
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
  const [narrow, wide] = [pattern, deep].map((pattern) =>
    compilePattern({ kind: "read", pattern }, workspace)
  );
  const missed = pathsUnder(workspace).take(ENTRIES).find((path) => {
    const segments = segmentsOf("read", path, workspace);
    return wide.test(segments) && !narrow.test(segments);
  });
  if (missed) return { problem: `does not match ${missed}`, meant: [deep] };
  const isExtension = /^\.\w+$/.test(pattern) && !/^\.env/.test(pattern) &&
    pathsUnder(workspace).take(ENTRIES).some((path) => path.endsWith(pattern));
  return isExtension
    ? { problem: "is a name, not an ending", meant: [`**/*${pattern}`] }
    : undefined;
}

function typingMiss(pattern: string, workspace: string): Miss | undefined {
  const names = pattern.split("/");
  const at = names.findIndex((_, i) =>
    !exists(resolve(workspace, names.slice(0, i + 1).join("/")))
  );
  if (isAbsolute(pattern) || at < 0 || GLOB.test(names[at])) return undefined;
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

function* pathsUnder(workspace: string): Generator<string> {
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
