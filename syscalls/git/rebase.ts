/** Starting a rebase, and going on with one or giving it up, whoever began it. */
import { z } from "zod";
import { CallError } from "../../runtime/mod.ts";
import type { GitCall } from "./call.ts";
import { surveyCheckout } from "./checkout.ts";
import { commitWith } from "./commits.ts";
import { isOn } from "./config.ts";
import { gitChange, type Prepared } from "./define.ts";
import { COMMIT_HOOKS } from "./hooks.ts";
import { commitsIn } from "./labels.ts";
import { requireClean, requirePlainStrategy, workedOn } from "./merge.ts";
import { nameSome, statOf } from "./paths.ts";
import { rehearse } from "./rehearsal.ts";
import { commitOf, linesOf, type Repository } from "./repository.ts";
import { revision } from "./schemas.ts";
import { copyFromGitDir } from "./scratch.ts";
import { signing } from "./signing.ts";
import { hardReset } from "./staging.ts";
import { rehearseStash } from "./stash.ts";
import type { Entry } from "./status.ts";
import { changedBetween } from "./trees.ts";

const STATE = "rebase-merge";
const NEXT = 'git_rebase with action "continue", or "abort"';
/** Steps that need neither a program nor an editor. */
const PLAIN_STEP = /^\s*((p|pick|d|drop|f|fixup|u|update-ref) (?!-c)|noop|[^\w\s]|$)/;

export const rebase = gitChange({
  name: "git_rebase",
  description: "Replay the current branch on `onto`, or continue or abort after a conflict.",
  shape: { onto: revision.optional(), action: z.enum(["continue", "abort"]).optional() },
  prepare({ onto, action }, call) {
    if (action) return action === "abort" ? abort(call) : resume(call);
    if (onto) return start(call, onto);
    throw new CallError("invalid_arguments", "give `onto`, or an `action`");
  },
});

async function start(call: GitCall, onto: string): Promise<Prepared> {
  const { repository } = call;
  const base = await commitOf(repository, onto);
  requirePlainStrategy(call);
  requireClean(call, uncommitted(call), "rebase.autostash");
  if (isOn(repository.config, "rebase.updaterefs")) {
    call.skipped.add("no other branch moves along: libos does not act on rebase.updateRefs");
  }
  const args = ["rebase", "--quiet", "--merge", base];
  const replaces = await commitsIn(repository, `${base}..HEAD`);
  const settings = signing(call, "commit.gpgsign");
  return {
    destroys: "the commits that it replays",
    summary: `${replaces.length} commits onto ${base}`,
    checkout: await rehearse(call, (attempt) => attempt(...args)),
    hooks: ["pre-rebase", "post-rewrite"],
    perform: () => commitWith(call, args, { replaces, settings, next: NEXT }),
  };
}

function uncommitted({ status }: GitCall): Entry[] {
  return status.entries.filter(({ index, submodule }) => index !== "?" && !submodule);
}

async function resume(call: GitCall): Promise<Prepared> {
  const { repository } = call;
  const state = await readState(repository, "orig-head", "onto", "autostash", "gpg_sign_opt");
  const unstaged = uncommitted(call).filter(({ worktree }) => !".U".includes(worktree));
  if (unstaged.length > 0) {
    const names = nameSome(call.operation, repository, unstaged.map(({ path }) => path));
    throw new CallError("conflict", `stage or restore the changes in ${names} first`);
  }
  const checkout = await rehearse(call, async (attempt, scratch) => {
    const copy = `${scratch.gitDir}/${STATE}`;
    await copyFromGitDir(repository, STATE, copy);
    detach(copy);
    const finished = await attempt("rebase", "--continue");
    if (finished && state.autostash) await rehearseStash(attempt, scratch, state.autostash);
  });
  const replaces = await commitsIn(repository, `${state.onto}..${state["orig-head"]}`);
  const settings = signing(call, "commit.gpgsign", { asked: state.gpg_sign_opt !== "" });
  return {
    checkout,
    hooks: [...COMMIT_HOOKS, "post-rewrite"],
    perform: () => commitWith(call, ["rebase", "--continue"], { replaces, settings, next: NEXT }),
  };
}

/** Checks the copy of a rebase's state, and takes out all that would reach the real refs. */
function detach(folder: string): void {
  const read = (name: string): string =>
    statOf(`${folder}/${name}`) ? Deno.readTextFileSync(`${folder}/${name}`) : "";
  const steps = read("git-rebase-todo").split("\n");
  const step = steps.find((line) => !PLAIN_STEP.test(line))?.trim().split(" ")[0];
  const strategy = read("strategy").trim();
  if (step || !/^(ort|recursive|)$/.test(strategy)) {
    throw new CallError(
      "denied",
      `this rebase has ${step ? `the step ${step}` : `the strategy ${strategy}`}, ` +
        "which needs a program or an editor; go on with git itself",
    );
  }
  const own = steps.filter((line) => !/^\s*u/.test(line));
  Deno.writeTextFileSync(`${folder}/git-rebase-todo`, own.join("\n"));
  Deno.writeTextFileSync(`${folder}/head-name`, "detached HEAD\n");
  for (const name of ["autostash", "update-refs", "gpg_sign_opt", "allow_rerere_autoupdate"]) {
    if (statOf(`${folder}/${name}`)) Deno.removeSync(`${folder}/${name}`);
  }
}

async function abort(call: GitCall): Promise<Prepared> {
  const { repository, operation } = call;
  const { "orig-head": tip, autostash } = await readState(repository, "orig-head", "autostash");
  const changes = await hardReset(call, tip);
  const stashed = autostash ? await changedBetween(repository, tip, autostash) : [];
  const checkout = await surveyCheckout(call, [...changes, ...stashed], {
    discards: true,
    trees: [tip],
  });
  const lost = [
    ...await workedOn(call, [...changes, ...uncommitted(call)]),
    ...checkout.untracked ?? [],
  ];
  const losses = [
    lost.length > 0 && `the work done on ${nameSome(operation, repository, lost)}`,
    !await onlyPicked(repository) && "the conflicts that were resolved earlier in this rebase",
  ];
  return {
    checkout,
    destroys: losses.filter(Boolean).join(", and "),
    perform: () => commitWith(call, ["rebase", "--abort"]),
  };
}

/** Whether Git made every commit of this rebase by itself. */
async function onlyPicked(repository: Repository): Promise<boolean> {
  const moves = linesOf(await repository.text("log", "-g", "-5000", "--format=%gs", "HEAD", "--"));
  const last = moves.find((move) => !/^(rebase|pull)[^:]*( \(pick\):|: fast-forward)/.test(move));
  return /^(rebase|pull)[^:]* \(start\):/.test(last ?? "");
}

/** Some one-line files of the rebase that is under way. One that is absent is empty. */
async function readState<Name extends string>(
  repository: Repository,
  ...names: Name[]
): Promise<Record<Name, string>> {
  const script = `cd "$1" || exit; shift
    [ -d rebase-apply ] && exit 4
    [ -d ${STATE} ] || exit 3
    for name; do line=; [ -f "${STATE}/$name" ] && read -r line < "${STATE}/$name"; echo "$line"; done`;
  const { code, stdout } = await repository.shell(script, [repository.gitDir, ...names]);
  if (code === 4) {
    throw new CallError("denied", "this rebase uses the backend apply; go on with git itself");
  }
  if (code !== 0) throw new CallError("failed", "no rebase is under way");
  const lines = stdout.toString().split("\n");
  return Object.fromEntries(names.map((name, at) => [name, lines[at]])) as Record<Name, string>;
}
