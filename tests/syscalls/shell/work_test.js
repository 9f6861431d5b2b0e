import assert from "node:assert/strict";
import { createServer } from "node:http";
import { explainFailure } from "../../../syscalls/shell/sandbox/support.ts";
import { landTemporary, temporaryFiles } from "../../../syscalls/shell/temporary.ts";
import { ANY, bothLayers } from "../../support/commands.js";
import { call, results } from "../../support/world.js";

const writing = (...write) => ({ allow: { write, run: ["*"] } });
const run = (command, more) => call("run_command", { command, ...more });

async function converse(w, turns, rules = ANY, options = {}) {
  const model = w.model([...turns, "ok"]);
  const summary = await w.run("go", { rules, prompt: false, ...options });
  assert.equal(summary.status, "succeeded", summary.error);
  return Object.assign(results(model), { summary });
}

bothLayers(
  "any syntax runs under the rule *, and restrictions still judge each part",
  { a: "1" },
  async (w) => {
    w.commit();
    const line = `for i in 1 2; do X=$PWD sh -c 'echo $X' >/tmp/log; done; echo 2 >a
git commit -qam "$(cat <<'EOF'
It's "done"
EOF
)"; cat /tmp/log`;
    assert.equal((await w.exec(line)).stdout, `${w.workspace}\n`);
    assert.equal(w.sh("git log -1 --format='%an %s'"), `Ada It's "done"\n`);
    const rules = { ...ANY, deny: { run: ["rm *"] } };
    for (
      const denied of [
        "for f in a; do rm $f; done",
        "p=rm; $p a",
        "bash -c 'rm a'",
        'eval "$(echo rm a)"',
        "timeout 5 rm a",
      ]
    ) {
      assert.equal((await w.exec(denied, rules)).code, "denied", denied);
    }
    assert.equal((await w.exec("for f in a; do cat $f; done", rules)).stdout, "2\n");
  },
);

bothLayers("a filter and a cd need no rule, and keep what the command's rule gives", {
  "t.sh": "echo $CI; mkdir -p out; date +%N >out/c",
}, async (w) => {
  w.env.CI = "yes";
  const rules = { allow: { run: [{ match: "sh t.sh", write: ["out"], env: ["CI"] }] } };
  for (
    const line of [
      "sh t.sh 2>&1 | tail -40",
      `cd ${w.workspace} && sh t.sh`,
      "sh t.sh | grep -i -A 3 yes | head -n 1",
    ]
  ) {
    const { stdout, changed } = await w.exec(line, rules);
    assert.deepEqual([stdout, changed], ["yes\n", ["out/c"]], line);
  }
  for (
    const line of [
      "sh t.sh | tail t.sh",
      "sh t.sh | grep -r x",
      "sh t.sh | sort -o x",
      "cd / && sh t.sh",
      "tail -1",
    ]
  ) {
    assert.equal((await w.exec(line, rules)).code, "denied", line);
  }
});

