/** Finds the changes that would overwrite someone else's work. */
import { Buffer } from "node:buffer";
import { join } from "node:path";
import * as disk from "../../changes/disk.ts";
import { look } from "../sandbox/view.ts";
import type { Change } from "./changes.ts";
import { type Layer, stampFileOf } from "./layer.ts";

const NAMES_A_CALL = 500;

/** The paths among these that anyone has changed since the command began. */
export function changedMeanwhile(
  { began, folder }: Layer,
  changes: readonly Pick<Change, "path" | "before">[],
): Set<string> {
  const second = began - began % 1000;
  // What comes and goes in a folder is judged by itself, so a folder counts only if it was moved or given a mode.
  const recent = changes.filter(({ before }) =>
    before && before.ctime >= second && !(before.type === "folder" && before.mtime > began)
  );
  const changed = new Set(
    recent.filter(({ before }) => before!.ctime > second).map(({ path }) => path),
  );
  // Within the second in which it began, only the system's own programs can tell.
  const unsure = recent.map(({ path }) => path).filter((path) => !changed.has(path));
  for (let start = 0; start < unsure.length; start += NAMES_A_CALL) {
    const script = `stamp=$1; shift; find "$@" -maxdepth 0 -cnewer "$stamp" -print0 2>/dev/null; :`;
    for (
      const path of disk.namesIn(
        disk.onNames(script, stampFileOf(folder), ...unsure.slice(start, start + NAMES_A_CALL)),
      )
    ) changed.add(path);
  }
  return changed;
}

/** The files of a layer that stand for real ones which have gone since the command began. */
export function removedMeanwhile(
  { uppers, mirrored }: Layer,
  namesAtStart: (folder: string) => readonly string[],
): string[] {
  function within(folder: string, upper: string): string[] {
    const had = new Set(namesAtStart(folder));
    return (had.size > 0 ? disk.list(upper) : []).flatMap(({ name, type }) => {
      const path = join(folder, name);
      // A removal that the command has been shown is not behind its back.
      if (!had.has(name) || type === "other" || mirrored[path] === "absent") return [];
      if (type === "folder") return within(path, join(upper, name));
      return look(path) ? [] : [path];
    });
  }
  return Object.entries(uppers).flatMap(([root, upper]) => within(root, upper));
}

const SIDE_FILE = /-(wal|shm|journal)$/;

const HELD = `stat -c 'device %d' "$1"; cat /proc/locks
find /proc/[0-9]*/fd -maxdepth 1 -lname "$2" -perm -200 -exec stat -Lc 'open %d %i' {} + 2>/dev/null; :`;

/** The paths among these that a process has locked or open for writing. A database goes with its side files. */
export function heldOpen(root: string, changes: readonly Change[]): Set<string> {
  const files = changes.filter(({ path, before }) =>
    before?.type === "file" || SIDE_FILE.test(path)
  );
  if (files.length === 0) return new Set();
  const report = Buffer.from(disk.onNames(HELD, root, `${root.replace(/[\\*?[]/g, "\\$&")}/*`))
    .toString();
  const device = Number(/^device (\d+)/.exec(report)?.[1]);
  const [major, minor] = [device >> 8 & 0xfff, device & 0xff | device >> 12 & 0xfff00];
  const held = new Set<number>();
  for (const [, on, inode] of report.matchAll(/^open (\d+) (\d+)/gm)) {
    if (Number(on) === device) held.add(Number(inode));
  }
  for (const [, high, low, inode] of report.matchAll(/ ([\da-f]+):([\da-f]+):(\d+) /g)) {
    // Btrfs gives its locks another device than its files.
    if (parseInt(high, 16) === major && (major === 0 || parseInt(low, 16) === minor)) {
      held.add(Number(inode));
    }
  }
  if (held.size === 0) return new Set();
  const paths = new Set(files.map(({ path }) => path));
  return new Set(
    files.filter(({ path, before }) => {
      const main = path.replace(SIDE_FILE, "");
      const family = [main, `${main}-wal`, `${main}-shm`, `${main}-journal`];
      if (before && held.has(before.ino)) return true;
      return (main !== path || family.slice(1).some((side) => paths.has(side))) &&
        family.some((one) => held.has(disk.stat(one)?.ino ?? -1));
    }).map(({ path }) => path),
  );
}
