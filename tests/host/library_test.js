import assert from "node:assert/strict";
import { openRuntime } from "../../mod.ts";
import { call, world } from "../support/world.js";

Deno.test("a run that nobody watches parks, and the library answers, resumes and explains it", async () => {
  await using w = world({ a: "A" });
  const { url } = w.model([
    call("ask_human", { question: "?" }),
    ({ messages }) => messages.at(-1).content,
  ]);
  await using runtime = await openRuntime({
    state: w.state,
    config: { models: { m: { baseUrl: url, model: "m" } } },
  });
  const { workspace } = w;
  const parked = await (await runtime.run("go", { workspace, model: "m" })).result;
  await assert.rejects(runtime.approve(parked.requests[0].id), /is a question/);
  await runtime.answer(parked.requests[0].id, "yes");
  assert.equal((await (await runtime.resume(parked.run)).result).output, "yes");
  assert.deepEqual((await runtime.explain(parked.run)).map(({ tool }) => tool), [
    "model_call",
    "ask_human",
    "model_call",
  ]);
  assert.equal((await runtime.call("read_file", { path: "a" }, { workspace })).result.content, "A");
  assert.equal(
    (await runtime.call("write_file", { path: "a", content: "" }, { workspace })).error.code,
    "denied",
  );
});
