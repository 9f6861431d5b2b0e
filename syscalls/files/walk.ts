import { dirname, join, relative } from "node:path";
import ignore, { type Ignore } from "ignore";
import { isUnder } from "../kit/context.ts";
import { readTextFile } from "../kit/text.ts";

const IGNORE_FILE_BYTES = 1024 * 1024;

interface Ignores {
  /** The length of the path of the folder that the rules stand in, with its slash. */
  readonly from: number;
  readonly rules: Ignore;
}

/**
 * The regular files under a folder, in the order of their names, less what Git ignores. Links are
 * not followed. `enter` says whether to look inside a folder.
 */
export function* walkFiles(
  root: string,
  workspace: string,
  enter: (folder: string) => boolean,
): Generator<string> {
  yield* walk(root, ignoresAbove(root, workspace), enter);
}

/** Tells whether `walkFiles` passes over a path under `root` as ignored. A folder's ends in a slash. */
export function ignoreTest(root: string, workspace: string): (path: string) => boolean {
  const known = new Map<string, Ignores[] | undefined>([
    [root, withIgnores(ignoresAbove(root, workspace), root, ".gitignore")],
  ]);
  /** The rules in force in a folder, or nothing where it is ignored itself. */
  const ignoresIn = (folder: string): Ignores[] | undefined => {
    if (known.has(folder)) return known.get(folder);
    const above = ignoresIn(dirname(folder));
    const isOpen = above && !isIgnored(above, `${folder}/`);
    known.set(folder, isOpen ? withIgnores(above, folder, ".gitignore") : undefined);
    return known.get(folder);
  };
  return (path) => {
    const ignores = ignoresIn(dirname(path));
    return !ignores || isIgnored(ignores, path);
  };
}

function ignoresAbove(root: string, workspace: string): Ignores[] {
  let above: Ignores[] = [];
  if (isUnder(root, workspace)) {
    above = withIgnores(above, workspace, ".git/info/exclude");
    let folder = workspace;
    for (const name of relative(workspace, root).split("/").filter(Boolean)) {
      above = withIgnores(above, folder, ".gitignore");
      folder = join(folder, name);
    }
    // Who names an ignored folder wants to look inside it.
    if (root !== workspace && isIgnored(above, `${root}/`)) above = [];
  }
  return above;
}

function* walk(
  folder: string,
  above: Ignores[],
  enter: (folder: string) => boolean,
): Generator<string> {
  let entries: Deno.DirEntry[];
  try {
    entries = [...Deno.readDirSync(folder)].sort((a, b) => a.name < b.name ? -1 : 1);
  } catch {
    return;
  }
  const hasRules = entries.some(({ name, isFile }) => isFile && name === ".gitignore");
  const ignores = hasRules ? withIgnores(above, folder, ".gitignore") : above;
  for (const { name, isFile, isDirectory } of entries) {
    const path = folder === "/" ? `/${name}` : `${folder}/${name}`;
    if (name.length === 4 && name.toLowerCase() === ".git") continue;
    if (isFile && !isIgnored(ignores, path)) yield path;
    if (isDirectory && !isIgnored(ignores, `${path}/`) && enter(path)) {
      yield* walk(path, ignores, enter);
    }
  }
}

function withIgnores(above: Ignores[], folder: string, name: string): Ignores[] {
  try {
    if (!Deno.lstatSync(join(folder, name)).isFile) return above;
    const text = readTextFile(join(folder, name), IGNORE_FILE_BYTES);
    const rules = ignore({ ignorecase: false, allowRelativePaths: true }).add(text);
    return [{ from: folder.length + 1, rules }, ...above];
  } catch {
    return above;
  }
}

/** The nearest file of rules with an opinion decides. */
function isIgnored(ignores: readonly Ignores[], path: string): boolean {
  for (const { from, rules } of ignores) {
    const { ignored, unignored } = rules.test(path.slice(from));
    if (ignored || unignored) return ignored;
  }
  return false;
}
