/** Staging, committing, and throwing changes away. */
import { z } from "zod";
import { CallError } from "../../runtime/mod.ts";
import type { GitCall } from "./call.ts";
import { requireFilters, surveyCheckout } from "./checkout.ts";
import { commitWith } from "./commits.ts";
import { gitChange } from "./define.ts";
import { COMMIT_HOOKS } from "./hooks.ts";
import {
  absoluteOf,
  FROM_STDIN,
  gitPath,
  isListed,
  isWithinAny,
  nameSome,
  pathList,
  shownPath,
  statOf,
} from "./paths.ts";
import { commitOf, objectOf } from "./repository.ts";
import { message, paths, revision } from "./schemas.ts";
import { signing } from "./signing.ts";
import { type Entry, isStaged } from "./status.ts";
import { type Changed, changedByReset, hiddenEdits, written } from "./trees.ts";

/** The entries under some paths. Those that the rules hide count only where they are named. */
function entriesUnder(
  given: readonly string[],
  { repository, status, cwd, operation, skipped }: GitCall,
  keep: (entry: Entry) => boolean,
): Entry[] {
  const wanted = given.map((path) => gitPath(repository, cwd, path));
  const found = status.entries.filter((entry) =>
    keep(entry) && isWithinAny(entry.path, wanted) &&
    (wanted.includes(entry.path) || isListed(operation, repository, entry.path))
  );
  const nested = found.map(({ path }) => path).filter((path) => path.endsWith("/"));
  if (nested.length > 0) {
    skipped.add(
      `${nameSome(operation, repository, nested)} is a repository of its own, and is left out`,
    );
  }
  if (found.length > nested.length) return found.filter(({ path }) => !path.endsWith("/"));
  const reason = [...skipped][0] ?? "see git_status, which leaves out what Git ignores";
  throw new CallError("not_found", `there is nothing to do for these paths; ${reason}`);
}

/** Says what unstaging would lose: a version that is in neither a commit nor a file. */
function stagedOnly({ operation, repository }: GitCall, entries: readonly Entry[]): string | false {
  const lost = entries.filter((entry) =>
    isStaged(entry) && entry.index !== "D" && !".U".includes(entry.worktree) && !entry.submodule
  );
  return lost.length > 0 &&
    `the staged version of ${nameSome(operation, repository, lost.map(({ path }) => path))}`;
}

export const stage = gitChange({
  name: "git_stage",
  description: "Stage the changes under these paths, or with `undo` take them out of the index.",
  shape: { paths, undo: z.boolean().optional() },
  async prepare(args, call) {
    const { repository, status } = call;
    const entries = entriesUnder(args.paths, call, args.undo ? isStaged : () => true);
    const chosen = entries.map(({ path }) => path);
    const result = { paths: chosen.slice(0, 200).map((path) => shownPath(repository, path)) };
    if (args.undo) {
      const command = status.head ? ["reset", "-q"] : ["rm", "-qf", "--cached"];
      const options = { input: pathList(chosen), changes: true };
      return {
        reads: chosen,
        destroys: stagedOnly(call, entries),
        perform: () => repository.git([...command, ...FROM_STDIN], options).then(() => result),
      };
    }
    // One that is staged already may be outside a sparse checkout, where it would count as deleted.
    const unstaged = entries.filter(({ worktree }) => worktree !== ".");
    await requireFilters(call, unstaged.filter(({ worktree }) => worktree !== "D"));
    const sizes = unstaged.map(({ path }) => statOf(absoluteOf(repository, path))?.size ?? 0);
    const command = ["update-index", "--add", "--remove", "--replace", "-z", "--stdin"];
    const input = pathList(unstaged.map(({ path }) => path), "");
    return {
      reads: chosen,
      envelope: { readBytes: sizes.reduce((sum, size) => sum + size, 0) },
      perform: () => repository.git(command, { input, changes: true }).then(() => result),
    };
  },
});

