/** Keeps ignored output in a layer of its process, under each path's own absolute name. */
import { dirname } from "node:path";
import * as disk from "../../changes/disk.ts";
import { isUnder } from "../../kit/context.ts";
import { temporaryOutput, type Unit, unitKey } from "../state.ts";
import { heldIn, type Layer } from "./layer.ts";
import type { Run } from "../../../runtime/mod.ts";

/** What a command did to temporary output. A path with no source was removed. */
export interface TemporaryChange {
  readonly path: string;
  readonly source?: string;
}

/**
 * Moves a command's temporary output out of its layer. Safe to repeat after a crash. Returns the real
 * paths that only commands now find removed.
 */
export function absorb(run: Run, layer: Layer, changes: readonly TemporaryChange[]): string[] {
  const concealed: string[] = [];
  const [folder] = layer.temporary;
  const table = temporaryOutput(run);
  for (const { path, source } of changes) {
    const unit = table.get(unitKey(folder, path));
    const removed = { ...unit?.removed };
    const remove = (gone: string): void => {
      if (heldIn(folder, gone)) disk.removeTree(folder + gone);
      if (!look(gone)) return;
      if (!(gone in removed)) concealed.push(gone);
      removed[gone] = Date.now();
    };
    // A folder is never moved over a real one: the overlay may have marked it to hide what lies below.
    const merge = (from: string, to: string): void => {
      const found = disk.stat(from);
      const state = found?.type === "whiteout" ? "absent" : `${found?.size} ${found?.mtime}`;
      // What was only shown to it may be older than what is there now.
      if (layer.mirrored[to] === state) return;
      if (!found || found.type === "whiteout") return found && remove(to);
      const old = disk.stat(folder + to);
      if (found.type === "folder" && (to === path || old?.type === "folder" || look(to))) {
        if (old && old.type !== "folder") disk.remove(folder + to);
        disk.makeFolder(folder + to, found.mode);
        for (const { name } of disk.list(from)) merge(`${from}/${name}`, `${to}/${name}`);
      } else {
        if (old) disk.removeTree(folder + to);
        disk.rename(from, folder + to);
      }
    };
    if (source) makeWay(folder, dirname(path));
    for (const gone of layer.deleted) if (isUnder(gone, path)) remove(gone);
    if (source) merge(source, path);
    else remove(path);
    if (heldIn(folder, path) || Object.keys(removed).length > 0) {
      table.set(unitKey(folder, path), { folder, path, process: layer.process, removed });
    } else table.delete(unitKey(folder, path));
  }
  return concealed.filter((path) => !heldIn(folder, path));
}

function makeWay(folder: string, path: string): void {
  if (path === "/") return disk.makeFolder(folder);
  makeWay(folder, dirname(path));
  const type = disk.stat(folder + path)?.type;
  if (type && type !== "folder") disk.remove(folder + path);
  if (type !== "folder") disk.makeFolder(folder + path);
}

/** Drops all temporary output at or under a path that a command has removed. */
export function removeTemporary(run: Run, { temporary: [folder] }: Layer, path: string): void {
  if (heldIn(folder, path)) disk.removeTree(folder + path);
  for (const unit of temporaryOutput(run).values().toArray()) {
    if (unit.folder === folder && isUnder(unit.path, path)) {
      temporaryOutput(run).delete(unitKey(folder, unit.path));
    }
  }
}

/** Lets later edits of the real files win. Returns the real paths that a command is to find removed. */
export function freshen(run: Run, folders: readonly string[]): string[] {
  const table = temporaryOutput(run);
  return table.values().filter(({ folder }) => folders.includes(folder)).toArray().flatMap(
    (unit) => {
      const { folder, path } = unit;
      if (look(dirname(path))?.type !== "folder" && !heldIn(folder, path)) {
        return (table.delete(unitKey(folder, path)), []);
      }
      if (heldIn(folder, path)) dropOutdated(folder, path);
      // An overlay gives a folder the mode of its topmost layer.
      for (
        let up = dirname(path);
        up !== "/" && heldIn(folder, up)?.type === "folder";
        up = dirname(up)
      ) {
        const real = look(up);
        if (real?.type === "folder" && disk.stat(folder + up)!.mode !== (real.mode | 0o700)) {
          disk.setMode(folder + up, real.mode | 0o700);
        }
      }
      const removed = Object.entries(unit.removed).filter(([gone, at]) =>
        (look(gone)?.mtime ?? Infinity) <= at
      );
      if (removed.length !== Object.keys(unit.removed).length) {
        table.set(
          unitKey(folder, path),
          { ...unit, removed: Object.fromEntries(removed) } satisfies Unit,
        );
      }
      return removed.map(([gone]) => gone);
    },
  );
}

function dropOutdated(folder: string, path: string): void {
  const [real, own] = [look(path), disk.stat(folder + path)];
  if (!real || !own) return;
  if (real.type === "folder" && own.type === "folder") {
    for (const { name } of disk.list(folder + path)) dropOutdated(folder, `${path}/${name}`);
  } else if (isNewer(real, own)) disk.removeTree(folder + path);
}

/** Whether a real file was changed after its temporary version. Change times come in whole seconds. */
function isNewer(real: disk.Stat, own: disk.Stat): boolean {
  return real.ctime > own.ctime || (real.ctime === own.ctime && real.mtime > own.mtime);
}

function look(path: string): disk.Stat | undefined {
  try {
    return disk.stat(path);
  } catch {
    return undefined;
  }
}
