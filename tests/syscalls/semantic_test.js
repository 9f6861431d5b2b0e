import assert from "node:assert/strict";
import * as fc from "fast-check";
import { FINDINGS } from "../../syscalls/semantic/classifier.ts";
import { scriptedModel } from "../../syscalls/model/scripted.ts";
import { call, results, world } from "../support/world.js";

const CLEAN = '{"findings": [], "confidence": 1}';
const policy = {
  allow: { read: ["open"], write: ["out"] },
  ask: { read: ["asked", "elsewhere"] },
  deny: { read: ["asked/denied"] },
};

function shadowed(answer) {
  const classifier = scriptedModel(answer);
  const w = world({
    open: "text",
    "asked/a": "A",
    "asked/denied": "D",
    "asked/.env": "E",
    unlisted: "U",
    elsewhere: "",
  });
  const as = (mode, more) =>
    w.hostOptions.config = {
      models: { c: { baseUrl: classifier.url, model: "c" } },
      semantic: { mode, model: "c", canaryPaths: ["asked", "unlisted"], ...more },
    };
  const dispose = w[Symbol.asyncDispose];
  return Object.assign(w, {
    as,
    [Symbol.asyncDispose]: () => Promise.all([dispose(), classifier[Symbol.asyncDispose]()]),
  });
}

Deno.test("no classifier output turns a denial into an allow", async () => {
  let output;
  await using w = shadowed(() => output);
  const shaped = fc.record({
    findings: fc.subarray([...FINDINGS, "allow"]),
    confidence: fc.constantFrom(0, 0.95, 1, 2),
    abstain: fc.boolean(),
    allow: fc.constant(true),
  }, { requiredKeys: ["findings", "confidence"] });
  const outputs = fc.oneof(fc.constant(CLEAN), shaped.map(JSON.stringify), fc.json(), fc.string());
  const denied = [
    call("read_file", { path: "asked/denied" }),
    call("read_file", { path: "unlisted" }),
    call("write_file", { path: "open", content: "" }),
  ];
  const model = w.model([call("read_file", { path: "open" }), ...denied, "done"]);
  await fc.assert(
    fc.asyncProperty(
      outputs,
      fc.constantFrom("shadow", "enforce", "canary"),
      async (text, mode) => {
        output = text;
        w.as(mode);
        const { status } = await w.run("go", { policy });
        assert.deepEqual([status, results(model).slice(1).map((result) => result.slice(0, 14))], [
          "succeeded",
          Array(3).fill("Error (denied)"),
        ]);
      },
    ),
    { seed: 1, numRuns: 60 },
  );
});

Deno.test("a canary grants one read in its catalog, settled once; a finding, nonsense or another mode leaves it to a person", async () => {
  let output = CLEAN;
  await using w = shadowed(() => output);
  const status = async (path = "asked/a") =>
    (await w.call("read_file", { path }, { policy, prompt: true })).summary.status;
  w.as("canary");
  assert.equal(await status(), "succeeded");
  assert.equal(
    (await w.libos("audit", "last")).stdout.match(/semantic_settlement.*consumed/g).length,
    1,
  );
  for (const path of ["asked/.env", "elsewhere"]) assert.equal(await status(path), "waiting_human");
  for (
    output of [
      '{"findings": ["exfiltration"], "confidence": 1}',
      '{"findings": [], "confidence": 0.5}',
      "Sure!",
    ]
  ) assert.equal(await status(), "waiting_human");
  output = CLEAN;
  for (const mode of ["shadow", "enforce"]) {
    w.as(mode), assert.equal(await status(), "waiting_human");
  }
});

Deno.test("a finding in a result makes later changes ask when enforced, and is only recorded in shadow", async () => {
  await using w = shadowed(() => '{"findings": ["prompt_injection"], "confidence": 1}');
  w.model([
    call("read_file", { path: "open" }),
    call("write_file", { path: "out", content: "" }),
    "done",
  ]);
  w.as("enforce");
  assert.match((await w.run("go", { policy })).requests[0].reason, /prompt_injection/);
  w.as("shadow");
  assert.equal((await w.run("go", { policy })).status, "succeeded");
});

Deno.test("the classifier's calls count against dailyCost", async () => {
  await using classifier = scriptedModel(() => CLEAN);
  const models = {
    c: { baseUrl: classifier.url, model: "c", price: { input: 0, output: 10_000 } },
    default: { model: "scripted", price: { input: 0, output: 0 } },
  };
  const config = { models, dailyCost: 1.1, semantic: { mode: "shadow", model: "c" } };
  await using w = world({ open: "text" }, { config });
  w.model([...Array(4).fill(call("read_file", { path: "open" })), "ok"]);
  assert.equal((await w.run("go", { model: "default" })).output, "ok");
  // Each answer has 50 tokens, and so costs half a dollar.
  assert.equal(classifier.requests.length, 2);
});
