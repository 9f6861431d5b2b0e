/**
 * The file operations of landings and of `undo`, for any name. Deno cannot spell one that is not
 * UTF-8, so each stray byte stands here as a lone surrogate, and the system's own programs do the work.
 */
import { Buffer, isUtf8 } from "node:buffer";
import { dirname } from "node:path";

export type Kind = "file" | "link" | "folder" | "whiteout" | "other";

export interface Stat {
  readonly type: Kind;
  readonly mode: number;
  readonly size: number;
  readonly mtime: number;
  /** Deno tells it in whole seconds. */
  readonly ctime: number;
  readonly uid: number;
  readonly gid: number;
  readonly ino: number;
  /** How many names it has. */
  readonly links?: number;
}

const STRAY = /[\udc80-\udcff]/u;
const SYSTEM_PATH = "/usr/bin:/bin:/run/current-system/sw/bin";
const TERMINAL_SIGNALS = ["SIGINT", "SIGQUIT", "SIGHUP", "SIGTERM"];
const FIND_KINDS: Record<string, Kind> = { f: "file", l: "link", d: "folder", c: "whiteout" };

export function nameFrom(bytes: Uint8Array): string {
  if (isUtf8(bytes)) return Buffer.from(bytes).toString();
  // Each part is decoded alone, so that a path and the names in it agree.
  return Buffer.from(bytes).toString("latin1").split("/").map((part) => {
    const raw = Buffer.from(part, "latin1");
    if (isUtf8(raw)) return raw.toString();
    return part.replace(/[\x80-\xff]/g, (byte) => String.fromCharCode(0xdc00 + byte.charCodeAt(0)));
  }).join("/");
}

export function bytesOf(name: string): Buffer {
  if (!STRAY.test(name)) return Buffer.from(name);
  return Buffer.concat(
    [...name].map((char) =>
      STRAY.test(char) ? Buffer.of(char.charCodeAt(0) - 0xdc00) : Buffer.from(char)
    ),
  );
}

export function isSpellable(...names: string[]): boolean {
  return !names.some((name) => STRAY.test(name));
}

/** Text for the shell that stands for exactly this name. It sets the variable `w` on its way. */
function spelled(name: string): string {
  const octal = [...bytesOf(name)].map((byte) => `\\${byte.toString(8)}`).join("");
  return `w=$(printf '${octal}x'); set -- "$@" "\${w%x}"; `;
}

/** Ctrl-C reaches every program on the terminal. One that it hit is run again, so it must be safe to repeat. */
export function runHelper(program: string, options: Deno.CommandOptions): Deno.CommandOutput {
  for (let tries = 1;; tries++) {
    const output = new Deno.Command(program, options).outputSync();
    if (tries === 5 || !TERMINAL_SIGNALS.includes(output.signal ?? "")) return output;
  }
}

/** Runs a script of ours on these names, and returns what it printed. */
export function onNames(script: string, ...names: string[]): Buffer {
  const deaf = "trap '' INT QUIT HUP TERM; ";
  const args = isSpellable(...names)
    ? ["-c", deaf + script, "sh", ...names]
    : ["-c", deaf + names.map(spelled).join("") + script];
  const options = { args, clearEnv: true, env: { PATH: SYSTEM_PATH, LC_ALL: "C" }, cwd: "/" };
  const { success, stdout, stderr } = runHelper("/bin/sh", options);
  if (success) return Buffer.from(stdout);
  const said = Buffer.from(stderr).toString().trim();
  if (/No such file|Not a directory/.test(said)) throw new Deno.errors.NotFound(said);
  throw /Permission denied/.test(said) ? new Deno.errors.PermissionDenied(said) : new Error(said);
}

/** The names in output that ends each with a NUL. */
export function namesIn(output: Uint8Array): string[] {
  if (isUtf8(output)) return Buffer.from(output).toString().split("\0").slice(0, -1);
  return Buffer.from(output).toString("latin1").split("\0").slice(0, -1)
    .map((name) => nameFrom(Buffer.from(name, "latin1")));
}

export function isMissing(error: unknown): boolean {
  return error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory;
}

