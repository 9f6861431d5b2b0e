/** A layer as an overlay mount. */
import { dirname, join } from "node:path";
import * as disk from "../../changes/disk.ts";
import { quote } from "../programs.ts";
import type { RootMount } from "../sandbox/bubblewrap.ts";
import type { Programs } from "../sandbox/session.ts";
import { MOUNT_OVERLAY, MOUNTER } from "../sandbox/support.ts";
import { goneUnder, type Layer, rebase } from "./layer.ts";

/** The descriptors that a shell has free for lower layers. The options could not hold every name. */
const DESCRIPTORS = [3, 4, 5, 6, 7, 8];

/** `lowers` lie above the root's real files, the topmost first. */
export function overlayMount(root: string, upper: string, lowers: readonly string[]): RootMount {
  const folder = dirname(upper);
  for (const name of ["work", "view"]) disk.makeFolder(join(folder, name));
  const layers = [...lowers.slice(1 - DESCRIPTORS.length), root];
  const names = layers.map((_, index) => `/proc/self/fd/${DESCRIPTORS[index]}`).join(":");
  const opened = layers.map((path, index) => `${DESCRIPTORS[index]}<${quote(path)}`).join(" ");
  // Nothing needs syncing until it is known what will land.
  const options = `lowerdir=${names},upperdir=upper,workdir=work,userxattr,volatile,index=off`;
  return {
    root,
    source: join(folder, "view"),
    script: `cd ${quote(folder)} && ${MOUNT_OVERLAY} ${options} view ${opened}`,
  };
}

const PROBE = ".libos-probe";

/**
 * What a command removed by making a folder anew. The overlay marks such a folder by an attribute that
 * Deno cannot read, so it is mounted once more over a marker in each folder, to see which still show.
 */
export function hiddenByNewFolders(layer: Layer, root: string, { bwrap, env }: Programs): string[] {
  const upper = layer.uppers[root];
  const existed = (path: string): boolean =>
    [path, ...layer.temporary.map((folder) => folder + path)].some((old) =>
      disk.stat(old)?.type === "folder"
    );
  const folders = [root];
  for (const folder of folders) {
    for (const { name, type } of disk.list(rebase(folder, root, upper))) {
      if (type === "folder" && existed(join(folder, name))) folders.push(join(folder, name));
    }
  }
  if (folders.length === 1) return [];
  const scratch = dirname(upper);
  const probe = join(scratch, "probe");
  disk.removeTree(probe);
  for (const folder of folders.slice(1)) disk.makeFolder(join(rebase(folder, root, probe), PROBE));
  disk.makeFolder(join(scratch, "probed"));
  const script =
    `cd "$1" && ${MOUNT_OVERLAY} lowerdir=upper:probe,userxattr,index=off probed && cd probe &&
find . -name ${PROBE} -exec sh -c 'for p; do [ -e "../probed/$p" ] || printf "%s\\0" "\${p%/*}"; done' sh {} +`;
  const { success, stdout, stderr } = disk.runHelper(bwrap, {
    args: [...MOUNTER, "/bin/sh", "-c", script, "sh", scratch],
    clearEnv: true,
    env,
    cwd: "/",
  });
  if (!success) {
    throw new Error(`its layer cannot be read: ${new TextDecoder().decode(stderr).trim()}`);
  }
  const anew = new Set(disk.namesIn(stdout).map((name) => join(root, name)));
  return [...anew].filter((path) => !anew.has(dirname(path))).flatMap((path) =>
    goneUnder(layer, path, rebase(path, root, upper))
  );
}
