import { join, relative } from "node:path";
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
  yield* walk(root, above, enter);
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
