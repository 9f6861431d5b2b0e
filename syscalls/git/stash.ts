import { z } from "zod";
import { CallError } from "../../runtime/mod.ts";
import type { GitCall } from "./call.ts";
import { surveyCheckout } from "./checkout.ts";
import { commitWith } from "./commits.ts";
import { gitChange, type Prepared } from "./define.ts";
import { nameSome } from "./paths.ts";
import { rehearse, type Try } from "./rehearsal.ts";
import { commitOf, objectOf } from "./repository.ts";
import type { Scratch } from "./scratch.ts";
import { hardReset } from "./staging.ts";
import { addToIndex, hiddenEdits, treeOf } from "./trees.ts";

const STASH = "refs/stash";

export const stash = gitChange({
  name: "git_stash",
  description: "Put changes to tracked files aside, or apply, pop or drop a stash.",
  shape: {
    action: z.enum(["push", "apply", "pop", "drop"]).default("push"),
    index: z.number().int().min(0).default(0),
  },
  async prepare({ action, index }, call) {
    if (action === "push") return await push(call);
    const name = `stash@{${index}}`;
    const commit = await commitOf(call.repository, name);
    const common = {
      summary: `${name} is ${commit}`,
      refs: [STASH],
      perform: () => commitWith(call, ["stash", action, "--quiet", name], { settings: NO_INDEX }),
    };
    if (action === "drop") return { ...common, destroys: `the stash ${index}` };
    const apply = (attempt: Try, scratch: Scratch) => rehearseStash(attempt, scratch, commit);
    return { ...common, checkout: await rehearse(call, apply, { dense: true }) };
  },
});

/** What is rehearsed leaves the index out. */
const NO_INDEX = [{ key: "stash.index", value: "false" }];

/** Applying a stash is the same merge as picking its commit, which leaves the result in the index. */
export async function rehearseStash(attempt: Try, scratch: Scratch, commit: string): Promise<void> {
  scratch.configure(NO_INDEX);
  const before = await scratch.text("write-tree", "--missing-ok");
  if (!await attempt("cherry-pick", "--no-commit", "--mainline=1", commit)) {
    // A conflict can make a file that is named after its side, and a stash has its own names.
    await scratch.git(["read-tree", "--reset", "-u", before]);
    await attempt("stash", "apply", "--quiet", commit);
  }
  const untracked = await objectOf(scratch, `${commit}^3`);
  if (untracked) await addToIndex(scratch, await treeOf(scratch, untracked));
}

async function push(call: GitCall): Promise<Prepared> {
  const { repository, operation } = call;
  const head = await commitOf(repository, "HEAD");
  const hidden = await hiddenEdits(repository);
  if (hidden.length > 0) {
    throw new CallError(
      "conflict",
      `a stash would lose the changes in ${nameSome(operation, repository, hidden)}, ` +
        "since Git has been told to assume that there are none (--assume-unchanged)",
    );
  }
  if (await objectOf(repository, "MERGE_HEAD")) {
    throw new CallError(
      "conflict",
      "a stash would end the merge that is under way; commit it first",
    );
  }
  const changes = await hardReset(call, head);
  if (changes.length === 0) {
    const note = "no tracked file has changes, so no stash was made; a pop would take an older one";
    return { perform: () => Promise.resolve({ note }) };
  }
  return {
    checkout: await surveyCheckout(call, changes, { saves: true, trees: [head] }),
    refs: [STASH],
    perform: () => repository.git(["stash", "push", "--quiet"], { changes: true }).then(() => {}),
  };
}
