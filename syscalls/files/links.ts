/** An index of a workspace's links. It is made by one walk, and kept true by the folders' times. */

/** Nearest folders first, so in a larger tree it is the deepest links that are not known. */
const ENTRIES = 300_000;
/** So many of the nearest folders are looked at each time. */
const ALWAYS_CHECKED = 16;
/** Looking at the rest takes this share of the time, but is never put off for longer than this. */
const SHARE = 0.02;
const LONGEST_WAIT_MS = 5000;
/** A folder's time moves in ticks, so a change soon after a listing may leave it as it was. */
const TICK_MS = 20;
const WORKSPACES = 16;
/** Dependencies and caches, which are most of a tree. */
const NOT_ENTERED =
  /^(\.git|node_modules|site-packages|__pycache__|\.venv|\.tox|\.cache|\.next|target)$/;

interface Folder {
  /** Absent while it is too recent to be trusted. */
  readonly modified?: number;
  readonly links: readonly string[];
}

interface Index {
  /** Parents come before their children. */
  readonly folders: Map<string, Folder>;
  entries: number;
  links: readonly string[];
  nextFullCheck: number;
}

const indexes = new Map<string, Index>();

/** The links under a real folder that `wanted` takes. It must be the same function each time. */
export function linksUnder(root: string, wanted: (link: string) => boolean): readonly string[] {
  let index = indexes.get(root);
  if (!index) {
    if (indexes.size >= WORKSPACES) indexes.delete(indexes.keys().next().value!);
    index = { folders: new Map([[root, { links: [] }]]), entries: 0, links: [], nextFullCheck: 0 };
    indexes.set(root, index);
  }
  const start = performance.now();
  const isFull = start >= index.nextFullCheck;
  const due = [...index.folders.keys().take(isFull ? Infinity : ALWAYS_CHECKED)];
  let changed = false;
  for (const path of due) {
    const modified = timeOf(path);
    if (modified !== undefined && modified === index.folders.get(path)?.modified) continue;
    changed = true;
    if (modified === undefined && path !== root) index.folders.delete(path);
    else for (const folder of list(index, path, modified, wanted)) due.push(folder);
  }
  if (changed) index.links = [...index.folders.values()].flatMap(({ links }) => links);
  const end = performance.now();
  if (isFull) index.nextFullCheck = end + Math.min((end - start) / SHARE, LONGEST_WAIT_MS);
  return index.links;
}

/** Reads a folder into the index, and returns those in it that are new. */
function list(
  index: Index,
  path: string,
  modified: number | undefined,
  wanted: (link: string) => boolean,
): string[] {
  const isNew = !index.folders.has(path);
  if (isNew && index.entries >= ENTRIES) return [];
  const isSettled = modified !== undefined && Math.abs(Date.now() - modified) > TICK_MS;
  const links: string[] = [];
  const folders: string[] = [];
  try {
    for (const { name, isFile, isSymlink, isDirectory } of Deno.readDirSync(path)) {
      if (isNew) index.entries++;
      if (isFile) continue;
      const inner = path === "/" ? `/${name}` : `${path}/${name}`;
      if (isSymlink && wanted(inner)) links.push(inner);
      if (isDirectory && !NOT_ENTERED.test(name) && !index.folders.has(inner)) folders.push(inner);
    }
  } catch {
    // What cannot be listed has no link that a Tool could list either.
  }
  index.folders.set(path, { modified: isSettled ? modified : undefined, links });
  return folders;
}

function timeOf(folder: string): number | undefined {
  try {
    const { isDirectory, mtime } = Deno.lstatSync(folder);
    return isDirectory ? mtime?.getTime() : undefined;
  } catch {
    return undefined;
  }
}
