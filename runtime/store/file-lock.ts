/**
 * Takes an exclusive lock that the OS frees when this process dies, and returns its release.
 * Returns nothing while another holder has it.
 */
export function tryLock(path: string): (() => void) | undefined {
  while (true) {
    const file = Deno.openSync(path, { create: true, write: true, mode: 0o600 });
    if (!file.tryLockSync(true)) {
      file.close();
      return undefined;
    }
    // A holder removes the file as it leaves, and a lock on a removed file excludes nobody.
    if (file.statSync().nlink !== 0) {
      return () => {
        try {
          Deno.removeSync(path);
        } catch {
          // A lock file that stays behind is harmless.
        }
        file.close();
      };
    }
    file.close();
  }
}
