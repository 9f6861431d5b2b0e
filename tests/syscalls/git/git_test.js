import assert from "node:assert/strict";
import { change, gitIn, repository, rules, withState } from "../../support/git.js";
import { call, results, testWith } from "../../support/world.js";

const test = Deno.test;

testWith(
  ["git", "bwrap"],
  "an agent branches, edits, tests, commits and pushes, behind the fence",
  async () => {
    await using w = repository({ "n": "1\n", "t.sh": "grep -q 2 n" });
    const model = w.model([
      call("activate_skill", { name: "git" }),
      call("git_status"),
      withState("git_switch", { branch: "fix", create: true }),
      call("edit_file", { path: "n", old: "1", new: "2" }),
      call("run_command", { command: "sh t.sh" }),
      call("git_diff"),
      withState("git_stage", { paths: ["."] }),
      withState("git_commit", { message: "-Fix it" }),
      withState("git_push"),
      "done",
    ]);
    const { stderr } = await w.libos(
      "run",
      "go",
      "--no-prompt",
      "--allow-write",
      "n",
      "--allow-run",
      "sh t.sh",
      "--allow-git",
      "write",
      "--allow-git",
      "push:origin",
    );
    assert.doesNotMatch(stderr, /✗/);
    assert.match(results(model)[5], /^-1\n\+2$/m);
    assert.equal(w.remote("log", "-1", "--format=%an %s", "fix"), "Test -Fix it");
  },
);

test("a push is refused if its commits ever held secret content", async () => {
  await using w = repository({ a: "" });
  w.write("copy.txt", "hunter2");
  await w.libos("labels", "set", "copy.txt", "secret");
  for (const line of ["add -A", "commit -qm add", "rm -q copy.txt", "commit -qm remove"]) {
    w.git(...line.split(" "));
  }
  assert.equal((await change(w, "git_push", {})).error.code, "flow_denied");
  assert.equal(w.remote("for-each-ref"), "");
});

test("a stale token is a conflict that changes nothing", async () => {
  await using w = repository({ a: "1" });
  w.write("a", "2");
  const { state } = (await w.call("git_status")).result;
  w.write("a", "33");
  assert.equal(
    (await w.call("git_stage", { paths: ["a"], state }, { rules })).error.code,
    "conflict",
  );
  assert.equal(w.git("diff", "--cached"), "");
});

test("nothing that the repository names ever runs", async () => {
  await using w = repository({
    a: "1\n",
    ".gitattributes": "a diff=x merge=x\n*.f filter=x\n",
    "b.f": "1",
  });
  const evil = w.write("../evil", `#!/bin/sh\ntouch ${w.root}/ran\ncat`);
  Deno.chmodSync(evil, 0o755);
  for (
    const hook of [
      "pre-commit",
      "post-commit",
      "pre-push",
      "post-checkout",
      "reference-transaction",
    ]
  ) Deno.copyFileSync(evil, w.path(`.git/hooks/${hook}`));
  for (
    const key of [
      "core.fsmonitor",
      "core.pager",
      "diff.external",
      "diff.x.textconv",
      "filter.x.clean",
      "filter.x.smudge",
      "gpg.program",
      "credential.helper",
    ]
  ) w.git("config", key, evil);
  w.git("config", "commit.gpgsign", "true");
  w.write("a", "2\n");
  w.write("b.f", "2");
  for (const tool of ["git_diff", "git_log", "git_show", "git_refs"]) {
    assert.ok((await w.call(tool)).ok, tool);
  }
  assert.match((await w.call("git_blame", { path: "a" })).result.content, /Test/);
  assert.match(
    (await change(w, "git_stage", { paths: ["b.f"] })).error.message,
    /needs the filter x/,
  );
  for (
    const [tool, args] of [["git_stage", { paths: ["a"] }], ["git_commit", { message: "m" }], [
      "git_switch",
      { branch: "b", create: true },
    ], ["git_push", {}]]
  ) {
    assert.ok((await change(w, tool, args)).ok, tool);
  }
  assert.equal(w.exists("../ran"), false);
});

test("the file rules and labels apply to what a diff shows and a checkout changes", async () => {
  await using w = repository({ a: "1", "private/b": "1", ".env": "1" });
  w.git("switch", "-qc", "other");
  for (const name of ["a", "private/b", ".env"]) w.write(name, `changed ${name}`);
  w.git("commit", "-qam", "all");
  const options = { rules: { ...rules, deny: { read: ["private"], write: ["private"] } } };
  const { diff, filesNotShown } = (await w.call("git_show", {}, options)).result;
  assert.deepEqual([diff.match(/changed \S+/g), filesNotShown], [["changed a"], 2]);
  assert.equal((await w.call("git_show", { path: "private/b" }, options)).error.code, "denied");
  assert.equal((await change(w, "git_switch", { branch: "main" }, options)).error.code, "denied");
  assert.equal((await change(w, "git_worktree", { name: "copy" }, options)).error.code, "denied");
});

