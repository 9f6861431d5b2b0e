/** Changes to the index, the refs and the work tree. */
import { z } from "zod";
import { CallError, join } from "../../runtime/mod.ts";
import {
  type GitCall,
  gitChange,
  message,
  paths,
  type Prepared,
  refName,
  revision,
} from "./define.ts";
import { commitLabels, commitsIn, labelCommits, pathsIn } from "./labels.ts";
import {
  fields,
  FROM_STDIN,
  gitPath,
  isListed,
  isWithinAny,
  pathList,
  pathspec,
  shownPath,
} from "./paths.ts";
import { type Changed, changedBy, commitOf, type Entry, statusOf } from "./repository.ts";

const KEPT = { kept: true };

/** The entries under some paths. Those that the rules hide count only where they are named. */
function entriesUnder(
  given: readonly string[],
  { repository, status, cwd, operation }: GitCall,
  keep: (entry: Entry) => boolean,
): Entry[] {
  const wanted = given.map((path) => gitPath(repository, cwd, path));
  const found = status.entries.filter((entry) =>
    keep(entry) && isWithinAny(entry.path, wanted) && !entry.path.endsWith("/") &&
    (wanted.includes(entry.path) || isListed(operation, repository, entry.path))
  );
  if (found.length > 0) return found;
  throw new CallError("not_found", "there is nothing to do for these paths; see git_status");
}

/** The files that differ from HEAD, as what putting them back would do. */
function dirtyFiles({ status }: GitCall): Changed[] {
  return status.entries.filter(({ index }) => index !== "?").map(({ path, index }) => ({
    path,
    deleted: index === "A",
  }));
}

/** Runs something that makes commits or stops at a conflict. New commits keep the labels of those that they replace. */
async function weave(
  call: GitCall,
  args: readonly string[],
  sources: readonly string[] = [],
  input?: Uint8Array,
): Promise<object> {
  const { repository, operation, status } = call;
  const label = [...(await commitLabels(operation, sources)).values()].reduce(
    join,
    operation.label,
  );
  const before =
    (await repository.text("for-each-ref", "--format=^%(objectname)", "refs/heads", "refs/remotes"))
      .split("\n").filter(Boolean);
  const failed = await repository.git(args, { ...KEPT, input }).then(
    () => undefined,
    (error) => error,
  );
  const after = await statusOf(repository);
  if (after.head) {
    await labelCommits(
      operation,
      await commitsIn(repository, after.head, ...status.head ? [`^${status.head}`] : [], ...before),
      label,
    );
  }
  const conflicts = after.entries.filter(({ index }) => index === "U").map(({ path }) =>
    shownPath(repository, path)
  );
  if (failed?.outcome === "failed" && conflicts.length > 0) {
    const way = args[0] === "rebase"
      ? 'git_rebase with action "continue", or "abort"'
      : args[0] === "stash"
      ? "nothing more"
      : 'git_commit; or git_merge with "abort"';
    throw new CallError(
      "conflict",
      `there are conflicts in ${
        conflicts.slice(0, 50).join(", ")
      }. Edit and stage each, then ${way}. The state is now ${after.state}`,
    );
  }
  if (failed) throw failed;
  return { commit: after.head };
}

/** Merges a commit into the current branch. */
export async function mergeOf(
  call: GitCall,
  commit: string,
  title: string,
  fastForward = false,
): Promise<Prepared> {
  const { repository } = call;
  const flags = [
    "--no-edit",
    "--no-overwrite-ignore",
    "--no-verify-signatures",
    "-Xno-renames",
    ...fastForward ? ["--ff-only"] : [],
  ];
  return {
    files: await changedBy(repository, `HEAD...${commit}`),
    perform: () => weave(call, ["merge", ...flags, `--message=${title}`, commit]),
  };
}

