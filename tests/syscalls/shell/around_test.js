// What lies around a command: folders above the workspace, other worktrees, and the user at work.
import assert from "node:assert/strict";
import { ANY, bothLayers } from "../../support/commands.js";
import { call, processesWith, results } from "../../support/world.js";

bothLayers(
  "a file that the user removes or renames during a command is not brought back",
  { "a": "1\n", "src/b": "1\n", "c": "1\n" },
  async (w) => {
    const { refused, hint } = await w.during(
      "echo 2 >>a; sed -i s/1/2/ src/b; echo 2 >>c; echo new >d; MEANWHILE",
      () => w.sh("rm a; mv src lib"),
    );
    assert.deepEqual(refused, ["a", "src/b"]);
    assert.match(hint, /someone else removed it/);
    assert.equal(w.sh("ls -R; cat c"), ".:\nc\nd\nlib\n\n./lib:\nb\n1\n2\n");
  },
);

bothLayers("Git cannot prune a worktree that it only fails to see", { a: "1\n" }, async (w) => {
  w.commit();
  w.sh("git worktree add -q ../other; git worktree add -q ../gone; git worktree add -q inner");
  const { hint } = await w.exec("git worktree prune");
  assert.match(hint, /that worktree still exists/);
  assert.equal(w.sh("git -C ../other status -sb"), "## other\n");
  w.sh("git worktree remove ../other; rm -r ../gone");
  assert.deepEqual((await w.exec("git worktree remove inner; git worktree prune")).refused, []);
  assert.equal(w.exists(".git/worktrees"), false);
});

