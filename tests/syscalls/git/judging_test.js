import assert from "node:assert/strict";
import {
  asUser,
  change,
  fails,
  repository,
  rules,
  succeeds,
  withState,
} from "../../support/git.js";
import { call, results } from "../../support/world.js";

const LINES = "1\n2\n3\n4\n5\n6\n7\n8\n9\n";
const denying = (...paths) => ({ rules: { ...rules, deny: { write: paths, delete: paths } } });

Deno.test("a merge, a rebase and a stash are judged by where a moved file is now", async () => {
  await using w = repository({ "src/a": LINES });
  asUser(
    w,
    `
    git switch -qc side; sed -i s/9/side/ src/a; git commit -qam side
    git switch -q main; sed -i s/1/stash/ src/a; git stash -q
    mkdir locked; git mv src/a locked/a; git commit -qm move`,
  );
  const objects = w.git("count-objects");
  fails(await change(w, "git_merge", { ref: "side" }, denying("locked")), "denied", /locked\/a/);
  fails(await change(w, "git_stash", { action: "pop" }, denying("locked")), "denied", /locked\/a/);
  assert.deepEqual([w.read("locked/a"), w.git("count-objects")], [LINES, objects]);
  // The old name is not touched, so a rule for it is no obstacle.
  succeeds(await change(w, "git_merge", { ref: "side" }, denying("src")));
  succeeds(await change(w, "git_stash", { action: "pop" }, denying("src")));
  assert.match(w.read("locked/a"), /^stash\n[^]*side\n$/);
});

Deno.test("a new file is judged in the folder that Git moves it to", async () => {
  await using w = repository({ "src/a": LINES });
  asUser(
    w,
    `
    git config merge.directoryRenames true
    git switch -qc side; save src/new x
    git switch -q main; git mv src locked; git commit -qm move`,
  );
  fails(await change(w, "git_merge", { ref: "side" }, denying("locked")), "denied", /locked\/new/);
  succeeds(await change(w, "git_merge", { ref: "side" }));
  assert.equal(w.read("locked/new"), "x\n");
});

Deno.test("no checkout overwrites an ignored file, not even for one step of a rebase", async () => {
  await using w = repository({ ".gitignore": "notes\nout\n" });
  asUser(
    w,
    `
    git switch -qc adds; save notes theirs
    git switch -qc file main; save out file
    git switch -qc passing main; save notes oops; git rm -q notes; git commit -qm undo
    git switch -q main; save b b
    echo mine > notes; mkdir out; echo mine > out/deep`,
  );
  fails(await change(w, "git_merge", { ref: "adds" }), "conflict", /overwrite notes/);
  fails(await change(w, "git_merge", { ref: "file" }), "conflict", /overwrite out\/deep/);
  fails(
    await change(w, "git_reset", { ref: "file", mode: "hard" }, denying("out/deep")),
    "denied",
    /out\/deep/,
  );
  w.git("switch", "-q", "passing");
  fails(await change(w, "git_rebase", { onto: "main" }), "conflict", /overwrite notes/);
  assert.deepEqual([w.read("notes"), w.read("out/deep")], ["mine\n", "mine\n"]);
});

Deno.test("aborting needs destroy once someone has worked on the conflict", async () => {
  await using w = repository({ a: "1\n", b: "1\n" });
  asUser(
    w,
    "git switch -qc side; save a side; save b side; git switch -q main; save a main; save b main",
  );
  fails(await change(w, "git_merge", { ref: "side" }), "conflict");
  succeeds(await change(w, "git_merge", { abort: true }));
  asUser(w, "git merge side || echo resolved > a");
  fails(await change(w, "git_merge", { abort: true }), "denied", /destroy/);
  w.git("add", "a");
  assert.equal(w.read("a"), "resolved\n");
  assert.match(
    (await change(w, "git_merge", { abort: true }, { approve: true })).question,
    /work done on a since/,
  );

  asUser(w, "git rebase side || true");
  succeeds(await change(w, "git_rebase", { action: "abort" }));
  asUser(
    w,
    "git rebase side || echo both > a; git add a; GIT_EDITOR=true git rebase --continue || true",
  );
  fails(await change(w, "git_rebase", { action: "abort" }), "denied", /destroy/);
});

Deno.test("work that Git would drop without a word is refused, or asks", async () => {
  await using w = repository({ a: "1\n", local: "1\n" });
  asUser(
    w,
    "git update-index --assume-unchanged local; echo mine > local; echo 2 > a; git add a; echo 3 > a",
  );
  fails(await change(w, "git_stash", {}), "conflict", /lose the changes in local/);
  fails(await change(w, "git_reset", { mode: "hard" }, denying("local")), "denied", /local/);
  fails(await change(w, "git_stage", { paths: ["a"], undo: true }), "denied", /destroy/);
  fails(await change(w, "git_reset", {}), "denied", /destroy/);
  asUser(w, "git switch -q --detach; git commit -qam loose");
  fails(await change(w, "git_switch", { branch: "main" }), "denied", /destroy/);
  assert.equal(w.read("local"), "mine\n");
});

