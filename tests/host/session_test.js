import assert from "node:assert/strict";
import { commitOrClose, startRun } from "../../host/start.ts";
import { defineSyscall, openRuntime, z } from "../../mod.ts";
import { call, DENO_ENV, results, ROOT, until, world } from "../support/world.js";

function refunds(perform = () => "paid") {
  const input = z.object({ cents: z.number().optional() });
  return [defineSyscall({ name: "refund", description: "Pays back.", input, perform })];
}

const open = (w, syscalls = refunds()) => openRuntime({ state: w.state, config: {}, syscalls });

Deno.test("a session is one run: a use is spent once, also by calls that race", async () => {
  await using w = world();
  await using runtime = await open(w);
  const policy = { allow: { tool: [{ match: "refund", uses: 1 }] } };
  await using session = await runtime.session({ workspace: w.workspace, policy });
  const tools = await session.tools();
  assert.equal(
    tools.find(({ name }) => name === "refund").parameters.properties.cents.type,
    "number",
  );
  assert.equal(tools.some(({ name }) => name === "write_file"), false);
  assert.equal((await session.call("refund", { cents: "many" })).error.code, "invalid_arguments");
  assert.equal((await session.call("refund", { cents: 1n })).error.code, "invalid_arguments");
  const replies = await Promise.all([1, 2, 3].map(() => session.call("refund")));
  assert.deepEqual(replies.map((reply) => reply.result ?? reply.error.code).sort(), [
    "denied",
    "denied",
    "paid",
  ]);
  const { status, denied } = await session.close();
  assert.deepEqual([status, denied], ["succeeded", 2]);
  assert.match((await session.call("refund")).error.message, /has ended/);
  assert.equal((await runtime.explain(session.id)).length, 4);
});

Deno.test("a session's budget and label last, and a Sink that is not cleared gets no secret", async () => {
  await using w = world({ ".env": "hunter2" });
  await using runtime = await open(w);
  const { workspace } = w;
  const rules = { allow: { tool: ["refund"] }, budget: { toolCalls: 2 } };
  const own = await runtime.session({ workspace, rules });
  assert.equal((await own.call("read_file", { path: ".env" })).result.content, "hunter2");
  assert.equal((await own.call("refund")).error.code, "flow_denied");
  const model = await runtime.session({ workspace, rules, sink: "llm:mine" });
  assert.match((await model.call("read_file", { path: ".env" })).result.message, /withheld/);
  assert.equal((await model.call("refund")).result, "paid");
  assert.equal((await model.call("refund")).error.code, "budget_exhausted");
});

Deno.test("what asks is denied in a session, unless it is told to wait for a person", async () => {
  await using w = world();
  await using runtime = await open(w);
  const { workspace } = w;
  const unattended = await runtime.session({ workspace });
  assert.equal((await unattended.call("refund")).error.code, "denied");
  const session = await runtime.session({ workspace, prompt: true });
  const reply = session.call("refund");
  const { id } = await until(async () => (await runtime.show(session.id)).requests[0]);
  await runtime.deny(id, { reason: "too much" });
  assert.match((await reply).error.message, /too much/);
  const left = session.call("refund", { cents: 1 });
  await until(async () => (await runtime.show(session.id)).requests[0]);
  assert.deepEqual([(await session.close()).status, (await left).ok], ["succeeded", false]);
});

Deno.test("after an unknown outcome a session makes no call until a person has settled it", async () => {
  await using w = world();
  let tries = 0;
  await using runtime = await open(
    w,
    refunds(() => {
      if (++tries === 1) throw new Error("the line dropped");
      return "paid";
    }),
  );
  const rules = { allow: { tool: ["refund"] } };
  await using session = await runtime.session({ workspace: w.workspace, rules });
  assert.equal((await session.call("refund")).error.code, "unknown_outcome");
  assert.match((await session.call("refund")).error.message, /must first settle op_/);
  assert.equal(tries, 1);
  const { operation } = await until(async () => (await runtime.show(session.id)).unknown[0]);
  await runtime.settle(operation, "failed");
  assert.equal((await session.call("refund")).result, "paid");
});

Deno.test("a session whose program has gone is not resumed, to wait for ever", async () => {
  await using w = world();
  await using host = await w.open();
  const task = { title: "session", viewer: { name: "llm:mine" } };
  const run = await commitOrClose(await startRun(host, task, { workspace: w.workspace }));
  await run.close();
  await assert.rejects(w.resume(run.id), /libos cancel/);
});

Deno.test("the manual's example runs: the AI SDK's loop gets one refund, and no secret", async () => {
  await using w = world({ ".env": "hunter2" });
  const refund = call("refund", { cents: 500 });
  const model = w.model([call("read_file", { path: ".env" }), refund, refund, "Done."]);
  const [, example] = /```js\n([^]*?)```/.exec(Deno.readTextFileSync(`${ROOT}/docs/library.md`));
  const source = example.replace('"libos"', '"./mod.ts"');
  const { stdout } = await new Deno.Command(Deno.execPath(), {
    args: ["eval", "--cached-only", `Deno.chdir(${JSON.stringify(w.workspace)});\n${source}`],
    cwd: ROOT,
    env: { ...DENO_ENV, ...w.env },
    stderr: "inherit",
  }).output();
  assert.equal(new TextDecoder().decode(stdout), "Done.\n");
  const [secret, first, second] = results(model).map((text) => JSON.parse(text));
  assert.match(secret.result.message, /withheld/);
  assert.deepEqual([first.result, second.error.code], ["Paid 500 cents.", "denied"]);
});

Deno.test("a call that is given up does not start, a read under way stops, and a change finishes", async () => {
  await using w = world();
  let giveUp = new AbortController();
  const ended = [];
  const slow = (name, mutates) =>
    defineSyscall({
      name,
      description: name,
      input: z.object({}),
      mutates,
      perform(_, { signal }) {
        giveUp.abort();
        signal.throwIfAborted();
        return ended.push(name);
      },
    });
  await using runtime = await open(w, [slow("look", false), slow("pay", true)]);
  const policy = { allow: { tool: ["*"] } };
  await using session = await runtime.session({ workspace: w.workspace, policy });
  assert.match((await session.call("look", {}, giveUp)).error.message, /gave up/);
  assert.match((await session.call("pay", {}, giveUp)).error.message, /not started/);
  giveUp = new AbortController();
  assert.equal((await session.call("pay", {}, giveUp)).ok, true);
  assert.deepEqual(ended, ["pay"]);
});

Deno.test("a misspelt option is refused by a session, and warned of by the released functions", async () => {
  await using w = world();
  const warnings = [];
  const onWarning = (message) => warnings.push(message);
  await using runtime = await openRuntime({ state: w.state, config: {}, onWarning });
  const options = { workspace: w.workspace, polcy: {} };
  await assert.rejects(runtime.session(options), /no option "polcy". Did you mean "policy"/);
  assert.equal((await runtime.call("now", {}, options)).ok, true);
  assert.match(warnings.join(), /Did you mean "policy"/);
});
