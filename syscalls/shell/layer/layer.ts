/** What one command changed, held apart from the real files until it has been admitted. */
import { Buffer } from "node:buffer";
import { dirname, join } from "node:path";
import * as disk from "../../changes/disk.ts";
import type { PrivateFolders } from "../sandbox/private-folders.ts";
import type { Label, SandboxGrant } from "../../../runtime/mod.ts";

/** All that a landing must know of its command. It is kept in the layer, so it outlives a restart. */
export interface Layer {
  readonly folder: string;
  readonly process: string;
  readonly command: string;
  /** By root: the folder that holds what was written under it. */
  readonly uppers: Readonly<Record<string, string>>;
  /** The file system's own time when the command began, which the file `began` has too. */
  readonly began: number;
  readonly hidden: readonly string[];
  /** By path: the Git object that a hidden file showed as. */
  readonly shown: Readonly<Record<string, string>>;
  /** By Git folder: what its index said when the command began. */
  readonly meanings: Readonly<Record<string, string>>;
  readonly linked?: string;
  readonly grant: Required<SandboxGrant>;
  /** The files whose values are taken out of what is shown. */
  readonly secrets: readonly string[];
  /** The label of all that the command could read. */
  readonly label: Label;
  /** The layers of temporary output that it saw, its own first. */
  readonly temporary: readonly string[];
  readonly privateFolders?: PrivateFolders;
  /** What it removed, besides what an upper folder has a whiteout for. */
  readonly deleted: readonly string[];
  /** What it wrote over that was there when it began, and that someone else has removed since. */
  readonly vanished?: readonly string[];
  /** By path: the true mode of what had to be opened up to be read. */
  readonly modes: Readonly<Record<string, number>>;
  /** By path: the size and time of what libos itself wrote into its view. */
  readonly mirrored: Readonly<Record<string, string>>;
  /** Whether its command has ended and `deleted` is whole. Until then, the copies that it runs in. */
  readonly sealed?: boolean;
  readonly copies?: readonly Copy[];
}

/** What the copy holds at one name. Children are keyed with a slash first, so no name is special. */
export interface CopyEntry {
  /** The stamps of its source and of itself. For a folder, its mode and its inode. */
  readonly from: string;
  readonly own: string;
  readonly children?: Record<string, CopyEntry>;
}

export interface Copy {
  readonly root: string;
  readonly folder: string;
  entries: Record<string, CopyEntry>;
  /** What its files took of the disk when it was brought up to date. */
  bytes: number;
  /** Whether a command is running in it. */
  busy?: boolean;
}

export function recordOf(folder: string): string {
  return join(folder, "layer.json");
}

export function stampFileOf(folder: string): string {
  return join(folder, "began");
}

export function saveLayer(layer: Layer, copies?: readonly Copy[]): void {
  Deno.writeTextFileSync(`${recordOf(layer.folder)}.new`, JSON.stringify({ ...layer, copies }));
  Deno.renameSync(`${recordOf(layer.folder)}.new`, recordOf(layer.folder));
}

/** Nothing if it is gone, as on another machine of a fleet. */
export function loadLayer(folder: string): Layer | undefined {
  if (!disk.stat(recordOf(folder))) return undefined;
  return JSON.parse(Buffer.from(disk.read(recordOf(folder))).toString());
}

/** Marks the moment after which any change to a real file is someone else's. */
export function markBeginning(folder: string): number {
  Deno.writeTextFileSync(stampFileOf(folder), "\n");
  return disk.stat(stampFileOf(folder))!.mtime;
}

/** A path under a root, as it lies under another folder. */
export function rebase(path: string, root: string, onto: string): string {
  return path === root ? onto : onto + path.slice(root === "/" ? 0 : root.length);
}

/** Lets us into all of a folder of ours, whatever modes a command gave it. Returns the true ones. */
export function openUp(folder: string, root: string): Record<string, number> {
  const script =
    `find "$1" \\( -type d ! -perm -700 -o -type f ! -perm -400 \\) -printf '%m/%P\\0' -exec chmod u+rwX {} \\;`;
  return Object.fromEntries(
    disk.namesIn(disk.onNames(script, folder)).map((line) => {
      const cut = line.indexOf("/");
      return [join(root, line.slice(cut + 1)), parseInt(line.slice(0, cut), 8)];
    }),
  );
}

/** What a folder that was removed and made again no longer has, of all that lay under it before. */
export function goneUnder(layer: Layer, path: string, upper: string): string[] {
  const temporary = layer.temporary.filter((folder) => heldIn(folder, path)?.type === "folder").map(
    (folder) => folder + path,
  );
  const before = [...disk.stat(path)?.type === "folder" ? [path] : [], ...temporary].flatMap((
    folder,
  ) => disk.list(folder));
  const now = new Map(disk.list(upper).map(({ name, type }) => [name, type]));
  return [...new Map(before.map(({ name, type }) => [name, type]))].flatMap(([name, type]) => {
    if (!now.has(name)) return [`${path}/${name}`];
    return type === "folder" && now.get(name) === "folder"
      ? goneUnder(layer, `${path}/${name}`, `${upper}/${name}`)
      : [];
  });
}

/** Removing a mount point detaches what another namespace has mounted on it. */
export async function discardLayer(folder: string): Promise<void> {
  for (const { name, type } of disk.list(folder)) {
    if (type === "folder") {
      await Deno.chmod(join(folder, name, "work", "work"), 0o700).catch(() => {});
    }
  }
  await Deno.remove(folder, { recursive: true }).catch(() => disk.removeTree(folder));
}

/**
 * What a layer of temporary output holds at a path. Commands made the links in it, so none on the way
 * is followed: it could lead to any file of the user's.
 */
export function heldIn(folder: string, path: string): disk.Stat | undefined {
  const above = dirname(path);
  return above === path || heldIn(folder, above)?.type === "folder"
    ? disk.stat(folder + path)
    : undefined;
}