Deno.test("a change goes ahead after the user saved a file that it does not touch", async () => {
  await using w = repository({ a: "1", b: "1" });
  const after = async (script, tool, args) => {
    const { state } = (await w.call("git_status")).result;
    asUser(w, script);
    return await w.call(tool, { ...args, state }, { rules });
  };
  w.write("a", "2");
  succeeds(await after("echo 2 > b", "git_stage", { paths: ["a"] }));
  succeeds(await after("echo 3 > b; echo > c", "git_commit", { message: "a" }));
  assert.equal(w.git("show", "--name-only", "--format="), "a");
  fails(await after("echo 4 > b", "git_stage", { paths: ["."] }), "conflict");
  fails(await after("rm a", "git_stage", { paths: ["."] }), "conflict");
  fails(await after("git add c", "git_commit", { message: "unseen" }), "conflict");
});

Deno.test("budgets bind reading, staging, checking out, pushing and fetching", async () => {
  await using w = repository({ small: "1" });
  asUser(
    w,
    `
    git switch -qc big; head -c 60000 /dev/urandom | base64 > big; git add big; git commit -qm big
    git switch -q main; git clone -q . ../other; git remote set-url origin ../other
    cd ../other; head -c 300000 /dev/urandom > huge; git add huge; git commit -qm huge`,
  );
  const within = (budget) => ({ rules: { ...rules, budget } });
  const reads = [
    { tool: "git_show", args: { ref: "big" } },
    { tool: "git_show", args: { ref: "big", path: "big" } },
    { tool: "git_diff", args: { to: "big" } },
    { tool: "git_blame", args: { ref: "big", path: "big" } },
    { tool: "git_make_patch", args: { to: "big" } },
  ];
  for (const { tool, args } of reads) {
    fails(await w.call(tool, args, within({ readBytes: 1000 })), "budget_exhausted", /readBytes/);
  }
  const shown = await w.call("git_show", { ref: "big" }, within({ readBytes: 100_000 }));
  assert.ok(
    shown.ok && shown.summary.usage.readBytes > 80_000,
    JSON.stringify(shown.summary.usage),
  );
  fails(
    await change(w, "git_switch", { branch: "big" }, within({ writeBytes: 1000 })),
    "budget_exhausted",
  );
  fails(
    await change(w, "git_push", { branch: "big" }, within({ netBytes: 1000 })),
    "budget_exhausted",
  );
  fails(await change(w, "git_fetch", {}, within({ netBytes: 50_000 })), "budget_exhausted");
  assert.deepEqual([w.exists("big"), w.git("for-each-ref", "refs/remotes")], [false, ""]);
  succeeds(await change(w, "git_fetch", {}, within({ netBytes: 400_000 })));
  w.write("small", "x".repeat(2000));
  fails(
    await change(w, "git_stage", { paths: ["."] }, within({ readBytes: 1000 })),
    "budget_exhausted",
  );
  fails(await w.call("git_log", {}, within({ cpuMs: 0 })), "budget_exhausted", /cpuMs/);
});

Deno.test("a managed worktree is under the rules and labels of the main one", async () => {
  await using w = repository({ a: "1" });
  asUser(
    w,
    "git switch -qc other; save private/b hidden; git switch -q main; git worktree add -q -b mine ../w",
  );
  succeeds(await change(w, "git_worktree", { name: "w" }));
  const options = { rules: { ...rules, deny: { read: ["private"] } } };
  fails(
    await w.call("git_show", { worktree: "w", ref: "other", path: "private/b" }, options),
    "denied",
  );
  fails(await change(w, "git_switch", { worktree: "w", branch: "other" }, options), "denied");
  // The user's own worktree has the same name.
  assert.equal((await w.call("git_status", { worktree: "w" })).result.branch, "w");
  w.write(".libos/worktrees/w/draft", "x");
  const removed = await change(w, "git_worktree", { name: "w", remove: true }, { approve: true });
  assert.match(removed.question, /not committed: .libos\/worktrees\/w\/draft/);
  assert.equal(w.exists(".libos/worktrees/w"), false);
});

Deno.test("a patch needs delete only for what it deletes, and cannot reach past its names", async () => {
  await using w = repository({ a: "1\n", gone: "1\n", "private/b": "1\n" });
  asUser(w, "ln -s a link");
  const edit = (from, to) => `--- ${from}\n+++ ${to}\n@@ -1 +1 @@\n-1\n+2\n`;
  const patches = [
    `diff --git a/private/b b/c\ncopy from private/b\ncopy to c\n`,
    `diff --git a/private/b b/c\n${edit("a/private/b", "b/c")}`,
    "--- a/link\n+++ b/link\n@@ -1 +1 @@\n-a\n\\ No newline at end of file\n+private/b\n\\ No newline at end of file\n",
    `${edit("a/a", "b/a")}--- a/gone\n+++ /dev/null\n@@ -1 +0,0 @@\n-1\n`,
  ];
  const apply = (request) =>
    withState("git_apply_patch", { id: /obj_\w+/.exec(results(request).at(-1))[0] })(request);
  const model = w.model([
    call("git_status"),
    ...patches.flatMap((content, at) => [call("write_object", { name: `p${at}`, content }), apply]),
    "done",
  ]);
  await w.run("go", {
    prompt: false,
    rules: { allow: { git: ["write"], write: ["."], delete: ["gone"] } },
  });
  const replies = results(model).filter((_, at) => at > 0 && at % 2 === 0);
  assert.deepEqual(replies.map((text) => /cannot rename or copy/.test(text)), [
    true,
    true,
    true,
    false,
  ]);
  assert.deepEqual([w.read("a"), w.exists("gone"), w.exists("c")], ["2\n", false, false]);
});
