/** The moves of a landing. Each can tell whether it has been made, so the list rolls forward after a crash. */
import { dirname } from "node:path";
import * as disk from "../../changes/disk.ts";
import { draftOf } from "../../changes/file.ts";
import { dropGitLocks } from "../../changes/git-files.ts";
import { type Change, isAlike, isDeletion, markImpure } from "./changes.ts";
import type { Selection } from "./selection.ts";
import type { Judged } from "./verdicts.ts";
import { messageOf } from "../../../runtime/errors.ts";

/** `expect` is the stamp of what the path holds until the move is made. */
export type Move =
  | {
    readonly move: "put";
    readonly path: string;
    readonly source: string;
    readonly expect: string;
  }
  | {
    readonly move: "remove";
    readonly path: string;
    readonly expect: string;
    readonly early?: boolean;
  }
  | { readonly move: "folder"; readonly path: string }
  | { readonly move: "mode"; readonly path: string; readonly mode: number }
  | {
    readonly move: "time";
    readonly path: string;
    readonly mtime: number;
    readonly expect: string;
  };

/** Replacing one of a file's hard links moves the change time of the others. */
function expectationOf(found: disk.Stat | undefined): string {
  return disk.stampOf(found && found.links! > 1 ? { ...found, ctime: 0 } : found);
}

function isAsExpected(now: disk.Stat | undefined, { expect }: { expect: string }): boolean {
  return [now, now && { ...now, ctime: 0 }].some((one) => disk.stampOf(one) === expect);
}

