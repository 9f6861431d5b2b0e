/** The workspace's repository: where it is, what its config would run, and its state. */
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { CallError, sha256 } from "../../runtime/mod.ts";
import { statOrNothing } from "../files/locate.ts";
import type { ProviderContext } from "../kit/context.ts";
import { execGit, type ExecOptions, type Ran, type Settings } from "./exec.ts";
import { absoluteOf, fields, type GitPath, type Place } from "./paths.ts";

/** Managed worktrees live here, under the workspace. */
export const WORKTREES = ".libos/worktrees";

export interface Setting {
  /** Whether the repository says it, rather than the user or the system. */
  readonly local: boolean;
  readonly key: string;
  readonly value: string;
}

export interface Repository extends Place {
  readonly commonDir: string;
  readonly config: readonly Setting[];
  /** Never throws for Git's exit code. */
  attempt(args: readonly string[], options?: ExecOptions): Promise<Ran>;
  git(args: readonly string[], options?: ExecOptions): Promise<Ran>;
  /** The output as trimmed text. */
  text(...args: string[]): Promise<string>;
}

export interface Entry {
  readonly path: GitPath;
  /** As `git status --short` has them: `.` is unchanged, `?` untracked, `U` in conflict. */
  readonly index: string;
  readonly worktree: string;
}

export interface Status {
  readonly branch: string | null;
  readonly head: string | null;
  readonly upstream?: string;
  readonly aheadBehind?: string;
  readonly entries: readonly Entry[];
  readonly state: string;
}

const known = new WeakMap<ProviderContext, { top: string; gitDir: string; commonDir: string }>();

export async function openRepository(
  context: ProviderContext,
  worktree?: string,
  signal?: AbortSignal,
): Promise<Repository> {
  const { env, run: { workspace } } = context;
  if (!known.has(context)) {
    const found = await execGit(env, workspace, [
      "rev-parse",
      "--path-format=absolute",
      "--show-toplevel",
      "--git-dir",
      "--git-common-dir",
    ]);
    if (found.code !== 0) {
      throw new CallError(
        "not_found",
        `the workspace is not in a Git work tree (${found.stderr.split("\n")[0]})`,
      );
    }
    const [top, gitDir, commonDir] = found.stdout.toString().split("\n");
    if (!`${workspace}/`.startsWith(`${top}/`)) {
      throw new CallError("denied", "the repository's config points its work tree elsewhere");
    }
    known.set(context, { top, gitDir, commonDir });
  }
  const main = known.get(context)!;
  const top = worktree ? join(workspace, WORKTREES, worktree) : main.top;
  if (worktree && !statOrNothing(top)?.isDirectory) {
    throw new CallError("not_found", `there is no managed worktree ${worktree}`);
  }
  const pinned = [
    `--git-dir=${worktree ? join(main.commonDir, "worktrees", worktree) : main.gitDir}`,
    `--work-tree=${top}`,
  ];
  const listed = await execGit(env, top, [...pinned, "config", "--list", "--show-scope", "-z"], {
    signal,
  });
  if (listed.code !== 0) throw new CallError("failed", listed.stderr);
  const parts = listed.stdout.toString().split("\0");
  const config = parts.flatMap((scope, i): Setting[] => {
    if (i % 2 || scope === "" || scope === "command") return [];
    const [key, value = "true"] = parts[i + 1].split(/\n(.*)/s);
    return [{ local: scope !== "global" && scope !== "system", key, value }];
  });
  if (config.some(({ key }) => key.includes("\ufffd"))) {
    throw new CallError(
      "denied",
      "the repository's config has a key that is not UTF-8, so it cannot be made safe",
    );
  }
  const inert = disarm(config);
  const attempt: Repository["attempt"] = (args, options) =>
    execGit(env, top, [...pinned, ...args], {
      signal,
      ...options,
      settings: [...inert, ...options?.settings ?? []],
    });
  const git: Repository["git"] = async (args, options) => {
    const ran = await attempt(args, options);
    if (ran.code === 0) return ran;
    // Killed halfway, it may have done anything.
    if (ran.code > 129) throw new CallError("timeout", `git ${args[0]} was stopped`, "unknown");
    throw new CallError(
      "failed",
      `git ${args[0]}: ${(ran.stderr || ran.stdout.toString()).slice(0, 4000)}`,
    );
  };
  return {
    top,
    workspace,
    commonDir: main.commonDir,
    config,
    attempt,
    git,
    text: async (...args) => (await git(args)).stdout.toString().trim(),
  };
}

