/** The runtime's own temporary folder. Its launcher holds a lock on it, and removes it afterwards. */
import { join } from "node:path";
import { HostError, messageOf } from "../../runtime/errors.ts";
import { processEnv, temporaryFolder } from "../../syscalls/kit/places.ts";

const PREFIX = "libos-tmp-";
/** A younger folder may be one whose launcher has not locked it yet. */
const SETTLED_MS = 60_000;

export class TemporaryFolder {
  readonly path: string;
  readonly #lock: Deno.FsFile;

  /** `fallback` serves where the system's temporary folder cannot be written. */
  constructor(fallback: string) {
    this.path = Deno.realPathSync(makeIn([temporaryFolder(processEnv), "/tmp", fallback]));
    this.#lock = Deno.openSync(this.path);
    tryLock(this.#lock);
  }

  /** Removes what launchers that were killed have left beside this one. */
  async sweep(): Promise<void> {
    const parent = join(this.path, "..");
    for await (const { name, isDirectory } of Deno.readDir(parent)) {
      if (!isDirectory || !name.startsWith(PREFIX)) continue;
      try {
        using folder = Deno.openSync(join(parent, name));
        const { uid, mtime } = folder.statSync();
        const isOld = Date.now() - Number(mtime) > SETTLED_MS;
        if (uid === Deno.uid() && isOld && tryLock(folder)) remove(join(parent, name));
      } catch {
        // It is someone else's, or has gone.
      }
    }
  }

  [Symbol.dispose](): void {
    remove(this.path);
    this.#lock.close();
  }
}

function makeIn([dir, ...others]: string[]): string {
  try {
    return Deno.makeTempDirSync({ dir, prefix: PREFIX });
  } catch (cause) {
    if (others.length > 0) return makeIn(others);
    const why = messageOf(cause);
    throw new HostError("usage", `Cannot make a temporary folder (${why}). Set TMPDIR.`, { cause });
  }
}

function tryLock(file: Deno.FsFile): boolean {
  try {
    return file.tryLockSync(true);
  } catch {
    return false;
  }
}

/** Removes a tree, even one with folders that forbid it, as an overlay's work folder does. */
export function remove(path: string): void {
  try {
    Deno.removeSync(path, { recursive: true });
  } catch {
    try {
      unlockTree(path);
      Deno.removeSync(path, { recursive: true });
    } catch {
      // It has gone, or the next sweep tries again.
    }
  }
}

function unlockTree(folder: string): void {
  Deno.chmodSync(folder, 0o700);
  for (const { name, isDirectory } of Deno.readDirSync(folder)) {
    if (isDirectory) unlockTree(join(folder, name));
  }
}