/** Does not follow a link at the end. */
export function stat(path: string): Stat | undefined {
  try {
    if (!isSpellable(path)) return statByFind(path);
    const info = Deno.lstatSync(path);
    return {
      type: info.isCharDevice && info.rdev === 0 ? "whiteout" : kindOf(info),
      mode: info.mode! & 0o7777,
      size: info.size,
      mtime: info.mtime?.getTime() ?? 0,
      ctime: info.ctime?.getTime() ?? 0,
      uid: info.uid!,
      gid: info.gid!,
      ino: info.ino!,
      links: info.nlink!,
    };
  } catch (error) {
    if (isMissing(error)) return undefined;
    throw error;
  }
}

function statByFind(path: string): Stat {
  const [type, mode, ...numbers] = onNames(
    `find "$1" -maxdepth 0 -printf '%y %m %s %T@ %C@ %U %G %i'`,
    path,
  )
    .toString().split(" ");
  const [size, mtime, ctime, uid, gid, ino] = numbers.map(Number);
  const times = { mtime: Math.floor(mtime * 1000), ctime: Math.floor(ctime) * 1000 };
  return {
    type: FIND_KINDS[type] ?? "other",
    mode: parseInt(mode, 8),
    size,
    ...times,
    uid,
    gid,
    ino,
  };
}

function kindOf({ isFile, isDirectory, isSymlink }: Omit<Deno.DirEntry, "name">): Kind {
  if (isFile) return "file";
  if (isDirectory) return "folder";
  return isSymlink ? "link" : "other";
}

/** The same for a file that has not been touched, and different for almost any that has. */
export function stampOf(found: Stat | undefined): string {
  if (!found) return "absent";
  const { type, ino, size, mtime, ctime, mode } = found;
  return type === "folder" ? type : `${type} ${ino} ${size} ${mtime} ${ctime} ${mode}`;
}

/** A folder's entries, or none if it is gone. A whiteout shows as `other`. */
export function list(folder: string): { name: string; type: Kind }[] {
  try {
    if (isSpellable(folder)) {
      const entries = Array.from(
        Deno.readDirSync(folder),
        (entry) => ({ name: entry.name, type: kindOf(entry) }),
      );
      if (!entries.some(({ name }) => name.includes("\ufffd"))) return entries;
    }
    return namesIn(onNames(`find "$1" -mindepth 1 -maxdepth 1 -printf '%y/%f\\0'`, folder))
      .map((line) => ({
        name: line.slice(2),
        type: line[0] === "c" ? "other" : FIND_KINDS[line[0]] ?? "other",
      }));
  } catch (error) {
    if (isMissing(error)) return [];
    throw error;
  }
}

/** A file's bytes, or a link's text. */
export function read(path: string, type: Kind = "file"): Uint8Array {
  if (type === "file") {
    return isSpellable(path) ? Deno.readFileSync(path) : onNames(`cat "$1"`, path);
  }
  const text = isSpellable(path) ? Deno.readLinkSync(path) : "\ufffd";
  return text.includes("\ufffd") ? onNames(`readlink -n "$1"`, path) : Buffer.from(text);
}

/** A small text file, or nothing where there is none to read. A link is not followed. */
export function readSmall(path: string): string | undefined {
  try {
    const found = stat(path);
    return found?.type === "file" && found.size < 1 << 20
      ? Buffer.from(read(path)).toString()
      : undefined;
  } catch {
    return undefined;
  }
}

/** Changes a folder's entries even if its own mode forbids that, as its owner can. */
function within(path: string, change: () => void): void {
  try {
    change();
  } catch (error) {
    const folder = dirname(path);
    const found = error instanceof Deno.errors.PermissionDenied ? stat(folder) : undefined;
    if (!found || (found.mode & 0o700) === 0o700) throw error;
    setMode(folder, found.mode | 0o700);
    try {
      change();
    } finally {
      setMode(folder, found.mode);
    }
  }
}

export function rename(from: string, to: string): void {
  within(
    to,
    () => isSpellable(from, to) ? Deno.renameSync(from, to) : onNames(`mv -fT "$1" "$2"`, from, to),
  );
}

/** Removes a file, a link or an empty folder. */
export function remove(path: string): void {
  within(path, () => isSpellable(path) ? Deno.removeSync(path) : onNames(`rm -d "$1"`, path));
}