export const CHANGES = [
  gitChange({
    name: "git_stage",
    description: "Stage the changes under these paths, or with `undo` take them out of the index.",
    shape: { paths, undo: z.boolean().optional() },
    prepare(args, call) {
      const { repository, status } = call;
      const chosen = entriesUnder(
        args.paths,
        call,
        ({ index, worktree }) =>
          args.undo ? !".?".includes(index) : worktree !== "." || index !== ".",
      ).map(({ path }) => path);
      const command = !args.undo
        ? ["update-index", "--add", "--remove", "--replace", "-z", "--stdin"]
        : [...status.head ? ["reset", "-q"] : ["rm", "-qf", "--cached"], ...FROM_STDIN];
      return {
        reads: chosen,
        async perform() {
          await repository.git(command, { input: pathList(chosen, args.undo ? undefined : "") });
          return { paths: chosen.slice(0, 200).map((path) => shownPath(repository, path)) };
        },
      };
    },
  }),
  gitChange({
    name: "git_commit",
    description: "Commit what is staged.",
    shape: { message, amend: z.boolean().optional() },
    prepare: ({ message, amend }, call) => ({
      destroys: amend && "the last commit",
      summary: call.status.entries.filter(({ index }) => !".?".includes(index)).map((
        { path, index },
      ) => `${index} ${shownPath(call.repository, path)}`).join("\n"),
      perform: () =>
        weave(
          call,
          [
            "commit",
            "--quiet",
            "--no-verify",
            "--no-status",
            "--cleanup=whitespace",
            "--file=-",
            ...amend ? ["--amend"] : [],
          ],
          amend ? [call.status.head ?? ""] : [],
          new TextEncoder().encode(message),
        ),
    }),
  }),
  ...(["branch", "tag"] as const).map((kind) =>
    gitChange({
      name: `git_${kind}`,
      description: `Make a ${kind} at \`from\` or HEAD, or delete one.`,
      shape: { name: refName, from: revision.default("HEAD"), delete: z.boolean().optional() },
      async prepare(args, { repository }) {
        const command = args.delete
          ? [kind, kind === "tag" ? "-d" : "-D", args.name]
          : [kind, args.name, await commitOf(repository, args.from)];
        return {
          destroys: args.delete && `the ${kind} ${args.name}`,
          perform: () => repository.git(command, KEPT).then(() => ({ [kind]: args.name })),
        };
      },
    })
  ),
  gitChange({
    name: "git_switch",
    description: "Switch to a branch. With `create`, make it at HEAD first.",
    shape: { branch: refName, create: z.boolean().optional() },
    prepare: async ({ branch, create }, { repository }) => ({
      files: create
        ? []
        : await changedBy(repository, "HEAD", await commitOf(repository, `refs/heads/${branch}`)),
      perform: () =>
        repository.git([
          "switch",
          "--quiet",
          "--no-guess",
          "--no-overwrite-ignore",
          ...create ? ["-c"] : [],
          branch,
        ], KEPT).then(() => ({ branch })),
    }),
  }),
  gitChange({
    name: "git_stash",
    description: "Put changes to tracked files aside, or apply, pop or drop a stash.",
    shape: {
      action: z.enum(["push", "apply", "pop", "drop"]).default("push"),
      index: z.number().int().min(0).default(0),
    },
    async prepare({ action, index }, call) {
      const { repository } = call;
      if (action === "push") {
        return {
          files: dirtyFiles(call),
          perform: () => repository.git(["stash", "push", "--quiet"], KEPT).then(() => {}),
        };
      }
      const name = `stash@{${index}}`;
      const commit = await commitOf(repository, name);
      const untracked = await repository.attempt([
        "ls-tree",
        "-r",
        "-z",
        "--name-only",
        `${commit}^3`,
      ]);
      return {
        destroys: action === "drop" && `the stash ${index}`,
        files: action === "drop" ? [] : [
          ...await changedBy(repository, `${commit}^`, commit),
          ...fields(untracked.stdout).map((path) => ({ path, deleted: false })),
        ],
        perform: () => weave(call, ["stash", action, "--quiet", name]),
      };
    },
  }),
  gitChange({
    name: "git_merge",
    description: "Merge `ref` into the current branch, or `abort` a merge that has conflicts.",
    shape: { ref: revision.optional(), abort: z.boolean().optional() },
    async prepare({ ref, abort }, call) {
      if (abort) {
        return {
          files: dirtyFiles(call),
          perform: () => weave(call, ["merge", "--abort"]),
        };
      }
      if (!ref) throw new CallError("invalid_arguments", "give `ref`, or `abort`");
      return await mergeOf(call, await commitOf(call.repository, ref), `Merge ${ref}`);
    },
  }),
  gitChange({
    name: "git_rebase",
    description: "Replay the current branch on `onto`, or continue or abort after a conflict.",
    shape: { onto: revision.optional(), action: z.enum(["continue", "abort"]).optional() },
    async prepare({ onto, action }, call) {
      const { repository } = call;
      if (!onto && !action) throw new CallError("invalid_arguments", "give `onto`, or an `action`");
      const base = await commitOf(repository, action ? "HEAD" : onto!);
      const tip = await commitOf(repository, action ? "ORIG_HEAD" : "HEAD");
      // A rebase that someone else began may have commands in its list.
      if (action === "continue") await refuseScripted(call);
      const replayed = (await pathsIn(repository, `${base}..${tip}`)).map((path) => ({
        path,
        deleted: false,
      }));
      const sources = await commitsIn(repository, `${base}..${tip}`);
      return {
        destroys: !action && "the commits that it replays",
        files: [
          ...action === "abort" ? dirtyFiles(call) : [],
          ...await changedBy(repository, base, tip),
          ...await changedBy(repository, tip, base),
          ...replayed,
        ],
        perform: () =>
          weave(
            call,
            action
              ? ["rebase", `--${action}`]
              : ["rebase", "--quiet", "--merge", "-Xno-renames", base],
            sources,
          ),
      };
    },
  }),
  gitChange({
    name: "git_restore",
    description: "Throw away the unstaged changes under these paths.",
    shape: { paths },
    prepare(args, call) {
      const chosen = entriesUnder(args.paths, call, ({ worktree }) => !".?U".includes(worktree))
        .map(({ path }) => path);
      return {
        destroys: "unstaged changes",
        files: chosen.map((path) => ({ path, deleted: false })),
        perform: () =>
          call.repository.git(["restore", "--worktree", ...FROM_STDIN], {
            input: pathList(chosen),
          }).then(() => {}),
      };
    },
  }),
  gitChange({
    name: "git_reset",
    description: "Move the current branch to `ref`. `hard` resets the files too.",
    shape: {
      ref: revision.default("HEAD"),
      mode: z.enum(["soft", "mixed", "hard"]).default("mixed"),
    },
    async prepare({ ref, mode }, call) {
      const { repository, status } = call;
      const commit = await commitOf(repository, ref);
      return {
        destroys: mode === "hard"
          ? "all changes that are not committed"
          : commit !== status.head && "the branch's place",
        files: mode === "hard"
          ? [...dirtyFiles(call), ...await changedBy(repository, "HEAD", commit)]
          : [],
        perform: () =>
          repository.git(["reset", "--quiet", `--${mode}`, commit, "--"], KEPT).then(() => ({
            commit,
          })),
      };
    },
  }),
  gitChange({
    name: "git_clean",
    description: "Delete the untracked files under these paths.",
    shape: { paths: paths.default(["."]) },
    prepare(args, call) {
      const chosen = entriesUnder(args.paths, call, ({ index }) => index === "?").map((
        { path },
      ) => path);
      return {
        destroys: "untracked files",
        files: chosen.map((path) => ({ path, deleted: true })),
        async perform() {
          for (let start = 0; start < chosen.length; start += 500) {
            await call.repository.git([
              "clean",
              "-fq",
              "--",
              ...chosen.slice(start, start + 500).map(pathspec),
            ], KEPT);
          }
        },
      };
    },
  }),
];

async function refuseScripted({ repository }: GitCall): Promise<void> {
  const folder = await repository.text(
    "rev-parse",
    "--path-format=absolute",
    "--git-path",
    "rebase-merge",
  );
  const read = (name: string): Promise<string> =>
    Deno.readTextFile(`${folder}/${name}`).catch((error) =>
      error instanceof Deno.errors.NotFound ? "" : Promise.reject(error)
    );
  const plain = (await read("git-rebase-todo")).split("\n").every((line) =>
    /^(pick |#|$)/.test(line)
  );
  if (!plain || !/^(ort|recursive|)$/.test((await read("strategy")).trim())) {
    throw new CallError(
      "denied",
      "this rebase has steps other than picking commits, and they could run programs",
    );
  }
}
