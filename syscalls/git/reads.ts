import { isUtf8 } from "node:buffer";
import { z } from "zod";
import { CallError, isGuarded } from "../../runtime/mod.ts";
import { requireText } from "../files/read.ts";
import { isOpenTo } from "../memory/objects.ts";
import { decodeFile } from "../kit/text.ts";
import { type GitCall, gitRead, paths, revision } from "./define.ts";
import { commitLabels, pathLabels } from "./labels.ts";
import {
  absoluteOf,
  type GitPath,
  gitPath,
  isListed,
  isWithinAny,
  needOn,
  pathspec,
  shownPath,
} from "./paths.ts";
import { changedBy, commitOf, emptyTree } from "./repository.ts";

const ENTRIES = 1000;
const DIFF_FILES = 1000;
const DIFF_BYTES = 4 * 1024 * 1024;
const SHOWN_CHARS = 45_000;
const WORDS: Record<string, string> = {
  M: "modified",
  A: "added",
  D: "deleted",
  T: "retyped",
  U: "conflicted",
};
const COMMIT_FORMAT = "--format=%H%x00%an <%ae>%x00%aI%x00%B%x00";

export const diffShape = {
  staged: z.boolean().optional().describe("The index, not the work tree."),
  from: revision.optional(),
  to: revision.optional(),
  paths: paths.optional(),
};

export async function rangeOf(
  { staged, from, to }: z.infer<z.ZodObject<typeof diffShape>>,
  { repository }: GitCall,
): Promise<string[]> {
  const ends = await Promise.all(
    [from ?? (to && "HEAD"), to].flatMap((name) => name ? commitOf(repository, name) : []),
  );
  return [...staged && !to ? ["--cached"] : [], ...ends];
}

/** Of the files that a range touches, those that the caller may read. Labelled ones only if named. */
export async function readableIn(
  range: readonly string[],
  given: readonly string[] | undefined,
  call: GitCall,
): Promise<{ files: GitPath[]; hidden: number }> {
  const { repository, operation, cwd } = call;
  const wanted = (given ?? []).map((path) => gitPath(repository, cwd, path));
  const touched = [...new Set((await changedBy(repository, ...range)).map(({ path }) => path))]
    .filter((path) => wanted.length === 0 || isWithinAny(path, wanted));
  const labelOf = await pathLabels(repository, operation);
  const allowed = touched.filter((path) =>
    operation.permits(needOn(repository, path, "read")) === "allow" &&
    (isOpenTo(operation, labelOf(path)) || wanted.includes(path))
  );
  // A pathspec matches all under it too, so a file that has become a folder could show what is hidden there.
  const hidden = [...new Set(touched).difference(new Set(allowed))];
  const files = allowed.filter((path) => !hidden.some((other) => other.startsWith(`${path}/`)));
  return { files, hidden: touched.length - files.length };
}

export async function diffOf(
  range: readonly string[],
  files: readonly GitPath[],
  { repository, operation }: GitCall,
  ...flags: string[]
): Promise<{ text: string; cut: boolean; exact: boolean }> {
  if (files.length === 0) return { text: "", cut: false, exact: true };
  const args = [
    "diff",
    "--no-ext-diff",
    "--no-textconv",
    "--no-renames",
    "--ignore-submodules=all",
    ...flags,
    ...range,
    "--",
    ...files.slice(0, DIFF_FILES).map(pathspec),
  ];
  const { stdout, cut } = await repository.git(args, { maxBytes: DIFF_BYTES });
  const labelOf = await pathLabels(repository, operation);
  for (const path of files) {
    operation.taint(
      labelOf(path),
      isGuarded(labelOf(path))
        ? { resource: needOn(repository, path, "read").resource, version: range.join() }
        : undefined,
    );
  }
  return {
    text: decodeFile(stdout)?.text ?? stdout.toString(),
    cut: cut || files.length > DIFF_FILES,
    exact: isUtf8(stdout),
  };
}

async function shownDiff(
  range: readonly string[],
  given: readonly string[] | undefined,
  call: GitCall,
): Promise<object> {
  const { files, hidden } = await readableIn(range, given, call);
  const { text, cut } = await diffOf(range, files, call);
  return {
    diff: bounded(text, call),
    ...cut && { cut: "It is too large to give whole; name fewer paths." },
    ...hidden > 0 && { filesNotShown: hidden },
  };
}

function bounded(text: string, { operation }: GitCall): string {
  if (text.length <= SHOWN_CHARS || operation.origin === "nested") return text;
  return `${text.slice(0, SHOWN_CHARS).toWellFormed()}\n[Cut. More is in Object ${
    operation.keep(text)
  }; or name fewer paths.]`;
}

