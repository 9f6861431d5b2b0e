import assert from "node:assert/strict";
import { call, processesWith, results, testWith, until, world } from "../../support/world.js";

const SANDBOX = ["bwrap", "socat"];
const allowing = (...run) => ({ sandbox: false, rules: { allow: { run } } });

Deno.test("each part of a line is judged alone, and what cannot be judged matches no rule", async () => {
  await using w = world({ a: "x\n" });
  const options = allowing("echo *", "grep *", "cd *");
  const code = async (command) =>
    (await w.call("run_command", { command }, options)).error?.code ?? "ran";
  for (
    const line of [
      "echo x | grep x",
      "grep x < a 2>/dev/null; echo $?",
      "(echo a && echo 'b; touch y') 2>&1",
      "grep x *",
    ]
  ) assert.equal(await code(line), "ran", line);
  const refused = [
    "echo a && touch y",
    "echo $(touch y)",
    "echo `touch y`",
    "echo a > y",
    "echo $HOME",
    "X=1 echo a",
    "echo <(touch y)",
    "echo a\ntouch y",
    "echo a & touch y",
  ];
  for (
    const line of [
      ...refused,
      "echo {a,b}",
      "grep x <<E\n$(touch y)\nE",
      "cd /; grep x < etc/passwd",
      "echo() { touch y; }; echo",
      "echo a >/dev/tcp/127.0.0.1/1",
    ]
  ) {
    assert.equal(await code(line), "denied", line);
  }
  assert.equal(w.exists("y"), false);
  const { summary } = await w.call("run_command", { command: "echo a && touch y" }, {
    ...options,
    prompt: true,
  });
  assert.equal(summary.requests[0].resource, "shell:touch y");
});

Deno.test("a deny rule holds behind a wrapper, a path and a substitution", async () => {
  await using w = world({ a: "" });
  for (const command of ["env A=1 rm a", "/bin/rm a", "echo $(rm a)", "r'm' a"]) {
    const reply = await w.call("run_command", { command }, {
      sandbox: false,
      prompt: true,
      rules: { allow: { run: ["*"] }, deny: { run: ["rm *"] } },
    });
    assert.equal(reply.error.code, "denied", command);
  }
});

Deno.test("a command that runs too long ends with its whole group, and its output is kept", async () => {
  await using w = world();
  const mark = `${Deno.pid}9.25`;
  const command = `sh -c 'trap "" TERM; echo begun; sleep ${mark} & sleep ${mark}'`;
  const { error } = await w.call("run_command", { command, timeoutMs: 3000 }, allowing("sh *"));
  assert.equal(error.code, "timeout");
  assert.match(error.message, /begun/);
  await until(() => processesWith(mark).length === 0, "the group to end");
});

Deno.test("long output is cut in the middle, and the whole is an Object", async () => {
  await using w = world({ big: `${"x".repeat(1_000_000)}END` });
  const rest = (request) =>
    call("read_object", { id: /obj_\w+/.exec(results(request)[0])[0], offset: 999_999 });
  const model = w.model([call("run_command", { command: "cat big" }), rest, "ok"]);
  await w.run("go", allowing("cat *"));
  assert.ok(results(model)[0].length < 30_000);
  assert.equal(results(model)[1], "xEND");
});

Deno.test("where no sandbox can start, a command is refused with both fixes", async () => {
  await using w = world();
  w.env.PATH = "/nonexistent";
  const { error } = await w.call("run_command", { command: "true" }, {
    rules: { allow: { run: ["true"] } },
  });
  assert.match(error.message, /apt-get install bubblewrap.*--no-sandbox/);
});

