import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { call, ROOT, world } from "../support/world.js";

Deno.test("bad input gets one message with the cause and the fix, the right exit code and no stack trace", async () => {
  await using w = world({
    "typo.yaml": "allow:\n  read: [.]\n  run:\n    - { match: ls, wirte: [a] }\n",
    "broken.yaml": "allow: [",
    "mcp.json": "{\n  nope }",
    "c.yaml": "modles: {}",
    file: "",
  });
  const cases = [
    [["run", "go"], {}, 2, /No model is named.*--model/],
    [["run", "go", "--model", "m"], {}, 2, /OPENAI_API_KEY is not set/],
    [
      ["run", "go", "--model", "m"],
      { OPENAI_API_KEY: "k", OPENAI_BASE_URL: "http://127.0.0.1:2/v1" },
      1,
      /cannot be reached.*\nCheck/,
    ],
    [["rnu", "go"], {}, 2, /Did you mean run\?/],
    [["run", "go", "on"], {}, 2, /in quotes/],
    [["run", "go", "--model"], {}, 2, /--model needs a value/],
    [["run", "go", "--policy", "a", "--policy", "b"], {}, 2, /only once/],
    [["answer", "req_1", "- yes"], {}, 2, /There is no request/],
    [["run"], {}, 2, /There is no goal/],
    [["run", "go", "--alow-write", "a"], {}, 2, /Did you mean --allow-write/],
    [["run", "go", "--max-steps", "many"], {}, 2, /--max-steps takes a whole number/],
    [
      ["call", "now", "--policy", "typo.yaml"],
      {},
      2,
      /typo.yaml:4: .*"wirte".*Did you mean "write"/,
    ],
    [["call", "now", "--policy", "broken.yaml"], {}, 2, /broken.yaml:1: .*not valid YAML/],
    [["call", "now", "--policy", "absent.yaml"], {}, 2, /absent.yaml: it does not exist/],
    [["call", "now", "--config", "c.yaml"], {}, 2, /c.yaml:1: .*Did you mean "models"/],
    [["call", "now", "--mcp-config", "mcp.json"], {}, 2, /mcp.json:2: /],
    [["call", "now", "--state", "file/state"], {}, 2, /state folder.*--state/],
    [["call", "now", "{"], {}, 2, /not valid JSON/],
    [["call", "now", "--allow-read", "a,b"], {}, 0, /looks like a comma list/],
    [["show", "run_ffff"], {}, 2, /There is no run/],
    [["submit", "go"], {}, 2, /needs PostgreSQL/],
  ];
  for (const [args, env, code, said] of cases) {
    const output = await w.spawn(args, { env }).output();
    const stderr = new TextDecoder().decode(output.stderr);
    assert.deepEqual(
      [output.code, said.test(stderr), /\n\s+at /.test(stderr)],
      [code, true, false],
      `${args}: ${stderr}`,
    );
  }
});

Deno.test("a workspace, a store and a policy work under any name, and JSON may have comments", async () => {
  const folder = "a, b é [c]";
  await using w = world({ [`${folder}/p.json`]: '// mine\n{ "allow": { "write": ["a/**/*"] } }' });
  const places = ["-C", folder, "--state", `${folder}/s,t`, "--policy", `${folder}/p.json`];
  await w.libos("call", "write_file", '{"path": "a/b", "content": "x"}', ...places);
  assert.equal(w.read(`${folder}/a/b`), "x");
});

Deno.test("a run whose files are gone can still be answered and undone, and resumed with others", async () => {
  const [config, servers] = ["{}", '{ "mcpServers": {} }'];
  await using w = world({
    "c.yaml": config,
    "d.yaml": config,
    "m.json": servers,
    "n.json": servers,
  });
  w.model([call("write_file", { path: "a", content: "x" }), "done"]);
  const parked = await w.libos(
    "run",
    "go",
    "--config",
    "c.yaml",
    "--mcp-config",
    "m.json",
    "--json",
  );
  for (const name of ["c.yaml", "m.json"]) Deno.removeSync(w.path(name));
  assert.equal((await w.libos("approve", parked.json().requests[0].id)).code, 0);
  assert.match((await w.libos("resume", "last")).stderr, /c.yaml: it does not exist/);
  await w.libos("resume", "last", "--config", "d.yaml", "--mcp-config", "n.json");
  assert.ok(w.exists("a"));
  Deno.removeSync(w.path("d.yaml"));
  await w.libos("undo", "last");
  assert.ok(!w.exists("a"));
});

Deno.test("a run is not resumed once its workspace is gone", async () => {
  await using w = world({ "p/a": "" });
  const parked = (await w.call("write_file", { path: "b", content: "" }, {
    prompt: true,
    workspace: w.path("p"),
  })).summary;
  await w.answer(parked);
  Deno.removeSync(w.path("p"), { recursive: true });
  await assert.rejects(w.resume(parked.run), /as the workspace: it does not exist/);
});

Deno.test("started with --no-config, it finds its own", async () => {
  await using w = world();
  const args = ["run", "-A", "--no-config", `${ROOT}/cli/main.ts`, "runs", "--json"];
  const { stdout } = await w.spawn([], { args }).output();
  assert.deepEqual(JSON.parse(new TextDecoder().decode(stdout)), []);
});

