// What the page on Git promises, where no test of a part shows it already.
import assert from "node:assert/strict";
import { asUser, change, fails, repository, rules, succeeds } from "../support/git.js";
import { hurry } from "../support/time.js";
import { call, results } from "../support/world.js";

/** Makes calls that all carry the state token of this moment. */
async function caller(w, options = { rules }) {
  const { state } = (await w.call("git_status")).result;
  return (tool, args, more) => w.call(tool, { ...args, state }, { ...options, ...more });
}

Deno.test("each way of throwing work away needs destroy, and what would lose edits is refused", async () => {
  await using w = repository({ a: "1\n" });
  asUser(
    w,
    `git switch -qc side; save a side; git switch -q main; save a main
    echo aside > a; git stash -q; echo mine > a`,
  );
  const attempt = await caller(w);
  const destroying = [
    ["git_commit", { message: "m", amend: true }],
    ["git_reset", { ref: "HEAD~1", mode: "soft" }],
    ["git_branch", { name: "side", delete: true }],
    ["git_stash", { action: "drop" }],
    ["git_push", { force: true }],
  ];
  for (const [tool, args] of destroying) fails(await attempt(tool, args), "denied", /destroy/);
  const hiding = { rules: { ...rules, deny: { read: ["a"] } } };
  fails(await attempt("git_push", {}, hiding), "denied", /forbid reading/);
  fails(await attempt("git_switch", { branch: "side" }), "conflict", /overwrite the changes in a/);
  const anywhere = { rules: { allow: { git: ["*"] } } };
  fails(await attempt("git_push", { remote: "remote.git" }, anywhere), "not_found", /no remote/);
  asUser(w, "git checkout -q a; git merge side || true");
  fails(await change(w, "git_stash", {}), "conflict", /end the merge/);
});

Deno.test("a repository's own config redirects no connection, nor does a file that the agent may write", async () => {
  await using w = repository({ a: "1", extra: "[core]\nsshCommand = ./ssh\n" });
  for (const key of ["http.proxy", "core.sshCommand", "url.x.insteadOf"]) {
    w.git("config", key, "y");
    fails(await w.call("git_fetch", {}, { rules }), "denied", /own config sets/);
    w.git("config", "--unset", key);
  }
  w.git("config", "--global", "include.path", w.path("extra"));
  fails(await w.call("git_push", {}, { rules }), "denied", /sets core\.sshcommand/);
});

Deno.test("the Git Tools start no git from a folder that the agent may write, and no step of a rebase that is a program", async () => {
  await using w = repository({ a: "1\n", ".gitignore": "bin" });
  asUser(
    w,
    `git switch -qc side; save a side; git switch -q main; save a main
    git rebase side --exec 'touch ../ran' || echo both > a; git add a`,
  );
  const attempt = await caller(w);
  Deno.chmodSync(w.write("bin/git", `#!/bin/sh\ntouch ${w.root}/ran`), 0o755);
  w.env.PATH = `${w.path("bin")}:${w.env.PATH}`;
  fails(await attempt("git_rebase", { action: "continue" }), "denied", /the step exec/);
  assert.equal(w.exists("../ran"), false);
});

Deno.test("settings that the Git Tools do not act on are named, and a replaced commit is seen as it is", async () => {
  await using w = repository({ a: "1\n", ".gitattributes": "a diff=x\n" });
  asUser(
    w,
    `save a 2; git tag -am v1 v1; git config push.followTags true; git config diff.x.textconv rev
    git config --add remote.origin.fetch +refs/heads/main:refs/heads/taken
    git replace HEAD HEAD~1; echo 3 > a; git config rebase.autoStash true`,
  );
  assert.match(succeeds(await w.call("git_push", {}, { rules })).skipped.join(), /followTags/);
  assert.match(succeeds(await w.call("git_fetch", {}, { rules })).skipped.join(), /heads\/taken/);
  assert.deepEqual([w.remote("tag"), w.git("branch", "--list", "taken")], ["", ""]);
  const { diff, skipped } = succeeds(await w.call("git_show"));
  assert.match(`${diff} ${skipped}`, /^-1\n\+2$[^]*diff driver x does not run/m);
  fails(await change(w, "git_rebase", { onto: "HEAD~1" }), "conflict", /rebase\.autostash/);
});

Deno.test("a push carries the label of a commit's message", async () => {
  const sinks = ["llm:default", "git:workspace"].map((match) => ({ match, trust: "trusted" }));
  await using w = repository({ ".gitignore": ".env", ".env": "hunter2" }, { config: { sinks } });
  asUser(w, "git push -q origin main; echo 1 > a; git add a");
  const { state } = (await w.call("git_status")).result;
  const commit = call("git_commit", { message: "hunter2", state });
  const model = w.model([call("read_file", { path: ".env" }), commit, "ok"]);
  await w.run("go", { rules });
  assert.match(results(model)[1], /"commit"/);
  fails(await w.call("git_push", {}, { rules }), "flow_denied");
});

Deno.test("Git is held to the memory budget, to five minutes, and under netBytes to no fetch of its own", async () => {
  await using w = repository({ a: "1\n" });
  const workspace = `${w.root}/clone`;
  asUser(
    w,
    `save a 2; git push -q origin main; git -C ../remote.git config uploadpack.allowFilter true
    git clone -q --filter=blob:none "file://$(realpath ../remote.git)" ../clone
    git remote set-url origin host:path; git config --global core.sshCommand 'sleep 600 #'`,
  );
  const within = (budget) => ({ workspace, rules: { ...rules, budget } });
  const old = { ref: "HEAD~1", path: "a" };
  fails(await w.call("git_show", old, within({ netBytes: 1e9 })), "failed", /partial clone/);
  fails(await w.call("git_log", {}, within({ memoryBytes: 1000 })), "budget_exhausted");
  using _ = hurry([5 * 60_000], 1000);
  assert.equal((await w.call("git_fetch", {}, { rules })).ok, false);
});

Deno.test("a token that a settings file once held is secret in a diff, in history and to a push", async () => {
  await using w = repository({ ".npmrc": "//r.example/:_authToken=hunter2\n" });
  w.write(".npmrc", "fund=false\n");
  const old = { ref: "HEAD~1", path: ".npmrc" };
  const commit = () => (w.git("commit", "-qam", "m"), call("git_show"));
  const model = w.model([
    call("git_diff"),
    commit,
    call("git_show", old),
    call("git_blame", old),
    call("git_show", { path: ".npmrc" }),
    call("git_push"),
    "ok",
  ]);
  await w.run("go", { rules });
  assert.doesNotMatch(JSON.stringify(model.requests), /hunter2/);
  assert.match(results(model).slice(-2).join(), /^fund=false[^]*flow_denied/);
});
