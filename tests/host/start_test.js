import assert from "node:assert/strict";
import { drive, steer, switchModel } from "../../host/live.ts";
import { startRun } from "../../host/start.ts";
import { call, world } from "../support/world.js";

const price = { input: 1000, output: 2000 };

Deno.test("a cap on money with no known price stops a run or a resume before any request", async () => {
  await using w = world();
  const model = w.model(["one", "two"]);
  const { code, stderr } = await w.libos("run", "go", "--max-cost", "1");
  assert.deepEqual([code, /price/.test(stderr), model.requests.length], [2, true, 0]);
  const { run } = await w.run("go");
  const usage = { kind: "usage", message: /price/ };
  await assert.rejects(w.resume(run, { message: "more", rules: { budget: { cost: 1 } } }), usage);
  w.hostOptions.config = { dailyCost: 5 };
  await assert.rejects(w.run("go"), usage);
  await assert.rejects(w.resume(run, { message: "more" }), usage);
  assert.equal(model.requests.length, 1);
  w.hostOptions.config = {};
  assert.equal((await w.resume(run, { message: "more" })).output, "two");
});

Deno.test("a run changes its model on resume, and show gives what it cost", async () => {
  await using w = world();
  const [other, first] = [w.model(["", "from the other"]), w.model(["from the first"])];
  w.hostOptions.config = { models: { other: { baseUrl: other.url, model: "m", price } } };
  const { run, usage } = await w.run("go");
  assert.equal(usage.cost, null);
  const resumed = await w.resume(run, { message: "more", model: "other" });
  assert.deepEqual([resumed.output, first.requests.length], ["from the other", 1]);
  assert.equal(other.requests[0].messages.at(-2).content, "from the first");
  assert.match((await w.libos("show", run)).stdout, /Cost: +\$0\.20/);
});

Deno.test("a run that is held changes its model, unless the new one would escape its cap", async () => {
  await using w = world();
  const { url, requests } = w.model(["one", "two"]);
  const profile = (model, price) => ({ baseUrl: url, model, price });
  w.hostOptions.config = {
    models: { a: profile("a", price), b: profile("b", price), c: profile("c") },
  };
  await using host = await w.open();
  const options = { workspace: w.workspace, model: "a", rules: { budget: { cost: 500 } } };
  await using run = await startRun(host, { goal: "go" }, options);
  await drive(run);
  await assert.rejects(switchModel(host, run, "c"), /price/);
  await switchModel(host, run, "b");
  await steer(run, { type: "follow_up", text: "more" });
  assert.equal((await drive(run)).output, "two");
  assert.deepEqual(requests.map(({ model }) => model), ["a", "b"]);
});

Deno.test("through the CLI, a run with calls goes on at another provider, and stays there", async () => {
  await using w = world({ a: "A" });
  w.model([call("read_file", { path: "a" }), "from chat"]);
  const bodies = [];
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async (request) => {
      if (request.method !== "POST") return new Response(null, { status: 404 });
      bodies.push(await request.json());
      const content = [{ type: "text", text: "from Messages" }];
      const usage = { input_tokens: 10, output_tokens: 5 };
      return Response.json({
        type: "message",
        role: "assistant",
        content,
        stop_reason: "end_turn",
        usage,
      });
    },
  );
  await w.run("go", { stream: false, prompt: false });
  w.env.ANTHROPIC_API_KEY = "key";
  w.env.ANTHROPIC_BASE_URL = `http://127.0.0.1:${server.addr.port}`;
  assert.equal(
    (await w.libos("resume", "last", "more", "--model", "anthropic:m")).stdout,
    "from Messages\n",
  );
  assert.deepEqual(bodies[0].messages.slice(1, 3).map(({ content }) => content[0].type), [
    "tool_use",
    "tool_result",
  ]);
  await w.libos("resume", "last", "and more");
  assert.equal(bodies.length, 2);
});