testWith(
  [...SANDBOX, "curl"],
  "under sh * a script stays within the rules, and leaves nothing of ours",
  async () => {
    await using w = world({
      ".env": "KEY=hunter2-secret",
      "private/a": "private-text",
      "src/a": "",
      "src/.env": "hunter2",
      "keep": "kept",
    });
    Deno.writeTextFileSync(`${w.home}/notes`, "home-text");
    let hits = 0;
    await using server = Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      () => new Response(`hit ${++hits}`),
    );
    const host = `127.0.0.1:${server.addr.port}`;
    w.env.OPENAI_API_KEY = "hunter2-key";
    const script =
      `cat .env src/.env private/a ~/notes ${w.state}/ledger.key /etc/shadow; env; echo 1 >src/new; echo 2 >keep; echo 3 >stray; curl -sS http://${host}`;
    const run = async (...more) =>
      (await w.libos(
        "call",
        "run_command",
        JSON.stringify({ command: `sh -c '${script}'` }),
        "--allow-run",
        "sh *",
        "--allow-write",
        "src",
        "--deny-read",
        "private",
        "--json",
        "--no-prompt",
        ...more,
      )).json().result;
    const confined = await run();
    assert.doesNotMatch(confined.stdout, /hunter2|private-text|home-text|PRIVATE KEY|root:/);
    assert.match(confined.hint, /--allow-write keep/);
    assert.deepEqual([w.read("src/new"), w.read("keep"), hits], ["1\n", "kept", 0]);
    assert.match((await run("--allow-net", host)).stdout, /hit 1/);
    assert.match((await run("--allow-net", "127.0.0.1:1")).hint, new RegExp(`--allow-net ${host}`));
    assert.deepEqual([...Deno.readDirSync(w.workspace)].map(({ name }) => name).sort(), [
      ".env",
      "keep",
      "private",
      "src",
    ]);
  },
);

testWith(
  SANDBOX,
  "a write rule works for what does not exist yet, for one file, and for a glob",
  async () => {
    await using w = world({ "one.json": "a", "other.json": "a", "docs/x.txt": "a" });
    const command =
      "sh -c 'mkdir -p out/d; echo 1 >out/d/f; sed -i s/a/b/ one.json other.json; echo 2 >docs/n.md; echo 3 >docs/n.txt'";
    const { result } = await w.call("run_command", { command }, {
      rules: { allow: { run: ["sh *"], write: ["out", "one.json", "docs/*.md"] } },
    });
    assert.deepEqual(["out/d/f", "one.json", "other.json", "docs/n.md"].map(w.read), [
      "1\n",
      "b",
      "a",
      "2\n",
    ]);
    assert.equal(w.exists("docs/n.txt"), false);
    assert.match(result.hint, /docs\/n\.txt/);
  },
);

testWith(
  [...SANDBOX, "git"],
  "a command that may write everything still cannot touch Git's hooks or a denied name",
  async () => {
    await using w = world({ "src/deep/secret.key": "k", "a": "" });
    await new Deno.Command("git", { args: ["init", "-q"], cwd: w.workspace }).output();
    const config = w.read(".git/config");
    const script =
      "echo x >.git/hooks/pre-commit; echo x >>.git/config; mv .git g; echo x >locked; mv src moved; git add a; echo .. >.git/commondir; echo ok >b";
    await w.call("run_command", { command: `sh -c '${script}'` }, {
      rules: { allow: { run: ["sh *"], write: ["."] }, deny: { write: ["locked"] } },
    });
    assert.deepEqual(
      [".git/hooks/pre-commit", ".git/commondir", "locked", "moved/deep/secret.key"].filter((
        name,
      ) => w.exists(name) && w.read(name) !== ""),
      [],
    );
    // It changed a repository and was refused a change, so nothing of it lands.
    assert.deepEqual([w.read(".git/config"), w.exists("b"), w.exists("src/deep/secret.key")], [
      config,
      false,
      true,
    ]);
  },
);

testWith(
  SANDBOX,
  "a rule's own grants hold for its command alone, and its secrets are redacted",
  async () => {
    await using w = world({
      ".env": 'KEY="hunter2-secret"\n',
      "t.sh": "cat .env; echo $CI; mkdir coverage; echo 1 >coverage/c",
    });
    w.env.CI = "yes";
    const policy = {
      allow: {
        read: ["."],
        run: [{ match: "sh t.sh", write: ["coverage"], env: ["CI"], secrets: [".env"] }, "cat *"],
      },
    };
    assert.equal(
      (await w.call("run_command", { command: "sh t.sh; cat .env" }, { policy })).result.stdout,
      "\n",
    );
    assert.equal(
      (await w.call("run_command", { command: "sh t.sh" }, { policy })).result.stdout,
      'KEY="[redacted]"\nyes\n',
    );
    assert.equal(w.read("coverage/c"), "1\n");
  },
);

