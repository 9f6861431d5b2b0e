/** Compares a layer with the real files. */
import { Buffer } from "node:buffer";
import { hash } from "node:crypto";
import { dirname } from "node:path";
import * as disk from "../../changes/disk.ts";
import { isHidden } from "../sandbox/view.ts";
import type { Layer } from "./layer.ts";

/** One path that a command left otherwise than it is. */
export interface Change {
  readonly path: string;
  readonly before?: disk.Stat;
  readonly after?: disk.Stat;
  /** Where `after` lies in the layer. */
  readonly source?: string;
  /** Why it can never land, whatever the rules say. */
  barred?: string;
}

export interface Comparison {
  /** Parents come before their children. */
  changes: Change[];
  /** Files whose time alone has changed. */
  readonly touched: Change[];
  /** Output that stays in the layer of the process, and what was removed of such. */
  readonly temporary: Change[];
  readonly removedTemporary: string[];
  /** Hidden files in folders that it removed. They stay, and so do their folders. */
  readonly stayed: string[];
  /** What is left out without counting as a refusal, with the reason. */
  readonly dropped: { path: string; reason: string }[];
  /** The layer's folders that hold something which is not to land. */
  readonly impure: Set<string>;
}

export const HIDDEN = "it is hidden from commands, so a command cannot change it";

export function isDeletion({ before, after }: Change): boolean {
  return before !== undefined &&
    (after === undefined || (before.type === "folder") !== (after.type === "folder"));
}

export function markImpure({ impure }: Pick<Comparison, "impure">, path: string): void {
  for (let up = dirname(path); !impure.has(up); up = dirname(up)) impure.add(up);
}

export function compare(
  layer: Layer,
  isTemporary: (path: string, isFolder: boolean) => boolean,
  workspace: string,
): Comparison {
  const found: Comparison = {
    changes: [],
    touched: [],
    temporary: [],
    removedTemporary: [],
    stayed: [],
    dropped: [],
    impure: new Set(),
  };
  const hidden = new Set(layer.hidden);
  const deleted = Map.groupBy(layer.deleted, dirname);
  const shownFolders = new Set(
    Object.keys(layer.shown).flatMap(function above(path: string): string[] {
      return isHidden(hidden, dirname(path)) ? [dirname(path), ...above(dirname(path))] : [];
    }),
  );

  /** Returns whether nothing of it would be left. */
  function gone(
    path: string,
    before: disk.Stat | undefined,
    concealed: boolean,
    inner = false,
  ): boolean {
    if (!inner && layer.temporary.some((folder) => disk.stat(folder + path))) {
      found.removedTemporary.push(path);
    }
    if (layer.mirrored[path] === "absent") return !before;
    if (concealed || hidden.has(path)) {
      const shown = path in layer.shown || shownFolders.has(path);
      if (shown) found.changes.push({ path, before, barred: HIDDEN });
      else if (before && inner) found.stayed.push(path);
      return !before;
    }
    if (!before) return true;
    if (isTemporary(path, before.type === "folder")) {
      found.temporary.push({ path, before });
      return false;
    }
    const at = found.changes.push({ path, before }) - 1;
    const left = before.type === "folder" &&
      entriesOf(path).filter(({ name }) =>
          !gone(`${path}/${name}`, disk.stat(`${path}/${name}`), false, true)
        ).length > 0;
    if (left) found.changes.splice(at, 1);
    return !left;
  }

  function folder(path: string, source: string, exists: boolean, concealed: boolean): void {
    const realOf = (inner: string): disk.Stat | undefined => exists ? statOf(inner) : undefined;
    for (const inner of deleted.get(path) ?? []) gone(inner, realOf(inner), concealed);
    for (const { name } of disk.list(source)) {
      const inner = `${path === "/" ? "" : path}/${name}`;
      entry(inner, `${source}/${name}`, realOf(inner), concealed);
    }
  }

  function entry(
    path: string,
    source: string,
    before: disk.Stat | undefined,
    under: boolean,
  ): void {
    const seen = disk.stat(source)!;
    const after = path in layer.modes ? { ...seen, mode: layer.modes[path] } : seen;
    const change: Change = { path, before, after, source };
    const concealed = under || hidden.has(path);
    const skip = (): void => markImpure(found, path);
    if (after.type === "whiteout") return (gone(path, before, under), skip());
    if (layer.mirrored[path] === `${after.size} ${after.mtime}`) return skip();
    const inWorkspace = path.startsWith(`${workspace}/`) ||
      (layer.linked !== undefined && path.startsWith(`${layer.linked}/`));
    if (concealed && (inWorkspace || !isTemporary(path, after.type === "folder"))) {
      // Its real bytes are never compared, or the result would tell whether a guess was right.
      if (after.type === "folder" && shownFolders.has(path)) folder(path, source, true, true);
      else if (!isAsShown(layer.shown[path], source, after)) {
        found.changes.push({ ...change, barred: HIDDEN });
      }
      return skip();
    }
    if (isTemporary(path, after.type === "folder")) return (found.temporary.push(change), skip());
    if (after.type === "other") {
      return (found.dropped.push({ path, reason: "only files, folders and links land" }), skip());
    }
    if (after.type === "folder") {
      if (before?.type !== "folder" || before.mode !== after.mode) found.changes.push(change);
      return folder(path, source, before?.type === "folder", false);
    }
    if (before?.type === "folder") {
      const at = found.changes.length;
      if (gone(path, before, false)) found.changes[at] = change;
      else {found.changes.splice(at, 0, {
          ...change,
          barred: "the folder that it would replace holds files that must stay",
        });}
    } else if (
      !before || !isAlike(change) || (before.mode !== after.mode && after.type === "file")
    ) found.changes.push(change);
    else if (after.type === "file" && after.mtime !== before.mtime) found.touched.push(change);
  }

  for (const [root, upper] of Object.entries(layer.uppers)) folder(root, upper, true, false);
  return found;
}

/** Whether a change leaves the bytes as they are. */
export function isAlike({ path, source, before, after }: Change): boolean {
  if (!before || !after || before.type !== after.type || before.size !== after.size) return false;
  try {
    if (before.size < 1 << 26) {
      return Buffer.compare(disk.read(path, before.type), disk.read(source!, after.type)) === 0;
    }
    return disk.onNames(`cmp -s "$1" "$2"`, path, source!).length === 0;
  } catch {
    return false;
  }
}

function isAsShown(object: string | undefined, source: string, { type, size }: disk.Stat): boolean {
  if (object === undefined || (type !== "file" && type !== "link") || size > 1 << 26) return false;
  const blob = Buffer.concat([Buffer.from(`blob ${size}\0`), disk.read(source, type)]);
  return hash(object.length === 40 ? "sha1" : "sha256", blob, "hex") === object;
}

function statOf(path: string): disk.Stat | undefined {
  try {
    return disk.stat(path);
  } catch (error) {
    if (error instanceof Deno.errors.PermissionDenied) return undefined;
    throw error;
  }
}

function entriesOf(folder: string): ReturnType<typeof disk.list> {
  try {
    return disk.list(folder);
  } catch (error) {
    if (error instanceof Deno.errors.PermissionDenied) return [];
    throw error;
  }
}
