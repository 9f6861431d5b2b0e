/** The Tools that only look. */
import { Buffer } from "node:buffer";
import { z } from "zod";
import { CallError } from "../../runtime/mod.ts";
import { followLinks } from "../files/locate.ts";
import { requireText } from "../files/read.ts";
import { isOpenTo } from "../memory/objects.ts";
import type { GitCall } from "./call.ts";
import { valuesOf } from "./config.ts";
import { gitRead } from "./define.ts";
import {
  DIFF_BYTES,
  diffOf,
  diffShape,
  noteDiffDrivers,
  noteFilters,
  rangeOf,
  readableIn,
} from "./diffs.ts";
import { commitLabels, pathLabels } from "./labels.ts";
import { overBudget } from "./meter.ts";
import {
  absoluteOf,
  type GitPath,
  gitPath,
  isListed,
  mayRead,
  pathList,
  pathspec,
  shownPath,
  statOf,
} from "./paths.ts";
import { commitOf, emptyTree, linesOf, objectOf } from "./repository.ts";
import { revision } from "./schemas.ts";
import type { Entry } from "./status.ts";

const ENTRIES = 1000;
const FILE_BYTES = 64 * 1024 * 1024;
const SHOWN_CHARS = 45_000;
const WORDS: Record<string, string> = {
  M: "modified",
  A: "added",
  D: "deleted",
  T: "retyped",
  U: "conflicted",
};
const COMMIT_FORMAT = "--format=%H%x00%aN <%aE>%x00%aI%x00%B%x00";

async function shownDiff(
  range: readonly string[],
  given: readonly string[] | undefined,
  call: GitCall,
): Promise<object> {
  const { files, hidden } = await readableIn(range, given, call);
  const { text, cut } = await diffOf(range, files, call);
  await noteDiffDrivers(call, files);
  return {
    diff: bounded(text, call),
    ...cut && { cut: "It is too large to give whole; name fewer paths." },
    ...hidden > 0 && { filesNotShown: hidden },
  };
}