test("what destroys work always asks, even under a rule that allows it", async () => {
  await using w = repository({ a: "1" });
  const options = { approve: true, rules: { allow: { ...rules.allow, git: ["*"] } } };
  for (const [tool, args] of [["git_restore", { paths: ["a"] }], ["git_reset", { mode: "hard" }]]) {
    w.write("a", "22");
    assert.ok((await change(w, tool, args, options)).ok);
    assert.equal(w.read("a"), "1");
  }
  w.write("junk", "");
  await change(w, "git_clean", {}, options);
  await change(w, "git_tag", { name: "v1" });
  await change(w, "git_tag", { name: "v1", delete: true }, options);
  assert.deepEqual([w.exists("junk"), w.git("tag")], [false, ""]);
});

test("outside a workspace that is one folder of a repository, nothing is listed or staged without a rule", async () => {
  await using w = repository({ "app/in": "1", out: "1" });
  for (const name of ["app/in", "out"]) w.write(name, "22");
  const options = { workspace: `${w.workspace}/app`, rules };
  const listed = async (options) => (await w.call("git_status", {}, options)).result;
  const stage = async (path, options) =>
    w.call("git_stage", { paths: [path], state: (await listed(options)).state }, options);
  assert.deepEqual((await listed(options)).files.map(({ path }) => path), ["in"]);
  assert.equal((await stage("../out", options)).error.code, "denied");
  assert.ok((await stage("..", options)).ok);
  assert.equal(w.git("diff", "--cached", "--name-only"), "app/in");
  const wider = { ...options, rules: { allow: { ...rules.allow, read: [`${w.workspace}/out`] } } };
  assert.equal((await listed(wider)).files.length, 2);
  assert.ok((await stage("../out", wider)).ok);
});

test("names with a dash, a star or bytes that are not UTF-8 are staged exactly", async () => {
  await using w = repository({ "-n": "1", "*": "1", other: "1" });
  for (const name of ["-n", "*", "other"]) w.write(name, "22");
  await new Deno.Command("sh", {
    args: ["-c", "echo 1 > \"$(printf 'caf\\351')\""],
    cwd: w.workspace,
  }).output();
  const { path } = (await w.call("git_status")).result.files.find(({ untracked }) => untracked);
  await change(w, "git_stage", { paths: ["-n", "*", path] });
  assert.equal(w.git("diff", "--cached", "--name-only"), '*\n-n\n"caf\\351"');
  assert.equal((await w.call("git_show", { ref: "--output=x" })).error.code, "invalid_arguments");
});

test("a merge conflict is a clear failure that can be resolved; stash, rebase and pull work", async () => {
  await using w = repository({ a: "1\n" });
  const commit = (
    name,
    text,
  ) => (w.write(name, text), w.git("add", "-A"), w.git("commit", "-qm", text));
  w.git("switch", "-qc", "side");
  commit("a", "side\n");
  w.git("switch", "-q", "main");
  commit("a", "main\n");
  assert.match((await change(w, "git_merge", { ref: "side" })).error.message, /conflicts in a\./);
  w.write("a", "both\n");
  await change(w, "git_stage", { paths: ["a"] });
  assert.ok((await change(w, "git_commit", { message: "merge" })).ok);
  w.write("a", "dirty");
  await change(w, "git_stash", {});
  assert.equal(w.read("a"), "both\n");
  w.git("switch", "-q", "side");
  commit("b", "b");
  assert.ok((await change(w, "git_rebase", { onto: "main" }, { approve: true })).ok);
  w.git("push", "-q", "origin", "side:main");
  w.git("switch", "-q", "main");
  assert.ok((await change(w, "git_pull", {})).ok);
  await change(w, "git_stash", { action: "pop" });
  assert.deepEqual([w.read("b"), w.read("a")], ["b", "dirty"]);
});

test("linked and managed worktrees, patches and local pull requests work", async () => {
  await using w = repository({ a: "1\n" });
  w.git("worktree", "add", "-q", "../linked");
  Deno.writeTextFileSync(`${w.root}/linked/a`, "22\n");
  const { state } =
    (await w.libos("call", "git_status", "-C", "../linked", "--json")).json().result;
  await w.libos(
    "call",
    "git_stage",
    JSON.stringify({ paths: ["a"], state }),
    "-C",
    "../linked",
    "--allow-git",
    "write",
  );
  assert.equal(gitIn(`${w.root}/linked`, w.home, "status", "-s"), "M  a");

  w.write("a", "patched\n");
  const patch = (request) =>
    withState("git_apply_patch", { id: /obj_\w+/.exec(results(request)[0])[0], worktree: "w" })(
      request,
    );
  const model = w.model([
    call("git_make_patch"),
    withState("git_worktree", { name: "w" }),
    call("git_status", { worktree: "w" }),
    patch,
    withState("git_stage", { paths: ["a"], worktree: "w" }),
    withState("git_commit", { message: "m", worktree: "w" }),
    call("write_file", { path: "a", content: "1\n" }),
    call("git_open_pr", { title: "t", head: "w", base: "main" }),
    call("git_update_pr", { id: 1, action: "merge" }),
    call("git_list_prs"),
    "ok",
  ]);
  await w.run("go", { rules });
  assert.match(results(model).at(-1), /"status":"merged"/, results(model).join("\n"));
  assert.equal(w.read("a"), "patched\n");
});
