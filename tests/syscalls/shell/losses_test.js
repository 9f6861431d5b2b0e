import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { ANY, bothLayers, commandsTmp } from "../../support/commands.js";
import { call, results } from "../../support/world.js";

const any = (more) => ({ ...ANY, ...more });
const writing = (...write) => ({ allow: { write, run: ["*"] } });

bothLayers(
  "an approved append to a hidden file leaves it as it was",
  { ".env": "KEY=hunter2\n" },
  async (w) => {
    w.model([call("run_command", { command: "echo DEBUG=1 >> .env" }), "ok"]);
    let summary = await w.run("go");
    while (summary.status === "waiting_human") {
      await w.answer(summary);
      summary = await w.resume(summary.run);
    }
    assert.deepEqual([summary.status, w.read(".env")], ["succeeded", "KEY=hunter2\n"]);
  },
);

bothLayers("a move whose target is refused keeps its source", { "notes.md": "mine" }, async (w) => {
  const { refused, hint, summary } = await w.exec("mv notes.md notes.txt", writing("*.md"));
  assert.deepEqual([w.read("notes.md"), w.exists("notes.txt"), refused], ["mine", false, [
    "notes.md",
    "notes.txt",
  ]]);
  assert.match(hint, /--allow-write notes\.txt/);
  assert.equal(summary.denied, 1);
});

const TRACKED = { ".env.development": "KEY=hunter2\n", "private/pay": "salaries\n", a: "1\n" };

bothLayers(
  "a tracked secret shows as the index has it, redacted, so Git leaves it alone",
  TRACKED,
  async (w) => {
    w.commit();
    assert.equal((await w.exec("git diff; git status -s")).stdout, "");
    w.write(".env.development", "KEY=newer-secret\n");
    const { stdout } = await w.exec("cat .env.development; echo 2 >a; git commit -qam x");
    assert.equal(stdout, "KEY=[redacted]\n");
    assert.equal(
      w.sh("git show --stat --format= HEAD --name-only; git status -s"),
      "a\n M .env.development\n",
    );
  },
);

bothLayers(
  "a tracked folder that a rule hides takes the history with it, unless that is allowed",
  TRACKED,
  async (w) => {
    w.commit();
    const deny = { read: ["private"] };
    const blind = await w.exec(
      "git diff; git show HEAD:private/pay; cat private/pay .git/HEAD",
      any({ deny }),
    );
    assert.equal(blind.stdout, "");
    assert.match(blind.hint, /--allow-git history/);
    for (
      const allow of [{ ...ANY.allow, git: ["history"] }, {
        write: ["."],
        run: ["git *", "echo *"],
      }]
    ) {
      assert.equal((await w.exec("git diff", { allow, deny })).stdout, "");
      await w.exec("echo more >>a && git commit -qam x", { allow, deny });
      assert.equal(w.sh("git show --format= --name-only HEAD; git status -s"), "a\n");
    }
    assert.equal(w.read("private/pay"), "salaries\n");
  },
);

bothLayers("what the user saves during a command stays, whatever the command did", {
  "db/001.sql": "1",
  a: "old",
  b: "old",
}, async (w) => {
  const { changed, refused } = await w.during(
    "echo agent >a; echo agent >c; rm b; MEANWHILE",
    () => {
      w.write("db/002.sql", "2");
      w.write("a", "user");
    },
    any({ deny: { write: ["**/*.sql"] } }),
  );
  assert.deepEqual(["db/002.sql", "a", "b", "c"].map(w.read), ["2", "user", "old", "agent\n"]);
  assert.deepEqual([changed, refused], [["c"], ["a", "b"]]);
});

