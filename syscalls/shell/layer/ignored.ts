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
  const lists = new Map<string, Ignore | undefined>();
  const listOf = (folder: string): Ignore | undefined => {
    if (!lists.has(folder)) {
      const file = `${folder}/.gitignore`;
      const text = [
        readSmall(`${folder}/.git/info/exclude`),
        readSmall(rebase(file, root, upper)) ?? readSmall(file),
      ].filter(Boolean).join("\n");
      lists.set(
        folder,
        text
          ? ignore({ ignorecase: false, allowRelativePaths: true }).add(
            text.replace(/^\ufeff/m, ""),
          )
          : undefined,
      );
    }
    return lists.get(folder);
  };
  return (path, isFolder) => {
    if (
      CACHES.has(basename(path)) || (isFolder && /^node_modules$|\.egg-info$/.test(basename(path)))
    ) return true;
    if (isFolder && isToolsOwn(rebase(path, root, upper)) && !stat(path)) return true;
    for (let folder = dirname(path);; folder = dirname(folder)) {
      const verdict = listOf(folder)?.test(path.slice(folder.length + 1) + (isFolder ? "/" : ""));
      if (verdict?.ignored || verdict?.unignored) return verdict.ignored;
      if (folder === root || folder === "/") return false;
    }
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