bothLayers(
  "a move to the sandbox's home or beside the workspace keeps its source, and one to /tmp is told",
  { a: "first\n", b: "second\n", c: "third\n" },
  async (w) => {
    const { deleted, hint } = await w.exec(
      "mv a ../beside; mkdir ~/backup; mv b ~/backup; mv c /tmp",
    );
    assert.deepEqual([deleted, w.read("a"), w.read("b")], [["c"], "first\n", "second\n"]);
    assert.match(hint, /a, b: it was moved to a folder that no rule lets a command write/);
    assert.match(hint, /c went to the sandbox's own \/tmp/);
    assert.match(hint, /Only commands see .*backup, .*beside: the user will not find it/);
    assert.equal((await w.exec("echo x >/tmp/log; mkdir -p ~/.cache/log")).hint, undefined);
  },
);

bothLayers(
  "a file is deleted although a build makes one of its name",
  { ".gitignore": "dist\n", "src/index.js": "old\n" },
  async (w) => {
    const rules = { allow: { write: ["src"], run: ["*"] } };
    const { deleted } = await w.exec(
      "rm src/index.js; mkdir dist; echo built >dist/index.js",
      rules,
    );
    assert.deepEqual(deleted, ["src/index.js"]);
  },
);

bothLayers(
  "the repository above a workspace says what is ignored there, unless it ignores the workspace",
  { "src/a": "1\n", "out/kept": "1\n" },
  async (w) => {
    w.sh("cd ..; git init -q; printf 'dist/\\nout/\\n' >.gitignore; git add -f workspace");
    const rules = { allow: { write: ["src"], run: ["*"] } };
    const line = "mkdir dist; echo x >dist/a; echo 2 >out/kept";
    const { temporary, refused } = await w.exec(line, rules);
    assert.deepEqual([temporary, refused], [["dist"], ["out/kept"]]);
    w.sh("echo '*' >../.gitignore");
    assert.deepEqual((await w.exec(line, rules)).refused, ["dist/a", "out/kept"]);
  },
);

bothLayers(
  "a result names where a link leads, which repository is hidden, and a folder that became a file",
  { ".env": "KEY=hunter2\n", "n/pay": "1\n", "d/e": "1\n" },
  async (w) => {
    w.sh("ln -s .env cfg; ln -s /srv/data out; git init -q; cd n; git init -q; git add pay");
    const { hint } = await w.exec("cat cfg out/x");
    assert.match(hint, /because it is secret: \.env/);
    assert.match(hint, /--allow-read \/srv\/data\/x/);
    const rules = { ...ANY, deny: { read: ["n/pay"] } };
    assert.equal((await w.exec("git status -s", rules)).hint?.includes("repository"), undefined);
    assert.match((await w.exec("git -C n log", rules)).hint, /The repository in n is hidden/);
    assert.deepEqual((await w.exec("rm -r d; echo file >d")).changed, ["d", "d/e"]);
  },
);

bothLayers("undo takes back what a command left closed", { "d/a": "1\n", b: "1\n" }, async (w) => {
  const before = w.sh("find . -printf '%p %m\\n' | sort; cat d/a b");
  const { run } = await w.exec(
    "mkdir -p z/z; echo z >z/z/z; echo 2 >>d/a; echo 2 >>b; chmod 0 z/z/z z/z b d",
  );
  assert.equal((await w.undo(run)).ok, true);
  assert.equal(w.sh("find . -printf '%p %m\\n' | sort; cat d/a b"), before);
});

bothLayers(
  "a background server gets the user's own edits, and not a secret that appears",
  { a: "old\n", b: "old\n" },
  async (w) => {
    const watch =
      "until [ -e /tmp/go ]; do sleep 0.02; done; cat a b c .env.local >/tmp/o 2>&1; mv /tmp/o /tmp/seen";
    const steps = [
      call("run_command", { command: `cat a b; ${watch}; sleep 99`, background: true }),
      call("run_command", {
        command: "touch /tmp/go; until [ -e /tmp/seen ]; do sleep 0.02; done; cat /tmp/seen",
      }),
      "ok",
    ];
    const model = w.model(() => {
      if (steps.length === 2) w.sh("echo saved >a; rm b; echo new >c; echo K=hunter2 >.env.local");
      return steps.shift();
    });
    await w.run("go", { rules: ANY });
    assert.match(
      JSON.stringify(results(model).at(-1)),
      /saved..cat: b: No such.*new..cat: .env.local: No such/,
    );
    assert.equal(w.read(".env.local"), "K=hunter2\n");
  },
);

bothLayers("Git prints no credential from a stash or another branch", { a: "1\n" }, async (w) => {
  w.commit();
  w.sh(`git checkout -qb o; echo T=on-a-branch-1 >.env.dev; git add -A; git commit -qm o
    git checkout -q main; printf 'API_KEY=hunter2-x\\nHOST=db.example\\n' >.env
    git stash -uq; git stash apply -q`);
  const { stdout } = await w.exec("git diff main o; git show stash^3:.env");
  assert.ok(stdout.endsWith("\n+T=[redacted]\nAPI_KEY=[redacted]\nHOST=db.example\n"), stdout);
});

bothLayers(
  "a worktree in the sandbox's /tmp, and a folder that holds only a cache, stay temporary",
  { "src/a": "1\n", ".gitignore": "out\n" },
  async (w) => {
    w.commit();
    w.write("out/mine", "1\n");
    const lines = [
      "git worktree add -q --detach /tmp/base; mkdir -p lib/__pycache__; touch lib/__pycache__/a; rm src/a out/mine",
      "git -C /tmp/base status -sb; ls lib",
    ];
    const model = w.model([...lines.map((command) => call("run_command", { command })), "ok"]);
    await w.run("go", { rules: { allow: { write: ["src", ".git"], run: ["*"] } } });
    const [first, second] = results(model);
    assert.match(first, /Deleted: src\/a\n[^]*Removed for commands only.*: out\/mine/);
    assert.match(second, /^## HEAD \(no branch\)\n__pycache__/);
    assert.deepEqual([w.exists("lib"), w.sh("git worktree list | wc -l")], [false, "1\n"]);
  },
);

bothLayers(
  "a rename whose error goes into a pipe works, and so does removing the run's own large file",
  { "src/a": "1\n" },
  async (w) => {
    const lines = [
      `python3 -c "import os; os.rename('src', 'lib')" 2>&1 | tail -1`,
      "truncate -s 129M big",
      "rm big",
    ];
    w.model([...lines.map((command) => call("run_command", { command })), "ok"]);
    const { run, status } = await w.run("go", { rules: ANY });
    assert.deepEqual([status, w.sh("ls")], ["succeeded", "lib\n"]);
    assert.deepEqual([(await w.undo(run)).ok, w.sh("ls")], [true, "src\n"]);
  },
  { programs: ["python3"] },
);

bothLayers("a restriction sees behind find -exec and git -C", { a: "1\n" }, async (w) => {
  const rules = { ...ANY, deny: { run: ["rm *", "git push *"] } };
  for (const line of ["find . -name a -exec /bin/rm {} +", "git -C . --no-pager push origin"]) {
    assert.equal((await w.exec(line, rules)).code, "denied");
  }
  assert.equal((await w.exec("command -v rm", rules)).exitCode, 0);
});

bothLayers(
  "a background server gets what a later command builds",
  { ".gitignore": "dist\n" },
  async (w) => {
    const watch =
      "until [ -e dist/a ]; do sleep 0.02; done; cp dist/a /tmp/o; mv /tmp/o /tmp/seen; sleep 99";
    const model = w.model([
      call("run_command", { command: watch, background: true }),
      call("run_command", { command: "mkdir dist; echo first >dist/a" }),
      call("run_command", {
        command: "until [ -e /tmp/seen ]; do sleep 0.02; done; cat /tmp/seen; echo second >dist/a",
      }),
      call("stop_command", { id: "cmd1" }),
      call("read_file", { path: "dist/a" }),
      "ok",
    ]);
    await w.run("go", { rules: { allow: { run: ["*"] } } });
    assert.match(results(model)[2], /^first/);
    assert.match(results(model)[4], /^second/);
  },
);

bothLayers(
  "a file that a lent secret is printed into is secret",
  { ".env": "T=hunter2-hunter2\n" },
  async (w) => {
    const policy = {
      allow: { read: ["."], write: ["."], run: [{ match: "sed *", secrets: [".env"] }, "cat *"] },
    };
    await w.call("run_command", { command: "sed 1ilog: .env >out.log" }, { policy });
    assert.equal(w.read("out.log"), "log:\nT=hunter2-hunter2\n");
    assert.equal((await w.exec("cat out.log")).stdout, "");
  },
);

bothLayers(
  "undo copes with git gc, and leaves a bare repository its objects",
  { a: "1\n" },
  async (w) => {
    w.commit();
    w.sh("git clone -q --bare . b.git; echo b.git >.git/info/exclude");
    const { run } = await w.exec("echo 2 >a; git commit -qam x; git push -q b.git main");
    const commit = w.sh("git gc -q; git rev-parse HEAD").trim();
    assert.deepEqual((await w.undo(run)).conflicts, []);
    assert.equal(
      w.sh(
        `git status -s; git log --format=%s; git -C b.git log --format=%s; git -C b.git cat-file -t ${commit}`,
      ),
      "start\nstart\ncommit\n",
    );
  },
);

bothLayers(
  "what a command leaves closed or too deep does not end the run",
  { "db/a": "1\n" },
  async (w) => {
    const deep = `n=$(printf 'd%.0s' $(seq 200)); for i in $(seq 25); do mkdir $n; cd $n; done`;
    const lines = ["mkdir e; chmod 0 db e", "rmdir e", deep, "echo fine"];
    const model = w.model([...lines.map((command) => call("run_command", { command })), "ok"]);
    const { status } = await w.run("go", { rules: ANY });
    assert.deepEqual([status, w.exists("e")], ["succeeded", false]);
    assert.match(results(model)[3], /^fine/);
  },
);

bothLayers(
  "a build's touched files and hard links land, and a later build does not hold up undo",
  { ".gitignore": "target\nout\n", a: "1\n" },
  async (w) => {
    const build =
      "mkdir -p target out; rm -f target/x target/y; echo $RANDOM$RANDOM >target/x; ln target/x target/y";
    const lines = [
      `${build}; head -c 2M /dev/zero >big; echo 1 >out/o; echo 2 >a; touch -d 2001-01-01 big`,
      `sleep 1; ${build}; touch big`,
    ];
    const model = w.model([...lines.map((command) => call("run_command", { command })), "ok"]);
    const { run } = await w.run("go", { rules: ANY });
    assert.match(results(model)[1], /Changed: target\/x, target\/y$/);
    w.write("out/o", "the user's build\n");
    const { ok, rebuilt } = await w.undo(run);
    assert.deepEqual([ok, rebuilt, w.sh("ls; cat a out/o")], [
      true,
      ["out"],
      "a\nout\n1\nthe user's build\n",
    ]);
  },
);

bothLayers(
  "a hint outlasts a pipe, and names a linked package and a program that is installed elsewhere",
  { a: "1\n" },
  async (w) => {
    w.sh(`mkdir -p node_modules ../tool/bin ~/.local/bin; ln -s ../../lib node_modules/lib
      echo true >../tool/bin/tool; chmod +x ../tool/bin/tool; ln -s "$PWD/../tool/bin/tool" ~/.local/bin`);
    w.env.PATH = `${w.home}/.local/bin:${w.env.PATH}`;
    const { hint } = await w.exec(`echo "Cannot find module 'lib'"; tool 2>&1 | tail -1`);
    assert.match(hint, /--allow-read \S+\/lib\n.*tool is installed .*--allow-read \S+\/tool$/);
    assert.equal((await w.exec("nowhere 2>&1 | tail -1")).hint, undefined);
  },
);

bothLayers(
  "a program that was installed into the sandbox's home is found, and Java's builds are told of the proxy",
  {},
  async (w) => {
    const { stdout } = await w.exec(`mkdir -p ~/.local/bin; cd ~/.local/bin
      echo 'echo "$HTTPS_PROXY $MAVEN_OPTS; $GRADLE_OPTS"' >tool; chmod +x tool; cd /; tool`);
    assert.match(stdout, /^http:.*:(\d+) .*-Dhttps.proxyPort=\1.*; .*-Dhttps.proxyPort=\1/);
  },
);

bothLayers(
  "a hint says where an install can go, and blames no rule for a missing toolchain",
  {},
  async (w) => {
    w.sh("mkdir -p ~/.cargo/bin");
    const hint = async (line) => (await w.exec(line)).hint;
    assert.match(await hint("touch ~/.cargo/bin/tool"), /\.cargo\/bin is read-only\. Install into/);
    assert.match(await hint("sudo -n apt-get install x 2>&1 | tail"), /No command can use sudo/);
    assert.doesNotMatch(await hint("ls ~/go/bin") ?? "", /--allow-read/);
  },
);

bothLayers(
  "a kill while the sandbox's home is being made does not leave it bare",
  {},
  async (w) => {
    w.sh("mkdir ~/.pip; mkfifo ~/.pip/pip.conf");
    const model = w.model([call("run_command", { command: "git config user.name" }), "ok"]);
    const child = w.spawn(["run", "go", "--allow-run", "*"]);
    {
      // It opens once libos reads the user's settings, and keeps libos there.
      using _pipe = await Deno.open(`${w.home}/.pip/pip.conf`, { write: true });
      for (const pid of processesWith(w.state)) Deno.kill(pid, "SIGKILL");
    }
    await child.output();
    w.sh("rm -r ~/.pip");
    await w.libos("resume", "last");
    assert.match(results(model)[0], /^Ada/);
  },
);