bothLayers("ignored output that no rule matches is temporary, until a person lands it", {
  "src/a": "",
  ".gitignore": "target/\n",
  "target/old": "real",
}, async (w) => {
  const said = await converse(w, [
    run(
      "rm target/old; mkdir -p target/d src/__pycache__; echo built >target/d/out; echo 1 >target/log",
    ),
    run("cat target/d/out; ls target; echo 2 >>target/log"),
    call("read_file", { path: "target/d/out" }),
    () => (w.write("target/log", "the user's\n"), run("cat target/log")),
  ], writing("src"));
  assert.match(said[0], /Temporary.*: target/);
  assert.match(said[1], /^built\nd\nlog\n/);
  assert.match(said[2], /built/);
  assert.match(said[3], /^the user's/);
  assert.deepEqual([w.exists("target/d"), w.read("target/old"), said.summary.denied], [
    false,
    "real",
    0,
  ]);
  await using host = await w.open();
  await using held = await host.open(said.summary.run);
  assert.deepEqual(temporaryFiles(held), ["target"]);
  await landTemporary(held);
  assert.deepEqual([w.read("target/d/out"), w.exists("target/old"), temporaryFiles(held)], [
    "built\n",
    false,
    [],
  ]);
});

bothLayers("a folder that is removed and made again loses its old files", {
  "dist/old": "",
  "dist/sub/old": "",
}, async (w) => {
  await w.exec("rm -rf dist && mkdir -p dist/sub && touch dist/new", writing("dist"));
  assert.equal(w.sh("find dist | sort"), "dist\ndist/new\ndist/sub\n");
});

bothLayers(
  "a glob rule works over thousands of files, and makes the folders that it needs",
  {},
  async (w) => {
    w.sh("mkdir -p src/d{1..31}; for d in src/*; do touch $d/{1..100}.ts; done");
    const { changed, refused } = await w.exec(
      "echo x >src/d7/9.ts; mkdir src/n src/m; touch src/n/a.ts src/m/a.js",
      writing("src/**/*.ts"),
    );
    assert.deepEqual([changed, refused, w.exists("src/m")], [["src/d7/9.ts", "src/n/a.ts"], [
      "src/m/a.js",
    ], false]);
  },
);

bothLayers(
  "/tmp lasts, and a server in the background serves each later edit",
  { "page": "one" },
  async (w) => {
    const get = run(
      "curl -s --retry 50 --retry-connrefused --retry-delay 0 --retry-max-time 50 localhost:8123/page",
    );
    const said = await converse(w, [
      run("echo kept >/tmp/f; sleep 50 &"),
      run("echo up >server.log; exec /usr/bin/python3 -u -m http.server 8123", {
        background: true,
      }),
      get,
      call("write_file", { path: "page", content: "two" }),
      get,
      run("sed -i s/two/three/ page; cat /tmp/f; ls"),
      get,
      call("command_output", { id: "cmd1" }),
      call("stop_command", { id: "cmd1" }),
    ]);
    assert.match(said[0], /"background": true/);
    assert.match(said[1], /cmd1[^]*only when it ends/);
    assert.deepEqual([said[2], said[4], said[5], said[6]].map((text) => text.split("\n[")[0]), [
      "one",
      "two",
      "kept\npage",
      "three",
    ]);
    assert.match(said[7], /GET \/page/);
    assert.match(said[8], /Changed: server\.log$/);
    assert.equal(w.read("page"), "three");
  },
  { programs: ["python3", "curl"] },
);

bothLayers("a background command that ends by itself has its changes admitted", {}, async (w) => {
  const said = await converse(w, [
    run("echo done >out", { background: true }),
    call("command_output", { id: "cmd1", timeoutMs: 60_000 }),
  ]);
  assert.match(said[1], /exit code 0[^]*Changed: out/);
  assert.equal(w.read("out"), "done\n");
});

bothLayers("a name alone makes no secret of a virtualenv or of a dependency's file", {
  ".env/bin/python": "#!/bin/sh\necho ran",
  "node_modules/x/test.key": "fixture",
}, async (w) => {
  w.sh("chmod +x .env/bin/python");
  assert.equal(
    (await w.exec(".env/bin/python; cat node_modules/x/test.key")).stdout,
    "ran\nfixture",
  );
});

bothLayers("a hint names the hidden file that a failure may come from, and nothing else", {
  "tests/.env": "MODE=test-mode\n",
}, async (w) => {
  w.commit();
  w.write("tests/made.key", "key");
  assert.equal((await w.exec("grep -q test-mode tests/.env")).exitCode, 0);
  assert.match((await w.exec("cat tests/made.key")).hint, /secret: tests\/made\.key/);
  Deno.removeSync(w.path("tests/made.key"));
  assert.equal((await w.exec("/usr/bin/python3 -c 'import nothing'; cat missing")).hint, undefined);
  const denied = async (path) =>
    (await w.exec(`cat ${path}`, { ...ANY, deny: { read: ["private"] } })).hint.replace(path, "");
  w.write("private/there", "");
  assert.equal(await denied("private/there"), await denied("private/gone"));
}, { programs: ["python3"] });

bothLayers("git init, git clone and git mv work, as do a process pool and a renamed folder", {
  "src/a": "1",
  "d/e": "",
}, async (w) => {
  const { stderr, exitCode } = await w.exec(
    "git init -q && git add . && git commit -qm x && git mv src lib",
  );
  assert.equal(exitCode, 0, stderr);
  await w.exec("git clone -q . copy");
  assert.equal(
    w.sh("git status -s; git -C copy log --format=%an"),
    "R  src/a -> lib/a\n?? copy/\nAda\n",
  );
  const script =
    "import os, multiprocessing as m; print(m.Pool(2).map(abs, [-1])); os.rename('d', 'moved')";
  assert.equal((await w.exec(`/usr/bin/python3 -c "${script}"`)).stdout, "[1]\n");
  assert.deepEqual([w.exists("d"), w.exists("moved/e")], [false, true]);
}, { programs: ["python3"] });

bothLayers(
  "a file of another group is edited, and keeps its group",
  { shared: "1\n" },
  async (w) => {
    const group = Deno.uid() === 0 ? "4242" : w.sh("id -G").trim().split(" ").at(-1);
    w.sh(`chgrp ${group} shared`);
    assert.deepEqual((await w.exec("echo 2 >>shared")).changed, ["shared"]);
    assert.equal(w.sh("stat -c %g shared; cat shared"), `${group}\n1\n2\n`);
  },
);

bothLayers(
  "a linked worktree commits, a link leads to a workspace, and a folder outside has a layer too",
  { a: "1" },
  async (w) => {
    w.commit();
    w.sh("git worktree add -q ../tree -b side; ln -s tree ../link; mkdir ../out");
    const args = [
      "-C",
      `${w.root}/link`,
      "--allow-write",
      ".",
      "--allow-write",
      `${w.root}/out`,
      "--allow-run",
      "*",
      "--json",
    ];
    const config = w.write("../config.json", JSON.stringify(w.hostOptions.config));
    const command = "echo 2 >a; git commit -qam side; echo x >../out/f";
    const { result } = (await w.libos(
      "call",
      "run_command",
      JSON.stringify({ command }),
      ...args,
      "--config",
      config,
    )).json();
    assert.deepEqual([result.refused, w.sh("git log --format=%s side; cat ../out/f")], [
      [],
      "side\nstart\nx\n",
    ], result.hint);
  },
);

bothLayers("packages above the workspace are named, with the rule that shows them", {
  "node_modules/dep/index.js": "console.log(42)",
  "packages/app/x": "",
}, async (w) => {
  const options = { workspace: w.path("packages/app") };
  const { hint } = await w.exec(`node -e 'require("dep")'`, ANY, options);
  assert.ok(hint.endsWith(`--allow-read ${w.path("node_modules")}`), hint);
  assert.equal(
    (await w.exec(`node -e 'require("dep")'`, {
      allow: { run: ["*"], read: [w.path("node_modules")] },
    }, options)).stdout,
    "42\n",
  );
}, { programs: ["node"] });

bothLayers("an active Skill's script runs from the folder that activation names", {}, async (w) => {
  w.write(
    "../skills/greet/SKILL.md",
    "---\nname: greet\ndescription: Greets.\n---\nRun scripts/hi.sh",
  );
  const script = w.write("../skills/greet/scripts/hi.sh", "echo hello");
  const said = await converse(
    w,
    [run(`sh ${script}`), call("activate_skill", { name: "greet" }), run(`sh ${script}`)],
    ANY,
    { skills: [`${w.root}/skills`] },
  );
  assert.doesNotMatch(said[0], /hello/);
  assert.ok(said[1].includes(`${w.root}/skills/greet`));
  assert.match(said[2], /^hello/);
});

bothLayers("an allowed host is reached through the company's proxy", {}, async (w) => {
  const seen = [];
  const proxy = createServer((
    request,
    response,
  ) => (seen.push(request.url), response.end("proxied")));
  proxy.on("connect", (request, socket) => {
    seen.push(`${request.url} ${request.headers["proxy-authorization"]}`);
    socket.write("HTTP/1.1 200 OK\r\n\r\n");
    socket.once("data", () => socket.end("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\ntunnelled"));
  });
  await new Promise((resolve) => proxy.listen(0, "127.0.0.1", resolve));
  w.env.http_proxy = `http://me:pw@127.0.0.1:${proxy.address().port}`;
  const rules = { allow: { run: ["*"], net: ["mirror.invalid"] } };
  const { stdout, hint } = await w.exec(
    "curl -s http://mirror.invalid/a; curl -sp http://mirror.invalid/b; curl -so /dev/null http://other.invalid; env | grep -c pw",
    rules,
  );
  await new Promise((resolve) => proxy.close(resolve));
  assert.deepEqual([stdout, seen], ["proxiedtunnelled0\n", [
    "http://mirror.invalid/a",
    "mirror.invalid:80 Basic bWU6cHc=",
  ]]);
  assert.match(hint, /--allow-net other\.invalid:80/);
}, { programs: ["curl"] });

bothLayers(
  "a progress bar reaches the model as its last state, and a closed toolchain folder is skipped",
  {},
  async (w) => {
    w.sh("mkdir -m 000 ../pyenv");
    w.env.PYENV_ROOT = `${w.root}/pyenv/root`;
    const [said] = await converse(w, [
      run("for i in $(seq 600); do printf '\\r\\033[32m%s%%\\033[0m' $i; done; echo; echo end"),
    ]);
    assert.equal(said, "600%\nend\n[exit code 0]");
  },
);

bothLayers(
  "past a bound a command is stopped and lands nothing, and its peak memory is measured",
  {},
  async (w) => {
    const many = await w.exec("touch a; for i in $(seq 40); do sleep 50 & done; wait");
    assert.match(many.message, /more than 20 processes/);
    const large = await w.exec("head -c 30000000 /dev/zero >a");
    assert.match(large.message, /more than 8 MiB/);
    assert.equal(w.exists("a"), false);
    const { summary } = await w.exec(
      `/usr/bin/python3 -c 'import time; x = bytes([1]) * 80_000_000; time.sleep(1.5)'`,
    );
    assert.ok(summary.usage.memoryBytes > 80_000_000, `${summary.usage.memoryBytes}`);
  },
  { programs: ["python3"], config: { sandbox: { processes: 20, diskBytes: 8 * 1024 * 1024 } } },
);

Deno.test("a refusal of the uid map is put down to AppArmor, with the mend", () => {
  assert.match(
    explainFailure("bwrap: setting up uid map: Permission denied"),
    /AppArmor.*apparmor_restrict_unprivileged_userns=0/,
  );
});

bothLayers(
  "a key that the run made stays in sight until someone else changes it",
  {},
  async (w) => {
    const said = await converse(w, [
      run("echo made >test.key"),
      run("cat test.key"),
      () => (w.write("test.key", "the user's real key"), run("cat test.key")),
    ]);
    assert.match(said[1], /^made\n/);
    assert.match(said[2], /secret: test\.key/);
  },
);

bothLayers("a background line that ends in & goes on running", {}, async (w) => {
  const said = await converse(w, [
    run("(sleep 0.3; echo late) &", { background: true }),
    call("command_output", { id: "cmd1", timeoutMs: 60_000 }),
  ]);
  assert.match(said[1], /^late\n/);
});
