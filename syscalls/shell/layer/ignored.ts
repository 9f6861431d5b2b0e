/** Whether a path is output that nobody keeps: covered by a `.gitignore`, or a well-known cache. */
import { basename, dirname } from "node:path";
import ignore, { type Ignore } from "ignore";
import { readSmall, stat } from "../../changes/disk.ts";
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

/** Ask about a folder before what lies in it. A `.gitignore` that the command wrote counts too. */
export function ignorer(root: string, upper: string): (path: string, isFolder: boolean) => boolean {
  const known = new Map<string, { folder: string; list: Ignore }[]>();
  /** The lists that bear on a folder, the nearest first. */
  const listsFor = (folder: string): { folder: string; list: Ignore }[] => {
    if (!known.has(folder)) {
      const file = `${folder}/.gitignore`;
      const texts = [
        readSmall(`${folder}/.git/info/exclude`),
        readSmall(rebase(file, root, upper)) ?? readSmall(file),
      ];
      const text = texts.filter(Boolean).join("\n").replace(/^\ufeff/m, "");
      const own = text
        ? [{ folder, list: ignore({ ignorecase: false, allowRelativePaths: true }).add(text) }]
        : [];
      known.set(folder, [
        ...own,
        ...folder === root || folder === "/" ? [] : listsFor(dirname(folder)),
      ]);
    }
    return known.get(folder)!;
  };
  return (path, isFolder) => {
    if (
      CACHES.has(basename(path)) || (isFolder && /^node_modules$|\.egg-info$/.test(basename(path)))
    ) return true;
    if (isFolder && isToolsOwn(rebase(path, root, upper)) && !stat(path)) return true;
    for (const { folder, list } of listsFor(dirname(path))) {
      const verdict = list.test(path.slice(folder.length + 1) + (isFolder ? "/" : ""));
      if (verdict.ignored || verdict.unignored) return verdict.ignored;
    }
    return false;
  };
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
