import assert from "node:assert/strict";
import wabt from "wabt";
import { resumeRun } from "../../host/start.ts";
import { build } from "../../wasm-tools/guest/build.js";
import { call, processesWith, results, ROOT, until, world } from "../support/world.js";

const create = (name, source, more) =>
  call("create_tool", { name, description: name, source, ...more });
const tool = (name, body, more) =>
  create(name, `export async function run(args: any, libos: any) {\n${body}\n}`, more);
const { parseWat } = await wabt();
const wasm = (text) => parseWat("plugin.wat", `(module ${text})`).toBinary({}).buffer;

Deno.test("the committed binaries are built from the .wat files", async () => {
  assert.equal(Deno.readTextFileSync(`${ROOT}/wasm-tools/guest/binaries.ts`), await build());
});

Deno.test("every form of import is rejected with its line, and text that only looks like one is not", async () => {
  await using w = world();
  const run = "export function run() {}";
  const forms = [
    'import "a"',
    'import type { A } from "a"',
    'import a = require("a")',
    'export * from "a"',
    'export type { A } from "a"',
    'const a = () => import("a")',
    "import.meta.url",
    'require("a")',
  ];
  for (const form of forms) {
    assert.match(
      (await w.call("create_tool", {
        name: "t",
        description: "",
        source: `enum E { A }\n${form};\n${run}`,
      })).error.message,
      /^line 2: a Tool cannot import/,
      form,
    );
  }
  const innocent =
    `// import "a"\nconst a = { import: 'import("a")' }; a.import; \`import \${1} from "a"\`;\n${run}`;
  assert.ok((await w.call("create_tool", { name: "t", description: "", source: innocent })).ok);
  assert.equal(
    (await w.call("create_tool", { name: "read_file", description: "", source: run })).error.code,
    "conflict",
  );
});

Deno.test("a Tool has its globals, a fresh instance each call, and no way out but the syscall", async () => {
  await using w = world({ a: "a" });
  const body = `globalThis.n = (globalThis.n ?? 0) + 1; console.log("x");
    await libos.syscall("read_file", { path: "a" });
    const url = new URL("/b?x=1", "http://a"); url.searchParams.set("y", "é");
    const escaped = await eval("imp" + "ort('node:fs')").then(() => "yes", () => "no");
    return [n, url, atob(btoa("a")), new TextDecoder().decode(new TextEncoder().encode("é")), Date.now() > 1e12, typeof Deno + typeof fetch, escaped]`;
  const model = w.model([
    tool("t", body),
    call("t"),
    call("t"),
    call("remove_tool", { name: "t" }),
    call("t"),
    "ok",
  ]);
  await w.run("go");
  const expected = JSON.stringify([
    1,
    "http://a/b?x=1&y=%C3%A9",
    "a",
    "é",
    true,
    "undefinedundefined",
    "no",
  ]);
  assert.deepEqual(results(model).slice(1, 3), [expected, expected]);
  assert.match(results(model)[4], /not_found/);
});

Deno.test("a runaway, a hog, deep recursion, a huge result and a flood each fail their one call", async () => {
  await using w = world();
  const bodies = [
    ['new Array(2 ** 32 - 1).join(""); for (;;);', /timeout/],
    ["const a = []; for (;;) a.push(new Uint8Array(1 << 20));", /memory/],
    ["const f = () => f() + 1; return f();", /stack/],
    ['return "x".repeat(9e6);', /past \d+ characters/],
    ["await new Promise(() => {});", /nothing will settle/],
    ['for (;;) await libos.syscall("now").catch(() => {});', /budget_exhausted|timeout/],
    ["return 42;", /^42$/],
  ];
  const model = w.model([...bodies.flatMap(([body]) => [tool("t", body), call("t")]), "ok"]);
  assert.equal((await w.run("go")).status, "succeeded");
  bodies.forEach(([body, expected], i) => assert.match(results(model)[2 * i + 1], expected, body));
});