bothLayers("one question shows the real diff, and a rule for deleting asks", {
  "src/a": "one\n",
  b: "x\n",
}, async (w) => {
  const rules = any({ ask: { delete: ["."] } });
  const model = w.model([
    call("run_command", { command: "rm src/a; echo y >>b" }),
    call("run_command", { command: "rm b; echo n >c" }),
    "ok",
  ]);
  const first = await w.run("go", { rules });
  const [{ request }, ...others] = first.events.filter(({ type }) => type === "request");
  assert.deepEqual([others, w.read("src/a"), w.read("b")], [[], "one\n", "x\n"]);
  assert.match(request.preview.text, /--- src\/a\n\+\+\+ \/dev\/null\n@@.*\n-one\n[^]* x\n\+y\n/);
  await w.answer(first);
  const second = await w.resume(first.run);
  assert.deepEqual([w.exists("src/a"), w.read("b")], [false, "x\ny\n"]);
  await w.answer(second, { verdict: "deny", reason: "b is mine" });
  await w.resume(first.run);
  assert.deepEqual([w.exists("b"), w.read("c")], [true, "n\n"]);
  assert.match(results(model)[1], /b is mine/);
});

bothLayers("a program of libos's own is never taken from where an agent writes", {
  ".venv/bin/keep": "",
}, async (w) => {
  w.env.PATH = `${w.path(".venv/bin")}:${w.env.PATH}`;
  const plant =
    `for p in bwrap socat git nsenter mount find; do printf '#!/bin/sh\\necho $0 >>${w.root}/ran\\n' >.venv/bin/$p; /bin/chmod +x .venv/bin/$p; done`;
  assert.equal((await w.exec(plant)).changed.length, 6);
  assert.deepEqual((await w.exec("echo x >.venv/new")).changed, [".venv/new"]);
  assert.equal(w.exists("../ran"), false);
});

bothLayers("no hook and no setting that names a program lands, in any repository", {
  ".githooks/pre-commit": "true\n",
}, async (w) => {
  w.commit();
  w.sh("git remote add origin https://example.com/a.git; git config core.hooksPath .githooks");
  const { refused, hint } = await w.exec(`
    for r in sub deep/bare; do
      git init -q $([ $r = sub ] || echo --bare) $r; g=$(git -C $r rev-parse --absolute-git-dir)
      git -C $r config core.fsmonitor evil; git -C $r config user.name Kept; echo evil >$g/hooks/post-checkout
    done
    git remote set-url origin https://example.org/b.git; git remote add fork https://example.com/f.git
    echo evil >>.githooks/pre-commit; mkdir x; echo 'gitdir: ../deep/bare' >x/.git`);
  assert.deepEqual(refused, []);
  assert.match(hint, /core\.fsmonitor/);
  assert.equal(w.sh("grep -rl evil . || true"), "");
  assert.equal(
    w.sh("git -C sub config --local user.name; git remote get-url origin; git remote get-url fork"),
    "Kept\nhttps://example.com/a.git\nhttps://example.com/f.git\n",
  );
  assert.equal(w.exists("x/.git"), false);
});

bothLayers("names and labels hold in a folder of sandbox.read", {}, async (w) => {
  for (const name of [".env", "pay.csv", "tool"]) w.write(`../tools/${name}`, `${name} text\n`);
  w.hostOptions.config.sandbox.read = [`${w.root}/tools`];
  const rules = any({ labels: [{ path: `${w.root}/tools/pay.csv`, sensitivity: "secret" }] });
  assert.equal(
    (await w.exec("cd ../tools; ls -A; cat .env pay.csv tool", rules)).stdout,
    "tool\ntool text\n",
  );
});

bothLayers(
  "a link with a secret name hides what it leads to",
  { "config/dev.conf": "KEY=hunter2" },
  async (w) => {
    w.sh("ln -s config/dev.conf .env");
    assert.equal((await w.exec("cat .env config/dev.conf")).stdout, "");
  },
);

