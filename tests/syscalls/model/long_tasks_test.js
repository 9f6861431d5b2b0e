import assert from "node:assert/strict";
import { call, results, world } from "../../support/world.js";

Deno.test("an argument whose meaning is plain is taken", async () => {
  await using w = world({ a: "one\ntwo\nthree\n" });
  const model = w.model([
    call("read_file", { path: "a", offset: "2" }),
    call("read_file", { path: "a", offset: 2 }),
    "ok",
  ]);
  await w.run("go");
  assert.match(results(model)[0], /three/);
  assert.equal(results(model)[0], results(model)[1]);
});

Deno.test("a model that repeats a failing call is told at the third, and stopped at the tenth", async () => {
  await using w = world();
  const model = w.model(({ messages }) =>
    messages.at(-1).content === "Give up." ? "ok" : call("read_file", { path: "gone" })
  );
  const stopped = await w.run("go");
  assert.deepEqual([stopped.status, model.requests.length], ["failed", 10]);
  const added = (i) =>
    JSON.stringify(model.requests[i].messages.slice(model.requests[i - 1].messages.length));
  assert.equal(added(2).length, added(1).length);
  assert.match(added(3), /3 times/);
  assert.equal((await w.resume(stopped.run, { message: "Give up." })).output, "ok");
});

Deno.test("dailyCost holds over runs", async () => {
  const config = {
    dailyCost: 0.2,
    models: { default: { model: "m", price: { input: 1, output: 20 } } },
  };
  await using w = world({}, { config });
  let dollars = 0;
  w.model(({ max_tokens }) => {
    dollars += (1000 + max_tokens * 20) / 1e6;
    const usage = { prompt_tokens: 1000, completion_tokens: max_tokens };
    return Response.json({ choices: [{ message: { content: "ok" } }], usage });
  });
  const ends = [];
  for (let i = 0; i < 3; i++) ends.push(await w.run("go", { model: "default" }));
  assert.deepEqual(ends.map(({ status }) => status), ["succeeded", "succeeded", "failed"]);
  assert.match(ends[2].error, /dailyCost/);
  assert.ok(dollars <= 0.2, `${dollars}`);
});
