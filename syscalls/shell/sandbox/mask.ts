/** The layer just above the real files: it hides names, and holds tracked files as the index has them. */
import { Buffer } from "node:buffer";
import { dirname, join } from "node:path";
import * as disk from "../../changes/disk.ts";
import { isUnder } from "../../kit/context.ts";
import type { Tracked } from "./history.ts";
import { runTool } from "./support.ts";
import { digestOf } from "../../../runtime/mod.ts";

export interface Masking {
  readonly root: string;
  readonly hidden: readonly string[];
  readonly shown: ReadonlyMap<string, Tracked>;
  /** Without an overlay nothing needs a whiteout. */
  readonly whiteouts: boolean;
  readonly git?: string;
}

/** Builds a root's mask in `folder`, unless the same one is there. Nothing if there is nothing to mask. */
export async function maskOf(
  folder: string,
  { root, whiteouts, git, ...all }: Masking,
): Promise<string | undefined> {
  const hidden = all.hidden.filter((path) => isUnder(path, root) && path !== root).sort();
  const shown = [...all.shown].filter(([path]) => isUnder(path, root));
  if (hidden.length === 0) return undefined;
  // An overlay gives a folder the mode of its topmost layer.
  const folders = new Map<string, number>();
  for (const path of [...hidden, ...shown.map(([path]) => path)]) {
    for (let up = dirname(path); up !== root && !folders.has(up); up = dirname(up)) {
      const real = disk.stat(up);
      folders.set(up, real?.type === "folder" ? real.mode : 0o755);
    }
  }
  // A hidden folder that holds tracked files cannot be a whiteout, so each name in it is one.
  const blotted = hidden.flatMap(function blot(path: string): string[] {
    if (all.shown.has(path) && all.shown.get(path)!.mode !== "160000") return [];
    return folders.has(path)
      ? disk.list(path).flatMap(({ name }) => blot(`${path}/${name}`))
      : [path];
  });
  const mask = join(folder, digestOf([root, blotted, shown, [...folders], whiteouts]).slice(0, 16));
  if (disk.stat(mask)) return mask;
  const draft = `${mask}.${crypto.randomUUID()}`;
  const inDraft = (path: string): string => draft + path.slice(root === "/" ? 0 : root.length);
  disk.makeFolder(draft);
  for (const path of folders.keys()) disk.makeFolder(inDraft(path));
  if (whiteouts) blotOut(blotted.map(inDraft));
  for (const [gitFolder, files] of Map.groupBy(shown, ([, file]) => file.gitFolder)) {
    const blobs = files.filter(([, { mode }]) => mode !== "160000");
    const contents = await readBlobs(git!, gitFolder, blobs.map(([, { object }]) => object), draft);
    for (const [index, [path, { mode }]] of blobs.entries()) {
      if (mode === "120000") disk.makeLink(contents[index], inDraft(path));
      else disk.writeNew(inDraft(path), contents[index], mode === "100755" ? 0o755 : 0o644, false);
    }
  }
  for (const [path, mode] of folders) disk.setMode(inDraft(path), mode);
  if (disk.stat(mask)) disk.removeTree(draft);
  else disk.rename(draft, mask);
  return mask;
}

/** A whiteout is a character device 0/0, which anyone may make. Links to one serve as well. */
function blotOut(paths: readonly string[]): void {
  let first: string | undefined;
  for (const [index, path] of paths.entries()) {
    // A file system allows only so many links to one inode.
    if (first && disk.isSpellable(path) && index % 30_000 !== 0) Deno.linkSync(first, path);
    else {
      disk.onNames(`mknod "$1" c 0 0`, path);
      if (disk.isSpellable(path)) first = path;
    }
  }
}

async function readBlobs(
  git: string,
  gitFolder: string,
  objects: readonly string[],
  scratch: string,
): Promise<Buffer[]> {
  const file = `${scratch}.blobs`;
  const script =
    `"$1" -c safe.directory='*' -c protocol.allow=never --git-dir "$2" cat-file --batch >"$3"`;
  await runTool(
    ["/bin/sh", "-c", script, "sh", git, gitFolder, file],
    { GIT_NO_LAZY_FETCH: "1", GIT_ALLOW_PROTOCOL: "none" },
    `${objects.join("\n")}\n`,
  );
  const batch = Buffer.from(disk.read(file));
  disk.remove(file);
  let at = 0;
  return objects.map((object) => {
    const end = batch.indexOf(10, at);
    const size = Number(/ blob (\d+)$/.exec(batch.toString("latin1", at, end))?.[1]);
    if (Number.isNaN(size)) {
      throw new Error(`the repository lacks the object ${object} of a hidden file`);
    }
    at = end + size + 2;
    return batch.subarray(end + 1, end + 1 + size);
  });
}