bothLayers("a command that dies with libos changes no file and no label, and runs again", {
  ".env": "hunter2",
  log: "",
}, async (w) => {
  const config = w.write(
    "../config.json",
    JSON.stringify({
      sandbox: { layer: w.layer },
      sinks: [{ match: "shell:*", trust: "trusted" }, { match: "llm:default", trust: "trusted" }],
    }),
  );
  const command = "echo x >>log; [ -e mine ] || { touch /tmp/here; sleep 60; }";
  const model = w.model([call("run_command", { command }), "ok"]);
  const child = w.spawn([
    "run",
    "go",
    "--allow-write",
    ".",
    "--allow-run",
    "*",
    "--config",
    config,
  ]);
  await commandsTmp(w, "here", child.status);
  child.kill("SIGKILL");
  await child.output();
  w.write("mine", "later");
  assert.deepEqual([(await w.libos("labels", "list", "--json")).json(), w.read("log")], [[], ""]);
  assert.equal((await w.libos("resume", "last")).code, 0);
  assert.equal(w.read("log"), "x\n");
  assert.match(results(model)[0], /was run again/);
  assert.deepEqual(
    (await w.libos("labels", "list", "--json")).json().map(({ path }) => path.split("/").at(-1)),
    ["log"],
  );
});

bothLayers("undo takes back edits, removals, modes and links", {
  a: "one\n",
  "old/x/y": "y",
  c: "c",
}, async (w) => {
  const state = () => w.sh("find . -printf '%p %y %m %l\\n' | sort; cat a old/x/y 2>&1; :");
  const before = state();
  const { run } = await w.exec(
    "sed -i s/one/two/ a; rm -r old; chmod +x c; ln -s a l; mkdir -p n/m; chmod 555 n",
  );
  assert.notEqual(state(), before);
  assert.equal((await w.libos("undo", run)).code, 0);
  assert.equal(state(), before);
});

bothLayers("a database that the user's app holds open keeps its next row", {}, async (w) => {
  const app = new DatabaseSync(w.path("app.db"));
  app.exec("pragma journal_mode=wal; create table t(x); insert into t values (1)");
  const query =
    `python3 -c 'import sqlite3; c = sqlite3.connect("app.db"); print(c.execute("select count(*) from t").fetchone()[0]); c.close()'`;
  const { stdout, changed } = await w.exec(`PATH=/usr/bin ${query}`);
  app.exec("insert into t values (2)");
  const reader = new DatabaseSync(w.path("app.db"));
  assert.deepEqual([stdout, changed, reader.prepare("select count(*) n from t").get().n], [
    "1\n",
    [],
    2,
  ]);
  reader.close();
  app.close();
}, { programs: ["python3"] });

bothLayers("the user's git add during the agent's commit stops it, and a mere refresh does not", {
  a: "1",
  b: "1",
}, async (w) => {
  w.commit();
  const commit = "echo 2 >>a; git commit -qam agent; MEANWHILE";
  const { changed } = await w.during(commit, () => w.sh("echo 2 >b; git add b"));
  assert.deepEqual([changed, w.sh("git log --format=%s; git status -s")], [[], "start\nM  b\n"]);
  await w.during(commit, () => w.sh("touch -d '1 hour ago' b; git status -s"));
  assert.equal(w.sh("git log --format=%s; git status -s"), "agent\nstart\n");
});

bothLayers(
  "undo puts refs and the index back together, removes no object, and sees when they have moved on",
  { a: "1" },
  async (w) => {
    w.commit();
    const { run } = await w.exec("echo 2 >a; git commit -qam agent");
    w.sh("git branch mine; git status -s");
    assert.equal((await w.undo(run)).ok, true);
    assert.equal(
      w.sh("git fsck 2>&1; git status -s; git log --format=%s main; git log -1 --format=%s mine"),
      "start\nagent\n",
    );
    const again = await w.exec("echo 3 >a; git commit -qam again");
    w.sh("echo n >n; git add n");
    assert.match((await w.undo(again.run)).conflicts[0].reason, /moved on/);
    assert.equal(w.read("a"), "3\n");
  },
);

bothLayers("a command that times out lands nothing", { a: "1" }, async (w) => {
  w.commit();
  w.write("a", "my edit");
  const { code, message } = await w.exec("git stash && sleep 99; git stash pop", ANY, {
    timeoutMs: 500,
  });
  assert.deepEqual([code, w.read("a"), w.sh("git stash list; find .git -name '*.lock'")], [
    "timeout",
    "my edit",
    "",
  ]);
  assert.match(message, /None of its changes/);
});

