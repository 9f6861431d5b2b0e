/** Merges, and giving one up. */
import { z } from "zod";
import { CallError } from "../../runtime/mod.ts";
import type { GitCall } from "./call.ts";
import { surveyCheckout } from "./checkout.ts";
import { commitWith } from "./commits.ts";
import { isOn, valueOf } from "./config.ts";
import { gitChange, type Prepared } from "./define.ts";
import { type GitPath, nameSome } from "./paths.ts";
import { rehearse } from "./rehearsal.ts";
import { commitOf, emptyTree, objectOf } from "./repository.ts";
import { refName, revision } from "./schemas.ts";
import { signing } from "./signing.ts";
import { isStaged } from "./status.ts";
import { changedBetween, changedBy, changedByReset } from "./trees.ts";

const PLAIN_OPTION =
  /^(--(no-)?(ff|commit|squash|log(=\d+)?|signoff|stat|edit)|--ff-only|-n|-X[\w=-]+|--strategy-option=[\w=-]+)$/;
const HOOKS = ["pre-merge-commit", "prepare-commit-msg", "commit-msg", "post-merge"];

/** The options that the config gives merges into this branch. Others could name a program. */
function configuredOptions({ repository: { config }, status }: GitCall): string[] {
  const key = `branch.${status.branch}.mergeoptions`;
  const options = (valueOf(config, key) ?? "").split(/\s+/).filter(Boolean);
  const other = options.find((option) => !PLAIN_OPTION.test(option));
  if (other) throw new CallError("denied", `${key} has ${other}, which libos cannot honour`);
  return options;
}

export function requirePlainStrategy({ repository }: GitCall): void {
  const strategy = valueOf(repository.config, "pull.twohead") ?? "ort";
  if (/^(ort|recursive)$/.test(strategy)) return;
  throw new CallError("denied", `pull.twohead names the strategy ${strategy}; libos has only ort`);
}

/** Refuses uncommitted changes where Git would, and says what became of a wish to stash them. */
export function requireClean(
  { repository, operation }: GitCall,
  dirty: readonly { readonly path: GitPath }[],
  autoStash: "merge.autostash" | "rebase.autostash",
): void {
  if (dirty.length === 0) return;
  const names = nameSome(operation, repository, dirty.map(({ path }) => path));
  const wish = isOn(repository.config, autoStash) ? ` (libos does not act on ${autoStash})` : "";
  throw new CallError("conflict", `commit or stash the changes in ${names} first${wish}`);
}

/** Merges a commit into the current branch. With no title, it only moves the branch forward. */
export async function mergeOf(call: GitCall, commit: string, title?: string): Promise<Prepared> {
  const { repository, status } = call;
  const options = title === undefined ? ["--ff-only"] : configuredOptions(call);
  const args = ["merge", ...options, "--no-edit", "--no-overwrite-ignore"];
  if (title !== undefined) args.push(`--message=${title}`);
  const isAncestor = async (older: string, newer: string): Promise<boolean> =>
    (await repository.attempt(["merge-base", "--is-ancestor", older, newer])).code === 0;

  async function changes(): Promise<Prepared["checkout"]> {
    if (status.head && await isAncestor(commit, status.head)) return undefined;
    const forward = !status.head || await isAncestor(status.head, commit);
    if (!forward && title === undefined) {
      throw new CallError("failed", "the branches have diverged; use git_merge or git_rebase");
    }
    const moved = forward
      ? await changedBetween(repository, status.head ?? await emptyTree(repository), commit)
      : [];
    const commits = options.includes("--no-ff") ||
      (title !== undefined &&
        /^(false|no|off|0)$/i.test(valueOf(repository.config, "merge.ff") ?? ""));
    if (forward && (!commits || !status.head)) {
      return await surveyCheckout(call, moved, { trees: [commit] });
    }
    requirePlainStrategy(call);
    requireClean(call, status.entries.filter(isStaged), "merge.autostash");
    return await rehearse(call, (attempt) => attempt(...args, commit));
  }
  const settings = [
    ...title === undefined ? [] : signing(call, "commit.gpgsign"),
    ...signing(call, "merge.verifysignatures"),
  ];
  const next = 'git_commit; or git_merge with "abort"';
  return {
    checkout: await changes(),
    summary: `of ${commit}`,
    hooks: title === undefined ? ["post-merge"] : HOOKS,
    async perform() {
      const merged = await commitWith(call, [...args, commit], { settings, next });
      if (merged.commit === status.head && options.some((o) => /^--(squash|no-commit)$/.test(o))) {
        return { ...merged, next: "the branch's mergeOptions leave the commit to git_commit" };
      }
      return merged;
    },
  };
}

/**
 * Of these files, those that someone has worked on since Git stopped at a conflict. Git keeps the
 * tree that it left, conflict markers and all, as AUTO_MERGE.
 */
export async function workedOn(
  { repository, status }: GitCall,
  files: readonly { readonly path: GitPath }[],
): Promise<GitPath[]> {
  const paths = [...new Set(files.map(({ path }) => path))];
  const left = await objectOf(repository, "AUTO_MERGE");
  if (!left) return paths.filter((path) => status.entries.some((entry) => entry.path === path));
  const unmerged = new Set(status.entries.filter(({ index }) => index === "U").map((e) => e.path));
  const staged = await changedBy(repository, ["diff-index", "--cached", left]);
  const edited = await changedBy(repository, ["diff", "--no-ext-diff", "--no-textconv", left], {
    settings: [{ key: "diff.autoRefreshIndex", value: "true" }],
  });
  const worked = new Set(
    [...staged.filter(({ path }) => !unmerged.has(path)), ...edited].map(({ path }) => path),
  );
  return paths.filter((path) => worked.has(path));
}

async function abortMerge(call: GitCall): Promise<Prepared> {
  const { repository, operation } = call;
  if (!await objectOf(repository, "MERGE_HEAD")) {
    throw new CallError("failed", "no merge is under way");
  }
  if (await objectOf(repository, "MERGE_AUTOSTASH")) {
    throw new CallError("denied", "this merge began with an autostash; abort it with git itself");
  }
  const changes = await changedByReset(repository, "HEAD", []);
  const checkout = await surveyCheckout(call, changes, { discards: true, trees: ["HEAD"] });
  const lost = [...await workedOn(call, changes), ...checkout.untracked ?? []];
  return {
    checkout,
    destroys: lost.length > 0 &&
      `the work done on ${nameSome(operation, repository, lost)} since the merge stopped`,
    perform: () => commitWith(call, ["merge", "--abort"]),
  };
}

export const merge = gitChange({
  name: "git_merge",
  description: "Merge `ref` into the current branch, or `abort` a merge that has conflicts.",
  shape: { ref: revision.optional(), abort: z.boolean().optional() },
  async prepare({ ref, abort }, call) {
    if (abort) return await abortMerge(call);
    if (!ref) throw new CallError("invalid_arguments", "give `ref`, or `abort`");
    return await mergeOf(call, await commitOf(call.repository, ref), `Merge ${ref}`);
  },
});

/** The second half of a pull, which can be judged only once the first has shown what is coming. */
export const fastForward = gitChange({
  name: "git_fast_forward",
  description: "Move the current branch forward to a ref.",
  shape: { ref: refName },
  tokenless: true,
  prepare: async ({ ref }, call) => mergeOf(call, await commitOf(call.repository, ref)),
});
