import assert from "node:assert/strict";
import { undoRun } from "../../../syscalls/changes/undo.ts";
import { asUser, repository, rules, withState } from "../../support/git.js";
import { call, results } from "../../support/world.js";

const STATE =
  `git for-each-ref; git stash list; git status -sb; git ls-files -s; git fsck --no-dangling
  ls .git | grep -e _HEAD -e rebase || true
  find . -name .git -prune -o -printf '%p %y %m %l\\n' | sort; cat a`;

/** Runs Git calls and other turns, approving what asks. */
async function work(w, ...steps) {
  const turns = steps.flatMap(([tool, args]) =>
    tool.startsWith("git_") ? [call("git_status"), withState(tool, args)] : [call(tool, args)]
  );
  const model = w.model([...turns, "ok"]);
  const allow = { ...rules.allow, run: ["*"] };
  let summary = await w.run("go", { rules: { allow } });
  while (summary.status === "waiting_human") {
    await w.answer(summary);
    summary = await w.resume(summary.run);
  }
  return { run: summary.run, errors: results(model).filter((text) => text.startsWith("Error")) };
}

async function undo(w, id) {
  await using host = await w.open();
  await using run = await host.open(id);
  return await undoRun(run);
}

Deno.test("undo takes back what the Git Tools did, between edits and a command's commit", async () => {
  await using w = repository({ a: "1\n", d: "a file\n" });
  asUser(
    w,
    `
    git switch -qc side; git rm -q d; save d/in x; ln -s a l; git add l; git commit -qm link
    git switch -q main; git tag old; git pack-refs --all; echo mine > a; echo draft > junk`,
  );
  const before = asUser(w, STATE);
  const { run, errors } = await work(
    w,
    ["git_stash", {}],
    ["git_switch", { branch: "fix/it", create: true }],
    ["write_file", { path: "b", content: "b" }],
    ["git_stage", { paths: ["b"] }],
    ["git_commit", { message: "b" }],
    ["run_command", { command: "echo c >b; git commit -qam c" }],
    ["git_merge", { ref: "side" }],
    ["git_tag", { name: "old", delete: true }],
    ["git_clean", {}],
  );
  assert.deepEqual([errors, w.read("d/in"), w.exists("junk")], [[], "x\n", false]);
  const { conflicts, notUndone } = await undo(w, run);
  assert.deepEqual([conflicts, notUndone, asUser(w, STATE)], [[], [], before]);
});

Deno.test("undo ends a rebase that stopped at a conflict, and names a push as beyond it", async () => {
  await using w = repository({ a: "1\n" });
  asUser(w, "git switch -qc side; save a side; git switch -q main; save a main");
  const before = asUser(w, STATE);
  const { run, errors } = await work(w, ["git_push", {}], ["git_rebase", { onto: "side" }]);
  assert.match(errors.join(), /conflicts in a/);
  const { notUndone } = await undo(w, run);
  w.git("update-ref", "-d", "refs/remotes/origin/main");
  assert.deepEqual([notUndone.map(({ tool }) => tool), asUser(w, STATE)], [["git_push"], before]);
});

Deno.test("undo leaves a Git Tool's commit once the user has staged or committed since", async () => {
  for (const since of ["echo n > n; git add n", "save n n"]) {
    await using w = repository({ a: "1\n" });
    asUser(w, "git pack-refs --all; echo 2 > a; git add a");
    const { run } = await work(w, ["git_commit", { message: "agent" }]);
    const before = asUser(w, `${since}; ${STATE}`);
    assert.match((await undo(w, run)).conflicts[0].reason, /moved on/, since);
    assert.equal(asUser(w, STATE), before);
  }
});

Deno.test("undo names a Git call that changed more than it keeps, and a managed worktree", async () => {
  await using w = repository({ a: "1\n" });
  asUser(w, "truncate -s 129M big");
  const { run } = await work(w, ["git_clean", {}], ["git_worktree", { name: "w" }]);
  const { notUndone } = await undo(w, run);
  assert.deepEqual(notUndone.map(({ tool }) => tool), ["git_clean", "git_worktree"]);
});