/** Objects come before what names them, and nothing is removed before all else is in place. */
export function movesOf(
  judged: Judged,
  { landing, touched, refused }: Selection,
  modes: Readonly<Record<string, number>>,
): Move[] {
  const impure = new Set(judged.impure);
  for (const { path } of refused) markImpure({ impure }, path);
  const [early, puts, removals, last]: Move[][] = [[], [], [], []];
  const whole = new Set<string>();
  const replaced = new Set<string>();
  for (const change of landing) {
    const { path, before, after, source } = change;
    const expect = expectationOf(before);
    const moved = whole.has(dirname(path));
    if (isDeletion(change)) {
      const inTheWay = after !== undefined || replaced.has(dirname(path));
      if (inTheWay) replaced.add(path);
      (inTheWay ? early : removals).push({
        move: "remove",
        path,
        expect,
        early: inTheWay || undefined,
      });
    }
    if (!after) continue;
    const now = isDeletion(change) ? "absent" : expect;
    if (after.type !== "folder") {
      const onlyMode = before?.type === "file" && before.mode !== after.mode &&
        before.mtime === after.mtime && isAlike(change);
      if (!moved && !onlyMode) puts.push({ move: "put", path, source: source!, expect: now });
      if (onlyMode || path in modes) last.push({ move: "mode", path, mode: after.mode });
    } else if (moved || (now === "absent" && !impure.has(path))) {
      whole.add(path);
      if (!moved) puts.push({ move: "put", path, source: source!, expect: now });
      if (path in modes) last.push({ move: "mode", path, mode: after.mode });
    } else {
      if (now === "absent") puts.push({ move: "folder", path });
      last.push({ move: "mode", path, mode: after.mode });
    }
  }
  const rank = ({ move, path }: Move): number => {
    const folder = move === "folder" ? undefined : judged.gitFolderOf(path);
    if (folder === undefined || folder === path) return move === "folder" ? 0 : 2;
    const name = path.slice(folder.length + 1);
    if (/^(lfs\/)?objects\//.test(name)) return name.endsWith(".idx") ? 1.5 : 1;
    return /^(refs\/|packed-refs$|HEAD$)/.test(name) ? 4 : 3;
  };
  const times = touched.map(({ path, before, after }: Change): Move => ({
    move: "time",
    path,
    mtime: after!.mtime,
    expect: expectationOf(before),
  }));
  const ordered = puts.map((move) => ({ move, rank: rank(move) })).sort((a, b) => a.rank - b.rank)
    .map(({ move }) => move);
  return [...early.reverse(), ...ordered, ...removals.reverse(), ...last.reverse(), ...times];
}

/** The first path that no longer holds what the moves were planned over. */
export function firstStale(moves: readonly Move[]): string | undefined {
  const cleared = new Set(moves.filter((move) => move.move === "remove").map(({ path }) => path));
  const made = new Set(moves.filter((move) => move.move === "folder").map(({ path }) => path));
  const folders = new Set(moves.map(({ path }) => dirname(path)));
  const diverted = [...folders].find((folder) =>
    !made.has(folder) && disk.isSpellable(folder) && disk.stat(folder) &&
    Deno.realPathSync(folder) !== folder
  );
  return diverted ??
    moves.find((move) =>
      (move.move === "remove" ||
        (move.move === "put" && !cleared.has(move.path) && !made.has(dirname(move.path)))) &&
      !isAsExpected(disk.stat(move.path), move)
    )?.path;
}

export function hasBegun(moves: readonly Move[]): boolean {
  return moves.some((move) => {
    if (move.move === "put") return !disk.stat(move.source) || isPlaced(move);
    if (move.move === "remove") {
      return !disk.stat(move.path) ||
        (move.early && !isAsExpected(disk.stat(move.path), move));
    }
    return move.move === "folder"
      ? disk.stat(move.path)?.type === "folder"
      : move.move === "mode" && disk.stat(move.path)?.mode === move.mode;
  });
}

/** Between two file systems the source outlives its copy for a moment. */
function isPlaced({ path, source, expect }: Move & { move: "put" }): boolean {
  const [before, after] = [disk.stat(path), disk.stat(source)];
  if (isAsExpected(before, { expect })) return false;
  return before?.type === "folder"
    ? after?.type === "folder" && disk.stat(`${source}.placed`) !== undefined
    : isAlike({ path, source, before, after });
}

/** Makes the moves that are not made yet. Returns the paths that someone else got to first. */
export function applyMoves(
  moves: readonly Move[],
  operation: string,
  locks: readonly string[],
): string[] {
  const missed: string[] = [];
  for (const move of moves) {
    const { path } = move;
    const now = disk.stat(path);
    if (move.move === "put") {
      if (!disk.stat(move.source)) continue;
      const parent = disk.stat(dirname(path))?.type;
      if (parent === undefined) disk.makeFolder(dirname(path));
      if (isAsExpected(now, move) && (parent ?? "folder") === "folder") {
        put(move.source, path, now, operation);
      } else if (!isPlaced(move)) missed.push(path);
    } else if (move.move === "remove") {
      if (!now || (move.early && !isAsExpected(now, move))) continue;
      // What was missed may have been moved from here.
      if (!isAsExpected(now, move) || missed.length > 0) missed.push(path);
      else if (now.type !== "folder") disk.remove(path);
      else {
        dropGitLocks(locks.filter((lock) => dirname(lock) === path), operation);
        removeIfEmpty(path);
      }
    } else if (move.move === "folder") {
      if (!now) disk.makeFolder(path);
    } else if (move.move === "mode") {
      if (now && now.type !== "link" && !missed.includes(path)) disk.setMode(path, move.mode);
    } else if (isAsExpected(now, move)) setTimeIfOwner(path, move.mtime);
  }
  const folders = new Set(
    moves.filter(({ move }) => move !== "time").map(({ path }) => dirname(path)),
  );
  disk.sync([...folders].filter((folder) => disk.stat(folder)?.type === "folder"));
  return missed;
}

function removeIfEmpty(folder: string): void {
  try {
    disk.remove(folder);
  } catch (error) {
    if (!/not empty/i.test(messageOf(error))) throw error;
  }
}

function put(source: string, path: string, old: disk.Stat | undefined, operation: string): void {
  if (old) disk.setOwners(source, old);
  try {
    return disk.rename(source, path);
  } catch (error) {
    if (!/cross-device/i.test(messageOf(error))) throw error;
  }
  const draft = draftOf(path, operation);
  const found = disk.stat(source)!;
  disk.removeTree(draft);
  if (found.type === "folder") {
    disk.onNames(`cp -a "$1" "$2" && sync -f "$2" && : >"$1.placed"`, source, draft);
  } else disk.copy(source, draft, found);
  if (old) disk.setOwners(draft, old);
  if (found.type === "file") disk.sync([draft]);
  disk.rename(draft, path);
  disk.removeTree(source);
  if (found.type === "folder") disk.remove(`${source}.placed`);
}

function setTimeIfOwner(path: string, mtime: number): void {
  try {
    disk.setTime(path, mtime);
  } catch {
    // Only its owner may set a file's time, and nothing else about it has changed.
  }
}