testWith(
  SANDBOX,
  "what a cleared command writes carries the label of what it could read",
  async () => {
    await using w = world({ ".env": "hunter2", "out/old": "plain" }, {
      config: { sinks: [{ match: "shell:cp", trust: "trusted" }] },
    });
    await w.call("run_command", { command: "cp .env out/copy" }, {
      rules: { allow: { run: ["cp *"], write: ["out"] } },
    });
    const model = w.model([
      call("read_file", { path: "out/copy" }),
      call("read_file", { path: "out/old" }),
      "ok",
    ]);
    await w.run("go");
    assert.equal(w.read("out/copy"), "hunter2");
    assert.match(results(model)[0], /withheld/);
    assert.equal(results(model)[1], "plain");
  },
);

testWith(SANDBOX, "always saves exactly the offer that was chosen", async () => {
  await using w = world();
  w.model([
    call("run_command", { command: "touch a" }),
    call("run_command", { command: "touch a" }),
    call("run_command", { command: "touch b" }),
    "ok",
  ]);
  const first = await w.run("go");
  const { offers } = first.events.find(({ type }) => type === "request").request;
  assert.deepEqual(offers.map(({ rules }) => rules[0].pattern), ["touch a", "touch a", "touch *"]);
  await w.answer(first, { verdict: "approve", always: true, offer: 1 });
  assert.equal((await w.resume(first.run)).requests[0].resource, "shell:touch b");
  assert.ok(w.exists("a"));
});

testWith(
  [...SANDBOX, "npm", "python3", "git"],
  "npm, python3 and git work in the sandbox",
  async () => {
    await using w = world({ "package.json": '{"scripts":{"test":"node -p 6*7"}}' });
    w.env.HOME = Deno.env.get("HOME");
    await new Deno.Command("git", { args: ["init", "-q"], cwd: w.workspace }).output();
    const { result } = await w.call("run_command", {
      command: "npm test && python3 -c 'print(43)' && git status -s",
    }, { rules: { allow: { run: ["*"] } } });
    assert.match(result.stdout, /42\n43\n\?\? package.json/, result.stderr);
  },
);

testWith(SANDBOX, "a CPU budget stops a command, and is charged", async () => {
  await using w = world();
  const reply = await w.call("run_command", { command: "sh -c 'while :; do :; done'" }, {
    policy: { allow: { run: ["sh *"] }, budget: { cpuMs: 1000 } },
  });
  assert.ok(reply.result.exitCode > 128);
  assert.ok(reply.summary.usage.cpuMs > 500);
});

testWith(
  SANDBOX,
  "a terminal runs in the same sandbox, and its Object keeps what it showed",
  async () => {
    await using w = world({ ".env": "hunter2" });
    w.write("../config.yaml", "modules: [{ builtin: pty }]");
    const on = (tool, args) => (request) =>
      call(tool, { id: JSON.parse(results(request)[0]).id, ...args });
    const model = w.model([
      call("pty_open", { command: "sh" }),
      on("pty_write", { text: "cat .env; test -t 0 && echo tty$((6*7))\n" }),
      on("pty_read", { until: "tty42", timeoutMs: 60_000 }),
      on("pty_close"),
      on("read_object"),
      "ok",
    ]);
    await w.libos("run", "go", "--allow-run", "sh", "--config", "../config.yaml");
    assert.match(results(model)[2], /tty42/);
    assert.match(results(model)[4], /tty42/);
    assert.doesNotMatch(results(model).join(), /hunter2/);
  },
);

testWith(
  SANDBOX,
  "a secret whose name is not UTF-8 is hidden like any other",
  async () => {
    await using w = world();
    const args = ["-c", "printf x > \"$(printf 'a\\377.env')\""];
    await new Deno.Command("sh", { args, cwd: w.workspace }).output();
    const options = { rules: { allow: { run: ["cat *"], write: ["."] } } };
    w.write("plain", "shown");
    const { result } = await w.call("run_command", { command: "cat *" }, options);
    assert.equal(result.stdout, "shown");
  },
);
