/** The status, and the state token that ties a change to what its caller has seen. */
import { Buffer } from "node:buffer";
import { dirname } from "node:path";
import { sha256 } from "../../runtime/mod.ts";
import { absoluteOf, fields, type GitPath, statOf } from "./paths.ts";
import { type Repository, WORKTREES } from "./repository.ts";

const WHOLE_CHARS = 16;
const BASE_CHARS = 8;
/** What Git LFS writes into the config by itself, in the middle of a call. */
const NOTED_BY_LFS = /^lfs\.(repositoryformatversion|.+\.(access|locksverify))$/s;

export interface Entry {
  readonly path: GitPath;
  /** As `git status --short` has them: `.` is unchanged, `?` untracked, `U` in conflict. */
  readonly index: string;
  readonly worktree: string;
  /** The mode and the object that the index has, unless it is untracked or in conflict. */
  readonly mode?: string;
  readonly object?: string;
  readonly submodule?: boolean;
}

export interface Status {
  readonly branch: string | null;
  readonly head: string | null;
  readonly upstream?: string;
  readonly aheadBehind?: string;
  readonly entries: readonly Entry[];
  /**
   * Three parts: a hash of everything; a hash of the local refs, the index and the config; and the
   * time of the newest change to a file. The last two let a change go ahead after the user has
   * saved a file that it does not touch.
   */
  readonly state: string;
}

export function isStaged({ index }: Entry): boolean {
  return index !== "." && index !== "?";
}

export async function statusOf(repository: Repository): Promise<Status> {
  const [status, refs] = await Promise.all([
    repository.git([
      "status",
      "--porcelain=v2",
      "-z",
      "--branch",
      "--untracked-files=all",
      "--no-renames",
      "--ignore-submodules=dirty",
    ]),
    repository.git(["for-each-ref", "--format=%(objectname) %(refname) %(worktreepath)"]),
  ]);
  const headers = new Map<string, string>();
  const entries: Entry[] = [];
  const unmerged: string[] = [];
  for (const line of fields(status.stdout)) {
    if (line.startsWith("#")) {
      const [, name, ...words] = Buffer.from(line, "latin1").toString().split(" ");
      headers.set(name, words.join(" "));
      continue;
    }
    const entry = entryOf(line);
    if (entry.index === "U") unmerged.push(line);
    if (!`/${entry.path}`.includes(`/${WORKTREES}/`)) entries.push(entry);
  }
  const [branch, head] = [headers.get("branch.head")!, headers.get("branch.oid")!];
  const { top } = repository;
  const config = repository.config.filter(({ key }) => !NOTED_BY_LFS.test(key));
  const whole = [
    top,
    config,
    entries.map(({ path }) => stampOf(repository, path)),
    sha256(status.stdout),
    sha256(refs.stdout),
  ];
  const base = [
    top,
    config,
    branch,
    head,
    unmerged,
    entries.filter(isStaged).map(({ path, mode, object }) => [path, mode, object]),
    refs.stdout.toString("latin1").match(/^\w+ refs\/(heads\/|tags\/|stash ).*/gm),
  ];
  const times = changeTimes(repository, 0);
  const newest = entries.reduce((time, { path }) => Math.max(time, times(path)), 0);
  return {
    branch: branch === "(detached)" ? null : branch,
    head: head === "(initial)" ? null : head,
    upstream: headers.get("branch.upstream"),
    aheadBehind: headers.get("branch.ab"),
    entries,
    state: sha256(JSON.stringify(whole)).slice(0, WHOLE_CHARS) +
      sha256(JSON.stringify(base)).slice(0, BASE_CHARS) + newest.toString(36),
  };
}

function entryOf(line: string): Entry {
  if (line.startsWith("?")) return { path: line.slice(2), index: "?", worktree: "?" };
  const words = line.split(" ");
  const submodule = words[2].startsWith("S");
  if (words[0] === "u") {
    return { path: words.slice(10).join(" "), index: "U", worktree: "U", submodule };
  }
  const [index, worktree] = words[1];
  const path = words.slice(8).join(" ");
  return { path, index, worktree, mode: words[4], object: words[7], submodule };
}

export function stampOf(repository: Repository, path: GitPath): string {
  const stat = statOf(absoluteOf(repository, path));
  return stat ? [stat.size, stat.mtime?.getTime(), stat.ctime?.getTime(), stat.ino].join() : "";
}

/**
 * When a path last changed. For one that is gone, its folder tells. Deno gives a ctime in whole
 * seconds, so a change that left the mtime alone is put at `slack` milliseconds into its second.
 */
function changeTimes(repository: Repository, slack: number): (path: GitPath) => number {
  function timeOf(path: GitPath): { time: number; moved: boolean } | undefined {
    const { ctime, mtime } = statOf(absoluteOf(repository, path)) ?? {};
    if (!ctime || !mtime) return undefined;
    const moved = Math.floor(mtime.getTime() / 1000) !== Math.floor(ctime.getTime() / 1000);
    return { time: moved ? ctime.getTime() + slack : mtime.getTime(), moved };
  }
  const moves = new Map<GitPath, number>([[".", 0]]);
  // A folder that is moved keeps the times of its files.
  function movedAt(folder: GitPath): number {
    if (!moves.has(folder)) {
      const own = timeOf(folder);
      moves.set(folder, Math.max(own?.moved ? own.time : 0, movedAt(dirname(folder))));
    }
    return moves.get(folder)!;
  }
  return function changedAt(path): number {
    const own = timeOf(path);
    if (own) return Math.max(own.time, movedAt(dirname(path)));
    // Where not even the top can be seen, only an unchanged status will do.
    return path === "." ? 0 : changedAt(dirname(path));
  };
}

export function isSameState(seen: string, { state }: Status): boolean {
  return seen.slice(0, WHOLE_CHARS) === state.slice(0, WHOLE_CHARS);
}

export function baseOf(state: string): string {
  return state.slice(WHOLE_CHARS, WHOLE_CHARS + BASE_CHARS);
}

/** Whether the refs and the index, and the files at these paths, are as they were at `seen`. */
export function stillHolds(
  seen: string,
  repository: Repository,
  status: Status,
  paths: readonly GitPath[],
): boolean {
  if (isSameState(seen, status)) return true;
  if (baseOf(seen) !== baseOf(status.state)) return false;
  const then = parseInt(seen.slice(WHOLE_CHARS + BASE_CHARS), 36);
  const [touched, changedAt] = [new Set(paths), changeTimes(repository, 999)];
  return status.entries.every(({ path, worktree, submodule }) => {
    if (!touched.has(path) || worktree === ".") return true;
    const time = changedAt(path);
    return !submodule && time > 0 && time <= then;
  });
}
