import assert from "node:assert/strict";
import { call, results, world } from "../support/world.js";

const readSecret = [call("read_file", { path: ".env" }), "done"];

Deno.test("a conditional model gets a secret only on a person's release, one call at a time", async () => {
  await using w = world({ ".env": "hunter2" }, {
    config: { sinks: [{ match: "llm:default", trust: "conditional" }] },
  });
  const model = w.model([readSecret[0], call("now"), "done"]);
  const first = await w.run("go");
  assert.deepEqual([first.requests[0].kind, model.requests.length], ["release", 1]);
  await w.answer(first);
  const second = await w.resume(first.run);
  assert.deepEqual([second.requests[0].kind, results(model)], ["release", ["hunter2"]]);
  await w.answer(second, { verdict: "deny" });
  assert.deepEqual([(await w.resume(first.run)).status, model.requests.length], ["failed", 2]);
});

Deno.test("a model's clearance lapses when its address changes, until it is pinned again", async () => {
  await using w = world({ ".env": "hunter2" }, {
    config: { sinks: [{ match: "llm:default", trust: "trusted" }] },
  });
  const seenBy = async (model) => (await w.run("go"), results(model)[0]);
  assert.equal(await seenBy(w.model(readSecret)), "hunter2");
  const moved = w.model(readSecret);
  assert.match(await seenBy(moved), /withheld/);
  await w.libos("sinks", "pin", "llm:default");
  assert.equal(await seenBy(moved), "hunter2");
});

Deno.test("an example of .env is no secret, and --secret labels any path", async () => {
  await using w = world({ ".env.example": "KEY=", "data/a": "hunter2" });
  const model = w.model([{
    calls: [".env.example", "data/a"].map((path) => ["read_file", { path }]),
  }, "done"]);
  await w.libos("run", "go", "--secret", "data");
  assert.deepEqual(results(model).map((text) => text.slice(0, 22)), [
    "KEY=",
    "The result is withheld",
  ]);
});

Deno.test("a credential is in no file of the store", async () => {
  await using w = world();
  w.model(["done"]);
  w.env.OPENAI_API_KEY = "hunter2-the-key";
  await w.libos("run", "go");
  const stored = [...Deno.readDirSync(w.state)].filter(({ isFile }) => isFile).map(({ name }) =>
    Deno.readTextFileSync(`${w.state}/${name}`)
  ).join("");
  assert.deepEqual([stored.includes("done"), stored.includes("hunter2")], [true, false]);
});