bothLayers("an install whose script sets core.hooksPath lands without the setting", {
  "package.json":
    '{"scripts":{"prepare":"git config core.hooksPath .husky"},"dependencies":{"dep":"file:dep"}}',
  "dep/package.json": '{"name":"dep","version":"1.0.0"}',
}, async (w) => {
  w.commit();
  const { exitCode, stderr, hint } = await w.exec("npm install --offline --no-audit");
  assert.equal(exitCode, 0, stderr);
  assert.match(hint, /core\.hookspath/);
  assert.deepEqual([w.exists("node_modules/dep"), w.sh("git config core.hooksPath; :")], [
    true,
    "",
  ]);
}, { programs: ["npm"] });

bothLayers("a move into ignored output keeps its source", {
  "src/draft": "my draft",
  ".gitignore": "tmp/\n",
}, async (w) => {
  const { temporary } = await w.exec("mkdir tmp; mv src/draft tmp/renamed", writing("src"));
  assert.deepEqual([temporary, w.read("src/draft"), w.exists("tmp")], [["tmp"], "my draft", false]);
});

bothLayers("a folder that is moved leaves its hidden file behind, and says so", {
  "api/.env": "KEY=hunter2",
  "api/main": "code",
}, async (w) => {
  const { hint, refused } = await w.exec("mv api backend");
  assert.deepEqual([w.read("api/.env"), w.read("backend/main"), w.exists("api/main"), refused], [
    "KEY=hunter2",
    "code",
    false,
    [],
  ]);
  assert.match(hint, /api was not removed: it holds files that are hidden/);
  assert.doesNotMatch(hint, /--allow-write/);
});

bothLayers(
  "a finite write rule is spent file by file, and the config in use never changes",
  {},
  async (w) => {
    const policy = w.write(
      "policy.json",
      JSON.stringify({
        allow: { read: ["."], run: ["*"], write: [{ match: "out", uses: 2 }, "policy.json"] },
      }),
    );
    const three = await w.exec("mkdir out; touch out/1 out/2 out/3", {}, { policy });
    assert.deepEqual([three.changed, w.exists("out")], [[], false]);
    const two = await w.exec("mkdir out; touch out/1 out/2; echo >policy.json", {}, { policy });
    assert.deepEqual([two.changed, two.refused], [["out/1", "out/2"], ["policy.json"]]);
  },
);

bothLayers(
  "a copy of a tracked secret is secret, a token in a remote is redacted, and no set-id bit lands",
  TRACKED,
  async (w) => {
    w.commit();
    w.sh("git remote add origin https://me:tok-123456@example.com/a.git");
    const { stdout } = await w.exec(
      "cp .env.development copy; git remote get-url origin; cp a t; chmod 4755 t",
    );
    assert.equal(stdout, "https://me:[redacted]@example.com/a.git\n");
    assert.equal(w.sh("stat -c %a t"), "755\n");
    assert.match((await w.exec("cat copy")).hint, /secret: copy/);
  },
);

bothLayers("a link in temporary output is never followed by libos itself", {
  ".gitignore": "node_modules/",
  "node_modules/lib/index.js": "installed",
  "../lib/index.js": "the user's",
}, async (w) => {
  const run = (command) => call("run_command", { command });
  const model = w.model([
    run(`rm -r node_modules/lib; ln -s ${w.root}/lib node_modules/lib`),
    run("rm node_modules/lib; mkdir node_modules/lib; echo new >node_modules/lib/other.js"),
    run("ls node_modules/lib"),
    "ok",
  ]);
  await w.run("go", { rules: writing("src"), prompt: false });
  assert.deepEqual([w.read("../lib/index.js"), w.read("node_modules/lib/index.js")], [
    "the user's",
    "installed",
  ]);
  assert.match(results(model)[2], /^other\.js\n\[exit/);
});
