/** What a landing and `undo` must know of a repository's own folder. */
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { makeFolder, readSmall, remove, runHelper, stat } from "./disk.ts";
import { sha256 } from "../../runtime/mod.ts";

const GIT_FOLDER =
  /^.*\/\.git(\/(modules\/.+?|worktrees\/[^/]+)(?=\/(HEAD|index|config|refs|objects|logs|hooks|packed-refs|info|commondir|gitdir|config\.worktree)(\/|$)))*(?=\/|$)/is;

/** The innermost Git folder that a path is or lies in, a submodule's or a worktree's too. */
export function gitFolderOf(path: string): string | undefined {
  // A branch may be called modules/x/config.
  const ref = /^(.*\/\.git)\/(refs|logs)\//is.exec(path);
  return ref?.[1] ?? GIT_FOLDER.exec(path)?.[0];
}

/** A path from its Git folder, or nothing for one outside any. */
export function withinGitFolder(path: string): string | undefined {
  const folder = gitFolderOf(path);
  return folder === undefined ? undefined : path.slice(folder.length + 1);
}

export function isGitObject(path: string): boolean {
  return /^(lfs\/)?objects(\/|$)/.test(withinGitFolder(path) ?? "");
}

const LOCKED = /^(index|HEAD|config|packed-refs|shallow|refs\/.+)$/;
const LOCK_WAIT_MS = 3000;

/** The lock files that Git would take to change these paths. A ref goes with the index and HEAD. */
export function gitLocksFor(files: readonly string[]): string[] {
  const locked = files.filter((path) => LOCKED.test(withinGitFolder(path) ?? ""))
    .filter((path) =>
      stat(gitFolderOf(path)!)?.type === "folder" && stat(dirname(path))?.type === "folder"
    );
  const around = locked.flatMap((
    path,
  ) => [`${gitFolderOf(path)}/index`, `${gitFolderOf(path)}/HEAD`]);
  return [...new Set([...around, ...locked])].map((path) => `${path}.lock`);
}

/** Takes all of the locks or none, and returns the one that stays held by someone else. */
export async function takeGitLocks(
  locks: readonly string[],
  owner: string,
): Promise<string | undefined> {
  for (const end = Date.now() + LOCK_WAIT_MS;; await sleep(25)) {
    const held = locks.find((lock) => !take(lock, owner));
    if (held === undefined) return undefined;
    dropGitLocks(locks, owner);
    if (Date.now() > end) return held;
  }
}

function take(lock: string, owner: string): boolean {
  // A link appears with its content, so no crash leaves a lock that names no owner.
  const draft = draftOf(lock, owner);
  try {
    makeFolder(dirname(lock));
    Deno.writeTextFileSync(draft, textOf(owner));
    Deno.linkSync(draft, lock);
    return true;
  } catch (error) {
    if (error instanceof Deno.errors.AlreadyExists) return readSmall(lock) === textOf(owner);
    throw error;
  } finally {
    if (stat(draft)) remove(draft);
  }
}

/** Removes those of the locks that are this owner's. */
export function dropGitLocks(locks: readonly string[], owner: string): void {
  for (const lock of locks) {
    if (readSmall(lock) === textOf(owner)) remove(lock);
    if (stat(draftOf(lock, owner))) remove(draftOf(lock, owner));
  }
}

function draftOf(lock: string, owner: string): string {
  return `${dirname(lock)}/${owner}.lock`;
}

function textOf(owner: string): string {
  return `libos ${owner}\n`;
}

/** Runs Git on nothing but what it is given: no setting of a repository can make it start a program. */
export function plainGit(
  git: string,
  args: readonly string[],
  env: Record<string, string> = {},
): Uint8Array | undefined {
  const { success, stdout } = runHelper(git, {
    args: [
      "-c",
      "core.fsmonitor=false",
      "-c",
      "safe.directory=*",
      "-c",
      "protocol.allow=never",
      ...args,
    ],
    clearEnv: true,
    env: { GIT_OPTIONAL_LOCKS: "0", GIT_NO_LAZY_FETCH: "1", GIT_ALLOW_PROTOCOL: "none", ...env },
    cwd: "/",
    stderr: "null",
  });
  return success ? stdout : undefined;
}

/** The entries of an index, each as `FLAG MODE OBJECT STAGE\tPATH` and a NUL. */
export function indexEntries(
  git: string,
  folder: string,
  index = `${folder}/index`,
): Uint8Array | undefined {
  const args = ["--git-dir", folder, "--work-tree", "/", "ls-files", "--stage", "-v", "-z"];
  return plainGit(git, args, { GIT_INDEX_FILE: index });
}

/** A hash of what an index says, whatever file times it has cached. */
export function indexMeaning(
  git: string | undefined,
  folder: string,
  index?: string,
): string | undefined {
  const entries = git && indexEntries(git, folder, index);
  return entries ? sha256(entries) : undefined;
}