export const commit = gitChange({
  name: "git_commit",
  description: "Commit what is staged.",
  shape: { message, amend: z.boolean().optional() },
  async prepare({ message, amend }, call) {
    const { repository, status } = call;
    const staged = status.entries.filter(isStaged);
    if (staged.length === 0 && !amend && !await objectOf(repository, "MERGE_HEAD")) {
      throw new CallError("failed", "nothing is staged; call git_stage first");
    }
    const input = new TextEncoder().encode(message);
    const settings = signing(call, "commit.gpgsign");
    const args = ["commit", "--quiet", "--no-status", "--cleanup=whitespace", "--file=-"];
    return {
      destroys: amend && "the last commit",
      hooks: [...COMMIT_HOOKS, ...amend ? ["post-rewrite"] : []],
      envelope: { writeBytes: input.length },
      summary: staged.map(({ path, index }) => `${index} ${shownPath(repository, path)}`).join(
        "\n",
      ),
      perform: () =>
        commitWith(call, amend ? [...args, "--amend"] : args, {
          replaces: amend && status.head ? [status.head] : [],
          input,
          settings,
        }),
    };
  },
});

export const restore = gitChange({
  name: "git_restore",
  description: "Throw away the unstaged changes under these paths.",
  shape: { paths },
  async prepare(args, call) {
    const entries = entriesUnder(args.paths, call, ({ worktree }) => !".?UA".includes(worktree));
    const changes = entries.map(({ path, mode, object }) =>
      written({ path, mode: mode!, object: object! })
    );
    const options = { input: pathList(entries.map(({ path }) => path)), changes: true };
    return {
      destroys: "unstaged changes",
      checkout: await surveyCheckout(call, changes, { discards: true, dense: true }),
      perform: () =>
        call.repository.git(["restore", "--worktree", ...FROM_STDIN], options).then(() => {}),
    };
  },
});

/** What `git reset --hard` does to the files. */
export async function hardReset(call: GitCall, tree: string): Promise<Changed[]> {
  const { repository, status } = call;
  const dirty = status.entries.filter(({ worktree, submodule }) => worktree !== "." && !submodule);
  const edited = [...dirty.map(({ path }) => path), ...await hiddenEdits(repository)];
  return await changedByReset(repository, tree, edited);
}

export const reset = gitChange({
  name: "git_reset",
  description: "Move the current branch to `ref`. `hard` resets the files too.",
  shape: {
    ref: revision.default("HEAD"),
    mode: z.enum(["soft", "mixed", "hard"]).default("mixed"),
  },
  async prepare({ ref, mode }, call) {
    const { repository, status } = call;
    const commit = await commitOf(repository, ref);
    const summary = `to ${commit}`;
    const perform = () =>
      repository.git(["reset", "--quiet", `--${mode}`, commit, "--"], { changes: true })
        .then(() => ({ commit }));
    if (mode === "hard") {
      const options = { discards: true, trees: [commit] };
      const checkout = await surveyCheckout(call, await hardReset(call, commit), options);
      return { destroys: "all changes that are not committed", checkout, summary, perform };
    }
    const losses = [
      commit !== status.head && "the branch's place",
      mode === "mixed" && stagedOnly(call, status.entries),
      mode === "mixed" && await objectOf(repository, "MERGE_HEAD") && "the merge that is under way",
    ];
    return { destroys: losses.filter(Boolean).join(", and "), summary, perform };
  },
});

export const clean = gitChange({
  name: "git_clean",
  description: "Delete the untracked files under these paths.",
  shape: { paths: paths.default(["."]) },
  prepare(args, call) {
    const chosen = entriesUnder(args.paths, call, ({ index }) => index === "?")
      .map(({ path }) => path);
    return {
      destroys: "untracked files",
      checkout: { files: chosen.map((path) => ({ path, deleted: true })), writeBytes: 0 },
      async perform() {
        // A pathspec cannot spell a name that is not UTF-8, and a wildcard would match others.
        const { code, stderr } = await call.repository.shell(
          "xargs -0 rm -f --",
          [],
          pathList(chosen, ""),
        );
        if (code !== 0) throw new CallError("failed", stderr.slice(0, 4000));
      },
    };
  },
});
