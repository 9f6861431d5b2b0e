// The limits of the reference and of the pages that fuzz_test.js does not take past their edge.
import assert from "node:assert/strict";
import wabt from "wabt";
import { defineSyscall, z } from "../../mod.ts";
import { transcriptOf } from "../../runtime/mod.ts";
import { journalledWorld } from "../../wasm-tools/worlds.ts";
import { byGoal, call, results, world } from "../support/world.js";

const create = (name, body, more) =>
  call("create_tool", {
    name,
    description: "",
    source: `export async function run(args, libos) {\n${body}\n}`,
    ...more,
  });

Deno.test("a run with no budget has 500 model calls and 64 children", async () => {
  await using w = world();
  const model = w.model(byGoal({
    go: [{ calls: Array(65).fill(["start_task", { tool: "now" }]) }, "ok"],
  }));
  const { run, usage } = await w.run("go");
  assert.deepEqual([usage.processes, /processes budget/.test(results(model)[64])], [64, true]);
  await using host = await w.open();
  await using held = await host.open(run);
  assert.equal(held.manifest.budget.llmCalls, 500);
});

Deno.test("a long result is cut for the model, and a denial spells out twelve reasons", async () => {
  const common = { description: "", input: z.object({}), mutates: false, flow: "none" };
  const needs = Array.from({ length: 20 }, (_, i) => ({ resource: `tool:n${i}`, right: "use" }));
  const syscalls = [
    defineSyscall({ ...common, name: "long", perform: () => "x".repeat(60_001) }),
    defineSyscall({ ...common, name: "needy", plan: () => ({ needs }), perform: () => "" }),
  ];
  await using w = world({}, { syscalls });
  const model = w.model([call("long"), call("needy"), "ok"]);
  await w.run("go", { policy: { allow: { tool: ["long"] } } });
  assert.match(results(model)[0], /^x{60000}\n\[Cut at 60000.*obj_/);
  assert.match(results(model)[1], /and 8 more/);
});

Deno.test("calls nest eight deep, and a Tool has 32 tests and shows 30 lines of its log", async () => {
  await using w = world({}, {
    syscalls: [
      defineSyscall({
        name: "deep",
        description: "",
        input: z.object({}),
        replay: true,
        plan: () => ({}),
        flow: "none",
        perform: (_, operation) => operation.call("deep", {}),
      }),
    ],
  });
  const model = w.model([
    call("deep"),
    create("tested", "", { tests: Array(33).fill({ args: {} }) }),
    create("loud", "for (let i = 1; i <= 40; i++) console.log(i); throw new Error();"),
    call("loud"),
    "ok",
  ]);
  await w.run("go");
  const [deep, tested, , loud] = results(model);
  assert.match(deep, /nested 8 deep/);
  assert.match(tested, /32/);
  assert.match(loud, /It logged:\n11\n[^]*\n40$/);
});

Deno.test("a call that takes another path when it is replayed is a conflict", async () => {
  let path = "a";
  const fickle = defineSyscall({
    name: "fickle",
    description: "",
    input: z.object({}),
    replay: true,
    perform: (_, operation) => operation.call("write_file", { path, content: "" }),
  });
  await using w = world({}, { syscalls: [fickle] });
  const options = { prompt: true, rules: { allow: { tool: ["fickle"] } } };
  const { summary } = await w.call("fickle", {}, options);
  await w.answer(summary);
  path = "b";
  assert.match(JSON.stringify((await w.resume(summary.run)).reply), /conflict/);
  assert.deepEqual([w.exists("a"), w.exists("b")], [false, false]);
});

Deno.test("a picture has 3.75 MB, and a Skill or an image 64 MiB and 5,000 files", async () => {
  const png = Uint8Array.fromBase64(
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==",
  );
  await using w = world({
    "a.png": png,
    "s/big/SKILL.md": "---\ndescription: d\n---\n",
    "s/big/blob": "",
    "i/image.yaml": "name: i",
  });
  Deno.truncateSync(w.path("a.png"), 3_750_001);
  Deno.truncateSync(w.path("s/big/blob"), 64 * 1024 * 1024 + 1);
  for (let i = 0; i < 5000; i++) Deno.writeTextFileSync(w.path(`i/${i}`), "");
  assert.match((await w.call("read_file", { path: "a.png" })).error.message, /3750000/);
  const { error } = await w.call("activate_skill", { name: "big" }, { skills: [w.path("s")] });
  assert.match(error.message, /67108864|64 MiB/);
  await assert.rejects(w.call("now", {}, { image: w.path("i") }), /5000/);
});

Deno.test("a plug-in has 128 Tools, and 1 MiB of variables", async () => {
  const { parseWat } = await wabt();
  const wasm = (text) => parseWat("", `(module ${text})`).toBinary({}).buffer;
  const host = (name, type) => `(import "extism:host/env" "${name}" (func $${name} ${type}))`;
  await using w = world({
    "many.wasm": wasm(Array.from({ length: 129 }, (_, i) => `(func (export "f${i}"))`).join("")),
    "keep.wasm": wasm(`${host("input_offset", "(result i64)")} ${host("var_set", "(param i64 i64)")}
      (func (export "keep") (result i32)
        (call $var_set (call $input_offset) (call $input_offset)) (i32.const 0))`),
  });
  await assert.rejects(w.call("f0", {}, { plugins: [w.path("many.wasm")] }), /1 to 128/);
  const input = "x".repeat(1024 * 1024 + 1);
  const { error } = await w.call("keep", { input }, { plugins: [w.path("keep.wasm")] });
  assert.match(error.message, /variables are past/);
});

Deno.test("a run keeps 20,000 characters of a reply's reasoning, and 32 sources of a process", async () => {
  const files = Array.from({ length: 33 }, (_, i) => `s/${i}`);
  const config = { sinks: [{ match: "llm:default", trust: "trusted" }] };
  await using w = world(Object.fromEntries(files.map((name) => [name, ""])), { config });
  const message = { content: "ok", reasoning: "x".repeat(20_001) };
  const calls = files.map((path) => ["read_file", { path }]);
  w.model([{ calls }, () => Response.json({ choices: [{ message }] })]);
  const { run } = await w.run("go", { rules: { labels: [{ path: "s", sensitivity: "secret" }] } });
  await using host = await w.open();
  await using held = await host.open(run);
  const { messages } = await transcriptOf(held, "p1");
  assert.deepEqual([messages.at(-1).reasoning.length, held.root.sources.length], [20_000, 32]);
});

Deno.test("a Tool's journal takes 200 readings of the clock and then one in 25, and a long wait parks", async () => {
  const [journal, sleeps] = [new Set(), []];
  const guest = journalledWorld({
    run: { now: () => 0 },
    once: (name) => (journal.add(name), 0),
    call: (_, { ms }) => sleeps.push(ms),
  });
  for (let i = 0; i < 300; i++) guest.clock();
  assert.equal(journal.size, 204);
  for (const ms of [1001, ...Array(500).fill(1000), 1]) await guest.wait(ms);
  assert.deepEqual(sleeps, [1001, 1]);
});
