import type { ProviderFactory } from "../kit/context.ts";
import { branch, switchBranch, tag } from "./branches.ts";
import { fastForward, merge } from "./merge.ts";
import { applyPatch, makePatch } from "./patches.ts";
import { listPullRequests, openPullRequest, updatePullRequest } from "./pull-requests.ts";
import { blame, diff, log, refs, show, status } from "./reads.ts";
import { rebase } from "./rebase.ts";
import { fetch, pull, push } from "./remotes.ts";
import { clean, commit, reset, restore, stage } from "./staging.ts";
import { stash } from "./stash.ts";
import { worktree } from "./worktrees.ts";

const TOOLS = [
  status,
  diff,
  log,
  show,
  blame,
  refs,
  stage,
  commit,
  branch,
  tag,
  switchBranch,
  stash,
  merge,
  rebase,
  restore,
  reset,
  clean,
  fetch,
  fastForward,
  pull,
  push,
  worktree,
  makePatch,
  applyPatch,
  listPullRequests,
  openPullRequest,
  updatePullRequest,
];

export const gitProvider: ProviderFactory = (context) => ({
  syscalls: TOOLS.map((make) => make(context)),
});
