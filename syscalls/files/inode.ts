/**
 * An atomic write makes a new inode, which lacks the old one's extended attributes, access list and
 * owner, and Deno can copy none of the first two. So the old inode is held under another name, filled
 * while the new one stands in for it, and put back. The path holds whole content at every moment.
 */
import { dirname, join } from "node:path";

/**
 * Runs `replace`, which must give the path these bytes atomically. A file with other hard links is
 * left to it alone: writing to that inode would change paths that nobody admitted. Without `sync`,
 * the caller syncs.
 */
export function keepingInode(
  real: string,
  operation: string,
  bytes: Uint8Array,
  replace: () => void,
  { sync = true } = {},
): void {
  const held = heldPath(real, operation);
  if (!attempt(() => Deno.linkSync(real, held))) return replace();
  try {
    replace();
    attempt(() => putBack(held, real, bytes, sync));
  } finally {
    removeHeld(real, operation);
  }
}

function putBack(held: string, real: string, bytes: Uint8Array, sync: boolean): void {
  const old = Deno.lstatSync(held);
  const standIn = Deno.lstatSync(real);
  if (!old.isFile || old.nlink !== 1) return;
  const mode = standIn.mode! & 0o7777;
  if (!(old.mode! & 0o200)) attempt(() => Deno.chmodSync(held, old.mode! | 0o200));
  {
    using file = Deno.openSync(held, { write: true });
    for (let done = 0; done < bytes.length;) done += file.writeSync(bytes.subarray(done));
    file.truncateSync(bytes.length);
    if ((file.statSync().mode! & 0o7777) !== mode) Deno.chmodSync(held, mode);
    if (sync) file.syncSync();
  }
  // Someone may have saved the file meanwhile, and theirs is the later word.
  const now = Deno.lstatSync(real);
  const untouched = now.ino === standIn.ino && now.size === bytes.length &&
    now.mtime?.getTime() === standIn.mtime?.getTime();
  if (untouched) Deno.renameSync(held, real);
}

/** Also for after a crash, which may have left the second name behind. */
export function removeHeld(real: string, operation: string): void {
  attempt(() => Deno.removeSync(heldPath(real, operation)));
}

function heldPath(real: string, operation: string): string {
  return join(dirname(real), `.libos-${operation}.old`);
}

/** The write itself stands without any of this: on a disk with no hard links, say. */
function attempt(work: () => void): boolean {
  try {
    work();
    return true;
  } catch {
    return false;
  }
}

/** What a person would want to know of a file that was `old` and is `now`, besides its bytes. */
export function remarksOn(old: Deno.FileInfo, now: Deno.FileInfo | undefined): string[] {
  const remarks: string[] = [];
  if (!(old.mode! & 0o222)) {
    remarks.push(now ? "It is read-only, and stays so." : "It was read-only.");
  }
  if (!now) return remarks;
  const others = (old.nlink ?? 1) - 1;
  if (others > 0) {
    const names = others === 1 ? "1 other name" : `${others} other names`;
    remarks.push(`It had a hard link with ${names}, where the old content stays.`);
  }
  if (old.uid !== now.uid || old.gid !== now.gid) {
    remarks.push(`Its owner was ${old.uid}:${old.gid}, and is now ${now.uid}:${now.gid}.`);
  }
  if (old.ino !== now.ino) remarks.push("Any extended attributes that it had were not kept.");
  return remarks;
}
