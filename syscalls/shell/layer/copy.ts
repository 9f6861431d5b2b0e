/** A layer as a kept copy of a root: brought up to date before a command, and compared after it. */
import { dirname, join } from "node:path";
import * as disk from "../../changes/disk.ts";
import { type Copy, type CopyEntry, goneUnder, type Layer, openUp, rebase } from "./layer.ts";

/** A file this new may change again within the same tick of the clock, so it is copied again next time. */
const TICK_MS = 25;

/** Makes the copy show `lowers` over the real files, less what is hidden. */
export function updateCopy(
  copy: Copy,
  lowers: readonly string[],
  hidden: { has(path: string): boolean },
): void {
  const update = (
    path: string,
    sources: readonly string[],
    target: string,
    old: Record<string, CopyEntry>,
  ): Record<string, CopyEntry> => {
    const wanted = new Map<string, string[]>();
    for (const source of sources) {
      for (const { name, type } of readable(() => disk.list(source)) ?? []) {
        if (type === "other" || (source === path && hidden.has(join(path, name)))) continue;
        wanted.set(name, [...wanted.get(name) ?? [], join(source, name)]);
      }
    }
    for (const { name } of disk.list(target)) {
      if (!wanted.has(name) || !old[`/${name}`]) disk.removeTree(join(target, name));
    }
    const entries: Record<string, CopyEntry> = {};
    for (const [name, [source, ...below]] of wanted) {
      const [found, to, known] = [
        readable(() => disk.stat(source)),
        join(target, name),
        old[`/${name}`],
      ];
      const now = disk.stat(to);
      copy.bytes += Math.ceil((found?.size ?? 0) / 4096) * 4096;
      if (found?.type === "folder") {
        if (now && now.type !== "folder") disk.remove(to);
        disk.makeFolder(to, found.mode | 0o700);
        const merged = [source, ...below.filter((folder) => disk.stat(folder)?.type === "folder")];
        const children = update(join(path, name), merged, to, known?.children ?? {});
        if ((found.mode | 0o700) !== found.mode) disk.setMode(to, found.mode);
        entries[`/${name}`] = {
          from: String(found.mode),
          own: String(disk.stat(to)!.ino),
          children,
        };
      } else if (found && known?.from === disk.stampOf(found) && known.own === disk.stampOf(now)) {
        entries[`/${name}`] = known;
      } else {
        if (now) disk.removeTree(to);
        if (!found || !readable(() => (disk.copy(source, to, found), true))) continue;
        const from = Math.abs(Date.now() - found.mtime) > TICK_MS ? disk.stampOf(found) : "";
        entries[`/${name}`] = { from, own: disk.stampOf(disk.stat(to)) };
      }
    }
    return entries;
  };
  copy.bytes = 0;
  disk.makeFolder(copy.folder, disk.stat(copy.root)!.mode | 0o700);
  copy.entries = update(copy.root, [...lowers, copy.root], copy.folder, copy.entries);
}

/** What we may not read, or what has just gone, is left out. */
function readable<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (error instanceof Deno.errors.PermissionDenied || disk.isMissing(error)) return undefined;
    throw error;
  }
}

/** Moves all that a command changed into the layer's upper folder, and says what it removed. */
export function collectCopy(copy: Copy, layer: Layer): Pick<Layer, "deleted" | "modes"> {
  const { root } = copy;
  const upper = layer.uppers[root];
  // Deno tells change times in whole seconds, which would miss a write that kept its size and time.
  const script = `find "$1" -cnewer "$2" -type f -printf '%P\\0' 2>/dev/null; :`;
  const newer = new Set(
    disk.namesIn(disk.onNames(script, copy.folder, join(layer.folder, "copied"))).map((name) =>
      join(root, name)
    ),
  );
  const modes = openUp(copy.folder, root);
  const deleted: string[] = [];
  const makeUpper = (path: string): void => {
    if (path === root || disk.stat(rebase(path, root, upper))) return;
    makeUpper(dirname(path));
    disk.makeFolder(rebase(path, root, upper), disk.stat(rebase(path, root, copy.folder))!.mode);
  };
  const compare = (path: string, entries: Record<string, CopyEntry>): void => {
    const folder = rebase(path, root, copy.folder);
    const names = new Set(disk.list(folder).map(({ name }) => name));
    for (const key of Object.keys(entries).filter((key) => !names.has(key.slice(1)))) {
      makeUpper(path);
      deleted.push(join(path, key));
      delete entries[key];
    }
    for (const name of names) {
      const [inner, known, now] = [
        join(path, name),
        entries[`/${name}`],
        disk.stat(join(folder, name))!,
      ];
      if (now.type === "folder" && known?.children) {
        if (known.from !== String(modes[inner] ?? now.mode)) makeUpper(inner);
        // Another folder may have been renamed to this name, with files as old as the copy's own.
        if (known.own === String(now.ino)) {
          compare(inner, known.children);
          continue;
        }
      } else if (known?.own === disk.stampOf(now) && !newer.has(inner)) continue;
      makeUpper(path);
      if (disk.stat(rebase(inner, root, upper))) disk.removeTree(rebase(inner, root, upper));
      disk.rename(join(folder, name), rebase(inner, root, upper));
      if (now.type === "folder") {
        deleted.push(...goneUnder(layer, inner, rebase(inner, root, upper)));
      }
      delete entries[`/${name}`];
    }
  };
  compare(root, copy.entries);
  disk.setMode(upper, disk.stat(copy.folder)!.mode);
  return { deleted, modes };
}
