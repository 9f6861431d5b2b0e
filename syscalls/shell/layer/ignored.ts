/** Whether a path is output that nobody keeps: covered by a `.gitignore`, or a well-known cache. */
import { basename, dirname } from "node:path";
import ignore, { type Ignore } from "ignore";
import { namesIn, onNames, readSmall, stat } from "../../changes/disk.ts";
import { isUnder } from "../../kit/context.ts";
import { rebase } from "./layer.ts";

const CACHES = new Set([
  "__pycache__",
  ".pytest_cache",
  ".mypy_cache",
  ".ruff_cache",
  ".hypothesis",
  ".tox",
  ".nox",
  ".coverage",
  ".nyc_output",
  ".eslintcache",
  ".parcel-cache",
  ".turbo",
  ".gradle",
]);

interface List {
  readonly folder: string;
  readonly list: Ignore;
}

/** Ask about a folder before what lies in it. A `.gitignore` that the command wrote counts too. */
export function ignorer(root: string, upper: string): (path: string, isFolder: boolean) => boolean {
  const known = new Map<string, List[]>();
  /** The lists that bear on a folder, the nearest first. */
  const listsFor = (folder: string): List[] => {
    if (!known.has(folder)) {
      const file = `${folder}/.gitignore`;
      const texts = [
        readSmall(`${folder}/.git/info/exclude`),
        readSmall(rebase(file, root, upper)) ?? readSmall(file),
      ];
      known.set(folder, [
        ...listOf(folder, texts),
        ...folder === root || folder === "/" ? listsAbove(root) : listsFor(dirname(folder)),
      ]);
    }
    return known.get(folder)!;
  };
  return (path, isFolder) => {
    if (
      CACHES.has(basename(path)) || (isFolder && /^node_modules$|\.egg-info$/.test(basename(path)))
    ) return true;
    if (isFolder && isToolsOwn(rebase(path, root, upper)) && !stat(path)) return true;
    return isListed(listsFor(dirname(path)), path, isFolder);
  };
}

function listOf(folder: string, texts: readonly (string | undefined)[]): List[] {
  const text = texts.filter(Boolean).join("\n").replace(/^\ufeff/m, "");
  return text
    ? [{ folder, list: ignore({ ignorecase: false, allowRelativePaths: true }).add(text) }]
    : [];
}

function isListed(lists: readonly List[], path: string, isFolder: boolean): boolean {
  for (const { folder, list } of lists) {
    const verdict = list.test(path.slice(folder.length + 1) + (isFolder ? "/" : ""));
    if (verdict.ignored || verdict.unignored) return verdict.ignored;
  }
  return false;
}

/** Prints each folder up to the top of the repository with its lists, and an empty name if there is a top. */
const ABOVE = `p=$1; until [ -e "$p/.git" ]; do
  p=\${p%/*}; [ -n "$p" ] || exit 0
  printf '%s\\0' "$p"; { cat "$p/.git/info/exclude"; echo; cat "$p/.gitignore"; } 2>/dev/null | head -c 1000000 | tr -d '\\0'; printf '\\0'
done; printf '\\0'`;

/** The lists of the repository that a workspace is a part of. None if they ignore all of it. */
function listsAbove(root: string): List[] {
  const said = stat(`${root}/.git`) ? [] : namesIn(onNames(ABOVE, root));
  const lists: List[] = [];
  for (let at = 0; said.length % 2 === 1 && at + 1 < said.length; at += 2) {
    lists.push(...listOf(said[at], [said[at + 1]]));
  }
  return isListed(lists, root, true) ? [] : lists;
}

/** Finds the outermost ignored folder or file that a path is or lies in. */
export function ignoredTops(
  root: string,
  upper: string,
): (path: string, isFolder: boolean) => string | undefined {
  const isIgnored = ignorer(root, upper);
  const folders = new Map<string, string | undefined>();
  return function topOf(path: string, isFolder: boolean): string | undefined {
    if (folders.has(path)) return folders.get(path);
    if (path === root || !isUnder(path, root) || /\/\.git(\/|$)/.test(path)) return undefined;
    const top = topOf(dirname(path), true) ??
      (isIgnored(path, isFolder) ? path : undefined);
    if (isFolder) folders.set(path, top);
    return top;
  };
}

/** A virtualenv or a build's cache says what it is by a file in it. */
function isToolsOwn(folder: string): boolean {
  return ["pyvenv.cfg", "CACHEDIR.TAG"].some((name) => stat(`${folder}/${name}`)) ||
    /^\*\s*$/m.test(readSmall(`${folder}/.gitignore`) ?? "");
}
