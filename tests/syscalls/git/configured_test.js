import assert from "node:assert/strict";
import { asUser, change, fails, gitIn, repository, rules, succeeds } from "../../support/git.js";

const allowingGit = (...git) => ({ rules: { allow: { ...rules.allow, git } } });

Deno.test("Git LFS files are staged as pointers, pushed with their content, and pulled", async () => {
  await using w = repository();
  asUser(
    w,
    `
    git lfs install; git lfs track '*.bin'; git add .; save old.bin old; git push -q origin main --no-verify
    git lfs push --all "file://$PWD/../remote.git" || true
    GIT_LFS_SKIP_SMUDGE=1 git clone -q "file://$(realpath ../remote.git)" ../clone
    touch -d tomorrow old.bin; echo large > new.bin; echo text > a`,
  );
  assert.deepEqual(succeeds(await change(w, "git_stage", { paths: ["."] })).paths, [
    "a",
    "new.bin",
  ]);
  assert.match(w.git("show", ":new.bin"), /^oid sha256:/m);
  assert.equal(succeeds(await change(w, "git_commit", { message: "m" })).skipped, undefined);

  w.write(".lfsconfig", `[lfs]\nurl = file://${w.root}/elsewhere\n`);
  fails(await change(w, "git_push", {}), "denied", /\.lfsconfig sets lfs\.url/);
  Deno.removeSync(w.path(".lfsconfig"));
  succeeds(await change(w, "git_push", {}));

  const workspace = `${w.root}/clone`;
  gitIn(workspace, w.home, "fetch", "-q");
  // Git LFS puts this back when it first downloads.
  gitIn(workspace, w.home, "config", "--unset", "lfs.repositoryformatversion");
  const offline = { ...allowingGit("write"), workspace };
  fails(await change(w, "git_merge", { ref: "origin/main" }, offline), "denied", /fetch:origin/);
  succeeds(await change(w, "git_pull", {}, { workspace }));
  assert.equal(Deno.readTextFileSync(`${workspace}/new.bin`), "large\n");
});

Deno.test("merge=ours is honoured, and another driver or filter is refused by name if it is needed", async () => {
  await using w = repository({
    ".gitattributes": "kept merge=ours\nlock merge=npm\n",
    kept: "1\n",
    lock: "1\n",
  });
  asUser(
    w,
    `
    git config merge.ours.driver true; git config --global merge.npm.driver 'touch ${w.root}/ran'
    git switch -qc side; save kept side; save lock side
    git switch -qc later; save lock later
    git switch -qc filtered main; save sub/.gitattributes '* filter=crypt'; save sub/x x
    git switch -q main; save kept main; git config filter.crypt.smudge 'touch ${w.root}/ran'`,
  );
  succeeds(await change(w, "git_merge", { ref: "side" }));
  assert.deepEqual([w.read("kept"), w.read("lock")], ["main\n", "side\n"]);
  asUser(w, "save lock main");
  fails(
    await change(w, "git_merge", { ref: "later" }),
    "denied",
    /lock needs the merge driver npm/,
  );
  fails(await change(w, "git_merge", { ref: "filtered" }), "denied", /needs the filter crypt/);
  fails(await change(w, "git_switch", { branch: "filtered" }), "denied", /needs the filter crypt/);
  assert.deepEqual([w.exists("../ran"), w.git("status", "-s")], [false, ""]);
});

Deno.test("commits, merges and tags are signed as the user's config asks", async () => {
  await using w = repository({ a: "1" });
  asUser(
    w,
    `
    git switch -qc side; save b b; git switch -q main
    ssh-keygen -q -t ed25519 -N '' -f ~/key; echo "test@example.com $(cat ~/key.pub)" > ~/signers
    printf '[gpg]\nformat=ssh\n[gpg "ssh"]\nallowedSignersFile=~/signers\n[user]\nsigningKey=~/key\n' >> ~/.gitconfig
    git config --global commit.gpgSign true; git config tag.gpgSign true; echo 2 > a; git add a`,
  );
  succeeds(await change(w, "git_commit", { message: "m" }));
  w.git("config", "merge.verifySignatures", "true");
  fails(await change(w, "git_merge", { ref: "side" }), "failed", /signature/);
  w.git("config", "merge.verifySignatures", "false");
  succeeds(await change(w, "git_merge", { ref: "side" }));
  succeeds(await change(w, "git_tag", { name: "v1" }));
  assert.equal(w.git("log", "--first-parent", "--format=%G?"), "G\nG\nN");
  w.git("verify-tag", "v1");
  asUser(w, "git config gpg.ssh.program ./sign; echo 3 > a; git add a");
  fails(await change(w, "git_commit", { message: "m" }), "denied", /gpg\.ssh\.program/);
});

Deno.test("a hook that does not run is named to the model and to the user", async () => {
  await using w = repository({ a: "1", ".husky/pre-commit": "#!/bin/sh\nexit 1\n" });
  asUser(w, "chmod +x .husky/*; git config core.hooksPath .husky; git add -A");
  const reply = await change(w, "git_commit", { message: "m" });
  assert.match(succeeds(reply).skipped.join(), /the pre-commit hook does not run/);
  assert.ok(
    reply.summary.events.some(({ type, message }) =>
      type === "notice" && /pre-commit/.test(message)
    ),
  );
});