/** Settings that take the place of every program which the config names for files. */
function disarm(config: readonly Setting[]): Settings {
  return config.flatMap(({ key }): Settings => {
    const filter = /^(filter\..+)\.(clean|smudge|process|required)$/s.exec(key)?.[1];
    if (filter) {
      return [[key, key.endsWith("required") ? "false" : ""], [`${filter}.required`, "false"]];
    }
    if (/^merge\..+\.driver$/s.test(key)) return [[key, "git merge-file %A %O %B"]];
    if (/^diff\..+\.(textconv|command)$/s.test(key)) return [[key, "cat"]];
    if (/^hook\..+\.command$/s.test(key)) return [[key, "true"]];
    return /^(branch\..+\.mergeoptions|pull\.twohead|trailer\..+\.(cmd|command))$/s.test(key)
      ? [[key, key === "pull.twohead" ? "ort" : ""]]
      : [];
  });
}

/** The status, with a token that changes with the refs, the index, the config and every changed file. */
export async function statusOf(repository: Repository): Promise<Status> {
  const [status, refs] = await Promise.all([
    repository.git([
      "status",
      "--porcelain=v2",
      "-z",
      "--branch",
      "--untracked-files=all",
      "--no-renames",
      "--ignore-submodules=all",
    ]),
    repository.git(["for-each-ref", "--format=%(objectname) %(refname) %(worktreepath)"]),
  ]);
  if (status.cut) {
    throw new CallError(
      "failed",
      "the status is too large; ignore what does not belong in the repository",
    );
  }
  const headers = new Map<string, string>();
  const entries: Entry[] = [];
  for (const line of fields(status.stdout)) {
    const words = line.split(" ");
    if (words[0] === "#") {
      headers.set(words[1], Buffer.from(words.slice(2).join(" "), "latin1").toString());
    } else if (words[0] === "?") entries.push({ path: line.slice(2), index: "?", worktree: "?" });
    else if (words[0] === "u") {
      entries.push({ path: words.slice(10).join(" "), index: "U", worktree: "U" });
    } else {entries.push({
        path: words.slice(8).join(" "),
        index: words[1][0],
        worktree: words[1][1],
      });}
  }
  const own = entries.filter(({ path }) => !`/${path}`.includes(`/${WORKTREES}/`));
  const stamps = own.map(({ path }) => stampOf(absoluteOf(repository, path)));
  const [branch, head] = [headers.get("branch.head")!, headers.get("branch.oid")!];
  return {
    branch: branch === "(detached)" ? null : branch,
    head: head === "(initial)" ? null : head,
    upstream: headers.get("branch.upstream"),
    aheadBehind: headers.get("branch.ab"),
    entries: own,
    state: sha256(
      JSON.stringify([
        repository.top,
        repository.config,
        stamps,
        sha256(status.stdout),
        sha256(refs.stdout),
      ]),
    ).slice(0, 16),
  };
}

function stampOf(path: string): string {
  try {
    const { size, mtime, ctime, ino } = Deno.lstatSync(path);
    return [size, mtime?.getTime(), ctime?.getTime(), ino].join();
  } catch {
    return "";
  }
}

/** The commit that a name stands for. */
export async function commitOf(repository: Repository, name: string): Promise<string> {
  const { code, stdout } = await repository.attempt([
    "rev-parse",
    "--verify",
    "--quiet",
    "--end-of-options",
    `${name}^{commit}`,
  ]);
  if (code === 0) return stdout.toString().trim();
  throw new CallError("not_found", `there is no commit, branch or tag ${name}`);
}

export interface Changed {
  readonly path: GitPath;
  readonly deleted: boolean;
}

/** What `git diff` with these arguments would touch. */
export async function changedBy(repository: Repository, ...range: string[]): Promise<Changed[]> {
  const parts = fields(
    (await repository.git([
      "diff",
      "--name-status",
      "-z",
      "--no-renames",
      "--no-ext-diff",
      "--ignore-submodules=all",
      ...range,
      "--",
    ])).stdout,
  );
  return parts.flatMap((status, i) =>
    i % 2 ? [] : [{ path: parts[i + 1], deleted: status === "D" }]
  );
}

export function emptyTree(repository: Repository): Promise<string> {
  return repository.text("hash-object", "-t", "tree", "/dev/null");
}