/** For our own scratch folders only. */
export function removeTree(path: string): void {
  try {
    if (isSpellable(path)) return Deno.removeSync(path, { recursive: true });
  } catch (error) {
    if (isMissing(error)) return;
  }
  onNames(`[ -L "$1" ] || chmod -R u+rwX "$1" 2>/dev/null; rm -rf "$1"`, path);
}

/** Makes those above it too. */
export function makeFolder(path: string, mode?: number): void {
  within(
    path,
    () =>
      isSpellable(path)
        ? Deno.mkdirSync(path, { recursive: true })
        : onNames(`mkdir -p "$1"`, path),
  );
  if (mode !== undefined) setMode(path, mode);
}

/** Inside its fence Deno may make no link. */
export function makeLink(target: Uint8Array, path: string): void {
  within(path, () => {
    try {
      if (isUtf8(target) && isSpellable(path)) return Deno.symlinkSync(nameFrom(target), path);
    } catch (error) {
      if (!(error instanceof Deno.errors.NotCapable)) throw error;
    }
    onNames(`ln -sn -- "$1" "$2"`, nameFrom(target), path);
  });
}

/** Makes a file that must not exist yet, and syncs it if asked. The mode -1 leaves that to the umask. */
export function writeNew(path: string, bytes: Uint8Array, mode: number, sync = true): void {
  if (!isSpellable(path)) {
    const draft = Deno.makeTempFileSync();
    Deno.writeFileSync(draft, bytes);
    setMode(draft, mode < 0 ? 0o644 : mode);
    return rename(draft, path);
  }
  within(path, () => {
    using file = Deno.openSync(path, {
      createNew: true,
      write: true,
      mode: mode < 0 ? 0o666 : 0o600,
    });
    for (let done = 0; done < bytes.length;) done += file.writeSync(bytes.subarray(done));
    if (mode >= 0) Deno.chmodSync(path, mode);
    if (sync) file.syncSync();
  });
}

/** Copies a file or a link with its mode and time, to a name that is free. */
export function copy(from: string, to: string, { type, mode, mtime }: Stat): void {
  if (type === "link") return makeLink(read(from, type), to);
  within(to, () => {
    if (!isSpellable(from, to)) {
      return void onNames(`cp --preserve=mode,timestamps "$1" "$2"`, from, to);
    }
    Deno.copyFileSync(from, to);
    setTime(to, mtime);
    setMode(to, mode);
  });
}

export function setMode(path: string, mode: number): void {
  if (isSpellable(path)) Deno.chmodSync(path, mode);
  else onNames(`chmod 0${mode.toString(8).padStart(4, "0")} "$1"`, path);
}

export function setTime(path: string, ms: number): void {
  if (isSpellable(path)) Deno.utimeSync(path, new Date(), new Date(ms));
  else onNames(`touch -d @${ms / 1000} "$1"`, path);
}

/** Gives a path the owners of `like`, as far as this user may. Only root can give a file away. */
export function setOwners(path: string, { uid, gid }: Pick<Stat, "uid" | "gid">): void {
  const found = stat(path)!;
  if (found.uid === uid && found.gid === gid) return;
  const script = `chown -h ${uid}:${gid} "$1" 2>/dev/null || chgrp -h ${gid} "$1" 2>/dev/null; :`;
  try {
    if (found.type === "link" || !isSpellable(path)) onNames(script, path);
    else Deno.chownSync(path, Deno.uid() === 0 ? uid : null, gid);
    // A change of owner clears the set-id bits.
    if (found.type !== "link" && found.mode & 0o6000) setMode(path, found.mode);
  } catch {
    // It then belongs to this user, as after most editors.
  }
}

/** Past this many paths, one sync of their whole file system is quicker. */
const SYNCED_ALONE = 32;

/** Makes files and folders survive a power cut. All must lie on one file system with the first. */
export function sync(paths: readonly string[]): void {
  try {
    if (paths.length > SYNCED_ALONE || !isSpellable(...paths)) {
      return void onNames(`sync -f "$1"`, paths[0]);
    }
    for (const path of paths) {
      using file = Deno.openSync(path);
      file.syncSync();
    }
  } catch {
    // Some file systems cannot sync a folder. The change itself is made.
  }
}