function bounded(text: string, { operation, meter }: GitCall): string {
  if (text.length <= SHOWN_CHARS || operation.origin === "nested") return text;
  const [bytes, left] = [Buffer.byteLength(text), meter.left("readBytes")];
  if (bytes > left) throw overBudget("readBytes", left, bytes);
  meter.spend("readBytes", Buffer.byteLength(text.slice(SHOWN_CHARS)));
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

/** `commits` are those whose content of the file will be shown. */
async function readable(
  given: string,
  { repository, operation, cwd }: GitCall,
  ...commits: string[]
): Promise<GitPath> {
  const path = gitPath(repository, cwd, given);
  if (!mayRead(operation, repository, path)) {
    throw new CallError("denied", `no rule allows reading ${given}`);
  }
  operation.taint((await pathLabels(repository, operation, { paths: [path], commits }))(path));
  return path;
}

function describe({ repository }: GitCall, { path, index, worktree, submodule }: Entry): object {
  const shown = shownPath(repository, path);
  if (index === "?") return { path: shown, untracked: true };
  return {
    path: shown,
    staged: WORDS[index],
    unstaged: WORDS[worktree],
    ...submodule && { submodule },
  };
}

export const status = gitRead({
  name: "git_status",
  description: "The branch, and what is staged, changed, untracked or in conflict.",
  shape: {},
  async read(_, call) {
    const { repository, operation } = call;
    const { branch, head, upstream, aheadBehind } = call.status;
    const entries = call.status.entries.filter(({ path }) => isListed(operation, repository, path));
    const shown = entries.slice(0, ENTRIES);
    await noteFilters(
      call,
      shown.filter(({ worktree }) => worktree === "M").map(({ path }) => path),
    );
    if (repository.config.some(({ key }) => /^submodule\..+\.url$/s.test(key))) {
      call.skipped.add(
        "a submodule shows when its commit changes; edits inside it are not looked at",
      );
    }
    return {
      branch,
      head,
      upstream,
      aheadBehind,
      files: shown.map((entry) => describe(call, entry)),
      ...entries.length > ENTRIES && { more: entries.length - ENTRIES },
    };
  },
});

export const diff = gitRead({
  name: "git_diff",
  description: "Changes in the work tree, in the index, or between commits.",
  shape: diffShape,
  read: async (args, call) => shownDiff(await rangeOf(args, call), args.paths, call),
});

export const log = gitRead({
  name: "git_log",
  description: "Commits, newest first.",
  shape: {
    ref: revision.optional(),
    path: z.string().optional(),
    limit: z.number().int().min(1).max(200).default(20),
    offset: z.number().int().min(0).default(0),
  },
  async read({ ref, path, limit, offset }, call) {
    if (!ref && !call.status.head) return { commits: [] };
    const only = path === undefined ? [] : [pathspec(await readable(path, call))];
    const from = await commitOf(call.repository, ref ?? "HEAD");
    return {
      commits: await commitsOf(
        call,
        `--max-count=${limit}`,
        `--skip=${offset}`,
        from,
        "--",
        ...only,
      ),
    };
  },
});

export const show = gitRead({
  name: "git_show",
  description: "A commit with its changes, or with `path` a file as it was then.",
  shape: { ref: revision.default("HEAD"), path: z.string().optional() },
  async read({ ref, path }, call) {
    const { repository, meter } = call;
    const commit = await commitOf(repository, ref);
    if (path === undefined) {
      const parent = await objectOf(repository, `${commit}^`) ?? await emptyTree(repository);
      return {
        ...(await commitsOf(call, "--max-count=1", commit, "--"))[0],
        ...await shownDiff([parent, commit], undefined, call),
      };
    }
    const input = pathList([await readable(path, call, commit)], `${commit}:`);
    const found = await repository.git(["cat-file", "--batch-check", "-z"], { input });
    const [, blob, size] = /^([\da-f]+) blob (\d+)\n$/.exec(found.stdout.toString()) ?? [];
    if (!blob) throw new CallError("not_found", `${ref} has no file ${path}`);
    const left = meter.left("readBytes");
    if (Number(size) > left) throw overBudget("readBytes", left, Number(size));
    if (Number(size) > FILE_BYTES) {
      throw new CallError("failed", `${path} has ${size} bytes, and the limit is ${FILE_BYTES}`);
    }
    const { stdout } = await repository.git(["cat-file", "blob", blob]);
    return { content: bounded(requireText(stdout, path).text, call) };
  },
});

/** The files of commits to pass over that the config names, as far as the caller may read them. */
function ignoredRevisions({ repository, operation, skipped }: GitCall): string[] {
  return valuesOf(repository.config, "blame.ignorerevsfile").filter(Boolean).flatMap((name) => {
    const path = Buffer.from(name).toString("latin1");
    const file = absoluteOf(repository, path);
    if (
      mayRead(operation, repository, path) && statOf(file)?.isFile && followLinks(file) === file
    ) {
      return [`--ignore-revs-file=${file}`];
    }
    skipped.add(`blame.ignoreRevsFile is not used, since ${name} cannot be read`);
    return [];
  });
}

export const blame = gitRead({
  name: "git_blame",
  description: "Who last changed each line of a file.",
  shape: { path: z.string(), ref: revision.default("HEAD") },
  async read({ path, ref }, call) {
    const { repository } = call;
    const commit = await commitOf(repository, ref);
    const file = absoluteOf(repository, await readable(path, call, commit));
    const args = [
      "blame",
      "--no-textconv",
      "--no-ignore-revs-file",
      ...ignoredRevisions(call),
      "--date=short",
      commit,
      "--",
      file,
    ];
    const { stdout, cut } = await repository.git(args, { maxBytes: DIFF_BYTES });
    return {
      content: bounded(stdout.toString(), call),
      ...cut && { cut: "It is too large to give whole." },
    };
  },
});

export const refs = gitRead({
  name: "git_refs",
  description: "Branches, tags, stashes, remotes and worktrees.",
  shape: {},
  async read(_, { repository }) {
    const lines = async (...args: string[]): Promise<string[]> =>
      linesOf(await repository.text(...args));
    const all = await lines("for-each-ref", "--format=%(refname) %(objectname)");
    return {
      refs: all.slice(0, ENTRIES).map((line) => {
        const [name, commit] = line.split(" ");
        return { name, commit };
      }),
      ...all.length > ENTRIES && { more: all.length - ENTRIES },
      stashes: (await lines("stash", "list", "--format=%gd %H")).slice(0, ENTRIES),
      remotes: await lines("remote"),
      worktrees: (await lines("worktree", "list", "--porcelain")).flatMap((line) =>
        /\/\.libos\/worktrees\/([\w-]+)$/.exec(line)?.[1] ?? []
      ),
    };
  },
});