async function commitsOf({ repository, operation }: GitCall, ...args: string[]): Promise<object[]> {
  const parts = (await repository.git(["log", COMMIT_FORMAT, "--no-notes", ...args])).stdout
    .toString().split("\0");
  const rows = parts.flatMap((commit, i) =>
    i % 4 || !commit.trim() ? [] : [{
      commit: commit.trim(),
      author: parts[i + 1],
      date: parts[i + 2],
      message: parts[i + 3].trim().slice(0, 2000),
    }]
  );
  const labels = await commitLabels(operation, rows.map(({ commit }) => commit));
  return rows.map((row) => {
    const label = labels.get(row.commit);
    if (label && !isOpenTo(operation, label)) {
      return { ...row, message: "[withheld: it is labelled]" };
    }
    if (label) operation.taint(label);
    return row;
  });
}

async function readable(given: string, { repository, operation, cwd }: GitCall): Promise<GitPath> {
  const path = gitPath(repository, cwd, given);
  if (operation.permits(needOn(repository, path, "read")) !== "allow") {
    throw new CallError("denied", `no rule allows reading ${given}`);
  }
  operation.taint((await pathLabels(repository, operation))(path));
  return path;
}

export const READS = [
  gitRead(
    "git_status",
    "The branch, and what is staged, changed, untracked or in conflict.",
    {},
    (_, { repository, status, operation }) => {
      const { branch, head, upstream, aheadBehind } = status;
      const entries = status.entries.filter(({ path }) => isListed(operation, repository, path));
      const files = entries.slice(0, ENTRIES).map(({ path, index, worktree }) => ({
        path: shownPath(repository, path),
        ...index === "?"
          ? { untracked: true }
          : { staged: WORDS[index], unstaged: WORDS[worktree] },
      }));
      return {
        branch,
        head,
        upstream,
        aheadBehind,
        files,
        ...entries.length > ENTRIES && { more: entries.length - ENTRIES },
      };
    },
  ),
  gitRead(
    "git_diff",
    "Changes in the work tree, in the index, or between commits.",
    diffShape,
    async (args, call) => shownDiff(await rangeOf(args, call), args.paths, call),
  ),
  gitRead(
    "git_log",
    "Commits, newest first.",
    {
      ref: revision.optional(),
      path: z.string().optional(),
      limit: z.number().int().min(1).max(200).default(20),
      offset: z.number().int().min(0).default(0),
    },
    async ({ ref, path, limit, offset }, call) => {
      if (!ref && !call.status.head) return { commits: [] };
      const only = path === undefined ? [] : [pathspec(await readable(path, call))];
      return {
        commits: await commitsOf(
          call,
          `--max-count=${limit}`,
          `--skip=${offset}`,
          await commitOf(call.repository, ref ?? "HEAD"),
          "--",
          ...only,
        ),
      };
    },
  ),
  gitRead("git_show", "A commit with its changes, or with `path` a file as it was then.", {
    ref: revision.default("HEAD"),
    path: z.string().optional(),
  }, async ({ ref, path }, call) => {
    const { repository } = call;
    const commit = await commitOf(repository, ref);
    if (path === undefined) {
      const parent = await commitOf(repository, `${commit}^`).catch(() => emptyTree(repository));
      return {
        ...(await commitsOf(call, "--max-count=1", commit, "--"))[0],
        ...await shownDiff([parent, commit], undefined, call),
      };
    }
    const input = Uint8Array.from(
      `${commit}:${await readable(path, call)}\0`,
      (byte) => byte.charCodeAt(0),
    );
    const [blob, type] = (await repository.git(["cat-file", "--batch-check", "-z"], { input }))
      .stdout.toString().split(" ");
    if (type !== "blob" || !/^[\da-f]+$/.test(blob)) {
      throw new CallError("not_found", `${ref} has no file ${path}`);
    }
    return {
      content: bounded(
        requireText((await repository.git(["cat-file", "blob", blob])).stdout, path).text,
        call,
      ),
    };
  }),
  gitRead("git_blame", "Who last changed each line of a file.", {
    path: z.string(),
    ref: revision.default("HEAD"),
  }, async ({ path, ref }, call) => {
    const { repository } = call;
    const file = absoluteOf(repository, await readable(path, call));
    const args = [
      "blame",
      "--no-textconv",
      "--ignore-revs-file=",
      "--date=short",
      await commitOf(repository, ref),
      "--",
      file,
    ];
    return {
      content: bounded(
        (await repository.git(args, { maxBytes: DIFF_BYTES })).stdout.toString(),
        call,
      ),
    };
  }),
  gitRead(
    "git_refs",
    "Branches, tags, stashes, remotes and worktrees.",
    {},
    async (_, { repository }) => {
      const lines = async (...args: string[]): Promise<string[]> =>
        (await repository.text(...args)).split("\n").filter(Boolean).slice(0, ENTRIES);
      const refs = (await lines("for-each-ref", "--format=%(refname) %(objectname)")).map((line) =>
        line.split(" ")
      );
      return {
        refs: refs.map(([name, commit]) => ({ name, commit })),
        stashes: await lines("stash", "list", "--format=%gd %H"),
        remotes: await lines("remote"),
        worktrees: (await lines("worktree", "list", "--porcelain")).flatMap((line) =>
          /\/\.libos\/worktrees\/([\w-]+)$/.exec(line)?.[1] ?? []
        ),
      };
    },
  ),
];