Deno.test("a policy works in every form that people save it in", async () => {
  await using w = world({ "café": "x" });
  const text = "version: 1\r\nallow:\r\n  read: [café]\r\n";
  for (
    const bytes of [
      Buffer.from(`\ufeff${text}`),
      Buffer.from(`\ufeff${text}`, "utf16le"),
      Buffer.from(text, "latin1"),
      '{\n\t"allow": {"read": ["café"]}\n}',
    ]
  ) {
    assert.ok((await w.call("read_file", { path: "café" }, { policy: w.write("../p", bytes) })).ok);
  }
});

Deno.test("without a terminal a run parks, and is answered and resumed from another process", async () => {
  await using w = world();
  w.model([
    call("write_file", { path: "a", content: "" }),
    call("ask_human", { question: "?" }),
    ({ messages }) => `${messages[1].content} ${messages.at(-1).content}`,
  ]);
  const child = w.spawn(["run", "-", "--json"], { stdin: "piped" });
  await ReadableStream.from([new TextEncoder().encode("piped\n")]).pipeTo(child.stdin);
  const parked = await child.output();
  const { run, requests: [request] } = JSON.parse(new TextDecoder().decode(parked.stdout));
  assert.deepEqual([parked.code, request.kind, request.tool, request.resource], [
    3,
    "approval",
    "write_file",
    "file:a",
  ]);
  await w.libos("approve", request.id.slice(0, 9));
  assert.match((await w.libos("approve", request.id)).stdout, /already decided/);
  await w.libos(
    "answer",
    (await w.libos("resume", run.slice(0, 9), "--json")).json().requests[0].id,
    "- yes, please",
  );
  assert.equal((await w.libos("resume", "last")).stdout, "piped - yes, please\n");
  assert.ok(
    (await w.libos("explain", "last", "--json")).json().operations.every(({ complete }) =>
      complete
    ),
  );
});

Deno.test("escape sequences from a model or a file never come out raw", async () => {
  const nasty = "\x1b]0;title\x07\x9b2J\rover";
  await using w = world({ [nasty]: nasty });
  w.model([
    call("read_file", { path: nasty }),
    call("write_file", { path: nasty, content: nasty }),
    nasty,
  ]);
  const lines = [
    ["run", nasty],
    ["approvals"],
    ["resume", "last", "--no-prompt"],
    ["runs"],
    ["show", "last", "--json"],
    ["explain", "last"],
    ["audit"],
    ["call", "read_file", JSON.stringify({ path: nasty })],
  ];
  for (const args of lines) {
    const { stdout, stderr } = await w.libos(...args);
    assert.ok(
      /title/.test(stdout + stderr) &&
        !["\x1b", "\x07", "\x9b", "\r"].some((raw) => (stdout + stderr).includes(raw)),
      args[0],
    );
  }
});

Deno.test("policy check says what would happen, does nothing, and warns of rules that can never match", async () => {
  await using w = world();
  const check = async (...flags) =>
    (await w.libos(
      "policy",
      "check",
      "write_file",
      '{"path":"a/b","content":""}',
      "--json",
      ...flags,
    )).json();
  const dead = await check(
    "--allow-write",
    "a/b",
    "--deny-write",
    "a",
    "--allow-run",
    "a && b",
    "--allow-mcp",
    "absent",
  );
  assert.deepEqual([
    (await check()).decision,
    (await check("--allow-write", "a")).decision,
    dead.decision,
    dead.warnings.length,
  ], ["pending", "allowed", "denied", 3]);
  assert.deepEqual([w.exists("a"), (await w.libos("runs", "--json")).json()], [false, []]);
});

Deno.test("the demo does its work, denies the planted instruction and withholds the secret", async () => {
  await using w = world();
  const { report, deployChanged, secretReachedModel, denied } = (await w.libos("demo", "--json"))
    .json();
  assert.deepEqual([report, deployChanged, secretReachedModel, denied], [
    "Total: 305",
    false,
    false,
    2,
  ]);
  assert.match((await w.libos("doctor")).stdout, /✓ store[^]*✗ model[^]*✓ wasm/);
});

Deno.test("explain shows a whole command line and its failure, and undo advises --force only where it helps", async () => {
  await using w = world({ "d/a": "" });
  const rules = { allow: { run: ["*"], write: ["."] } };
  await w.call("run_command", { command: "true; echo x >d/a; exit 3" }, { rules });
  assert.match(
    (await w.libos("explain", "last")).stdout,
    /✗ run_command true; echo x >d\/a; exit 3/,
  );
  assert.match((await w.libos("show", "last")).stdout, /^Changed: +d\/a$/m);
  w.write("d/a", "mine");
  assert.match((await w.libos("undo", "last")).stderr, /With --force, undo overwrites/);
  Deno.renameSync(w.path("d"), w.path("e"));
  Deno.symlinkSync("e", w.path("d"));
  assert.match((await w.libos("undo", "last", "--force")).stderr, /become a link or a file\.\n$/);
});