Deno.test("a submodule shows in the status and the diff, and is staged and committed", async () => {
  await using w = repository({ a: "1" });
  asUser(
    w,
    'git clone -q . ../lib; git -c protocol.file.allow=always submodule add -q "$PWD/../lib" lib',
  );
  const { files } = succeeds(await w.call("git_status"));
  assert.deepEqual(files.at(-1), { path: "lib", staged: "added", submodule: true });
  succeeds(await change(w, "git_commit", { message: "add" }));
  asUser(
    w,
    `git branch old; cd lib; save a 2; echo '* filter=x' > .gitattributes; touch a; git config filter.x.clean 'touch ${w.root}/ran'`,
  );
  assert.match(succeeds(await w.call("git_diff")).diff, /^\+Subproject commit/m);
  succeeds(await change(w, "git_stage", { paths: ["."] }));
  succeeds(await change(w, "git_commit", { message: "bump" }));
  assert.match(
    succeeds(await change(w, "git_switch", { branch: "old" })).skipped.join(),
    /submodule lib/,
  );
  assert.equal(w.exists("../ran"), false);
});

Deno.test("a rebase is continued in a linked worktree, behind the fence, with the user's autostash", async () => {
  await using w = repository({ a: "1\n", draft: "1\n" });
  const linked = `${w.root}/linked`;
  asUser(
    w,
    `
    git worktree add -q ../linked; save a main; cd ../linked; save a side; save b b; echo mine > draft
    git rebase --autostash main || echo both > a; git add a`,
  );
  const { state } = (await w.call("git_status", {}, { workspace: linked })).result;
  const args = { action: "continue", state };
  const options = { workspace: linked, rules: { ...rules, deny: { write: ["draft"] } } };
  fails(await w.call("git_rebase", args, options), "denied", /draft/);
  const flags = ["-C", linked, "--allow-git", "write", "--allow-write", "."];
  const { code, stderr } = await w.libos("call", "git_rebase", JSON.stringify(args), ...flags);
  assert.equal(code, 0, stderr);
  assert.equal(
    asUser(w, "git status -sb; git log --format=%s; cat draft", linked),
    "## linked\n M draft\nb\na\na\nfirst\nmine",
  );
});

Deno.test("a blobless clone pulls with one fetch, and connects only under the rule", async () => {
  await using w = repository({ a: "1\n" });
  const workspace = `${w.root}/clone`;
  asUser(
    w,
    `
    save a 2; git push -q origin main; git -C ../remote.git config uploadpack.allowFilter true
    git clone -q --filter=blob:none "file://$(realpath ../remote.git)" ../clone
    save a 3; git push -q origin main`,
  );
  const once = allowingGit("write", { match: "fetch:origin", uses: 1 });
  succeeds(await change(w, "git_pull", {}, { ...once, workspace }));
  assert.equal(Deno.readTextFileSync(`${workspace}/a`), "3\n");
  const old = { ref: "HEAD~2", path: "a" };
  fails(await w.call("git_show", old, { workspace }), "failed", /partial clone.*fetch:origin/);
  assert.equal(succeeds(await w.call("git_show", old, { workspace, rules })).content, "1\n");
});

Deno.test("a sparse checkout stays sparse, and its absent files stay in the commits", async () => {
  await using w = repository({ "in/a": "1\n", "out/b": "1\n" });
  asUser(
    w,
    `
    git switch -qc side; save in/a side; save out/b side; save out/c new
    git switch -q main; save in/a main; git sparse-checkout set in`,
  );
  const options = { rules: { allow: { ...rules.allow, write: ["in"] } } };
  fails(await change(w, "git_merge", { ref: "side" }, options), "conflict", /conflicts in in\/a/);
  w.write("in/a", "both\n");
  succeeds(await change(w, "git_stage", { paths: ["."] }, options));
  succeeds(await change(w, "git_commit", { message: "m" }, options));
  assert.deepEqual([w.exists("out"), w.git("show", "HEAD:out/b", "HEAD:out/c")], [
    false,
    "side\nnew",
  ]);
});

Deno.test("merge options and the upstream's name are honoured", async () => {
  await using w = repository({ a: "1" });
  asUser(
    w,
    `
    git switch -qc side; save b b; git push -q origin side:trunk; git switch -qc local main
    git branch -qu origin/trunk; git switch -q main; git config branch.main.mergeOptions '-s evil'`,
  );
  fails(await change(w, "git_merge", { ref: "side" }), "denied", /mergeoptions has -s/);
  w.git("config", "branch.main.mergeOptions", "--no-ff");
  succeeds(await change(w, "git_merge", { ref: "side" }));
  assert.equal(w.git("rev-list", "--merges", "--count", "HEAD"), "1");
  w.git("switch", "-q", "local");
  succeeds(await change(w, "git_pull", {}));
  assert.equal(w.read("b"), "b\n");
});