Deno.test("the sandbox process has no permission, and a spinning one ends when the runtime is killed", async () => {
  await using w = world();
  w.model([
    tool("t", 'await libos.syscall("write_file", { path: "spinning", content: "" }); for (;;);'),
    call("t"),
  ]);
  const child = w.spawn(["run", "go", "--allow-write", "."]);
  await until(() => w.exists("spinning"));
  const ours = (pid) => Deno.readTextFileSync(`/proc/${pid}/cmdline`).split("\0");
  const ancestors = (pid) =>
    pid > 1
      ? [
        pid,
        ...ancestors(
          Number(Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ")[1].split(" ")[1]),
        ),
      ]
      : [];
  const sandboxes = (await Promise.all(
    processesWith("guest/main.ts").map((pid) =>
      Promise.try(() => ancestors(pid).includes(child.pid) ? pid : []).catch(() => [])
    ),
  )).flat();
  assert.ok(sandboxes.length > 0);
  for (const pid of sandboxes) {
    assert.deepEqual(ours(pid).filter((word) => /^(-A|--allow)/.test(word)), []);
  }
  child.kill("SIGKILL");
  await until(
    () => !processesWith("guest/main.ts").some((pid) => sandboxes.includes(pid)),
    "the sandbox to end",
  );
});

Deno.test("a Tool that parks is replayed with the same clock and dice, and repeats no effect", async () => {
  await using w = world({ log: "" });
  const body = `const { content } = await libos.syscall("read_file", { path: "log" });
    await libos.syscall("write_file", { path: "log", content: content + Math.random() + " " + Date.now() + "\\n" });
    await libos.syscall("write_file", { path: "asked", content: "" });
    return (await libos.syscall("ask_human", { question: "?" })).answer;`;
  const model = w.model([tool("t", body), call("t"), "ok"]);
  let summary = await w.run("go", { rules: { allow: { write: ["log"] } } });
  for (const answer of [{ verdict: "approve" }, { verdict: "answer", text: "yes" }]) {
    await w.answer(summary, answer);
    summary = await w.resume(summary.run);
  }
  assert.deepEqual([results(model)[1], w.read("log").split("\n").length], ["yes", 2]);
  assert.equal((await w.explain(summary.run)).filter(({ parent }) => parent).length, 4);
});

Deno.test("timers really wait, and a race with a syscall comes out the same in a replay", async () => {
  await using w = world();
  const body = `const after = (ms, value) => new Promise((done) => setTimeout(done, ms, value));
    const began = Date.now();
    const first = await Promise.race([after(1e6, "slow"), after(40, "fast")]);
    const second = await Promise.race([libos.syscall("now").then(() => "call"), after(2, "timer")]);
    const question = [first, second, Date.now() - began, performance.now(), crypto.randomUUID()].join();
    await libos.syscall("ask_human", { question });
    return [first, Date.now() - began >= 40];`;
  const model = w.model([tool("t", body), call("t"), "ok"]);
  const summary = await w.run("go");
  await w.answer(summary, { verdict: "answer", text: "yes" });
  await w.resume(summary.run);
  assert.equal(results(model)[1], '["fast",true]');
});

Deno.test("a call that libos 0.1.0 parked goes on under the globals that it began with", async () => {
  await using w = world();
  const body = `await libos.syscall("ask_human", { question: "?" });
    return [typeof setInterval, structuredClone(new Map([[1, 2]])).size ?? "lost"];`;
  const model = w.model([tool("t", body), call("t"), call("t"), "ok"]);
  let summary = await w.run("go");
  {
    // That release stored all the rest, and no such mark.
    await using host = await w.open();
    await using run = await resumeRun(host, summary.run);
    const row = [...run.operations.values()].find(({ memo }) => memo?.newGlobals);
    run.operations.set(row.slot, { ...row, memo: undefined });
    await run.state.commit();
  }
  for (const text of ["one", "two"]) {
    await w.answer(summary, { verdict: "answer", text });
    summary = await w.resume(summary.run);
  }
  assert.deepEqual(results(model).slice(1), ['["undefined","lost"]', '["function",1]']);
});

Deno.test("a Tool may work on a secret, but cannot show it, write it out or put it in a Tool", async () => {
  await using w = world({ ".env": "hunter2" });
  const secret = '(await libos.syscall("read_file", { path: ".env" })).content';
  const leaks = [
    `return ${secret}`,
    `throw new Error(${secret})`,
    `await libos.syscall("write_file", { path: "out", content: ${secret} })`,
    `await libos.syscall("create_tool", { name: "u", description: ${secret}, source: "export function run() {}" })`,
    `await libos.syscall("write_object", { name: ${secret}, content: "" })`,
    `await libos.syscall("spawn_process", { goal: ${secret}, wait: true })`,
  ];
  const model = w.model([
    ...leaks.flatMap((body) => [tool("t", body), call("t")]),
    call("search_objects"),
    "ok",
  ]);
  await w.run("go", { rules: { allow: { write: ["."] } } });
  assert.doesNotMatch(JSON.stringify(model.requests), /hunter2/);
  assert.deepEqual([
    results(model).filter((text) => text.startsWith("The result is withheld")).length,
    w.exists("out"),
  ], [leaks.length, false]);
});

Deno.test("a plug-in's exports are Tools, and all that it imports is answered inside the sandbox", async () => {
  const env = (name, type) => `(import "extism:host/env" "${name}" (func $${name} ${type}))`;
  await using w = world({
    "p.wasm": wasm(`
      ${env("input_offset", "(result i64)")} ${env("length", "(param i64) (result i64)")} ${
      env("output_set", "(param i64 i64)")
    }
      ${env("var_set", "(param i64 i64)")} ${env("var_get", "(param i64) (result i64)")} ${
      env("log_info", "(param i64)")
    }
      ${env("http_request", "(param i64 i64) (result i64)")}
      (import "wasi_snapshot_preview1" "random_get" (func $random (param i32 i32) (result i32)))
      (import "wasi_snapshot_preview1" "path_unlink_file" (func $unlink (param i32 i32 i32) (result i32)))
      (memory (export "memory") 1)
      (func (export "_initialize") (drop (call $random (i32.const 0) (i32.const 8))))
      (func (export "echo") (result i32) (local $v i64)
        (call $log_info (call $input_offset)) (call $var_set (call $input_offset) (call $input_offset))
        (local.set $v (call $var_get (call $input_offset))) (call $output_set (local.get $v) (call $length (local.get $v))) (i32.const 0))
      (func (export "unlink") (result i32) (call $unlink (i32.const 3) (i32.const 0) (i32.const 1)))
      (func (export "hog") (result i32) (memory.grow (i32.const 2000)))
      (func (export "phone") (result i32) (drop (call $http_request (call $input_offset) (i64.const 0))) (i32.const 0))`),
    "foreign.wasm": wasm('(import "env" "system" (func)) (func (export "f"))'),
    "spin.wasm": wasm('(func $s (loop (br 0))) (start $s) (func (export "f"))'),
    "broken.wasm": "\0asm junk",
  });
  const called = (name, file = "p.wasm") =>
    w.call(name, { input: "hi" }, { plugins: [w.path(file)] });
  assert.equal(
    (await w.libos("call", "echo", '{"input":"hi"}', "--plugin", "p.wasm")).stdout,
    "hi\n",
  );
  for (
    const [name, expected] of [["unlink", /code 52/], ["hog", /code -1/], ["phone", /no network/]]
  ) assert.match((await called(name)).error.message, expected);
  assert.equal((await called("f", "spin.wasm")).error.code, "timeout");
  await assert.rejects(called("f", "foreign.wasm"), /imports system from env/);
  await assert.rejects(called("f", "broken.wasm"), /not valid WebAssembly/);
});
