import assert from "node:assert/strict";
import { z } from "zod";
import { CallError } from "../../../runtime/errors.ts";
import { defineSyscall } from "../../../runtime/operation/syscall.ts";
import { world } from "../../support/world.js";

function shop(perform = () => "paid") {
  const paid = [];
  const refund = defineSyscall({
    name: "refund",
    description: "Pay a refund.",
    input: z.strictObject({ cents: z.number() }),
    perform: (args, operation) => (paid.push(args.cents), perform(args, operation)),
  });
  return { paid, w: world({}, { syscalls: [refund] }) };
}
const policy = { allow: { tool: ["refund"] } };

Deno.test("an allowed call is dispatched once, and its evidence is complete", async () => {
  const { paid, w } = shop();
  await using _ = w;
  const reply = await w.call("refund", { cents: 5 }, { policy });
  assert.deepEqual(reply, { ok: true, result: "paid" });
  assert.deepEqual(paid, [5]);
  const [operation] = await w.explain(reply.summary.run);
  assert.equal(operation.outcome, "committed");
  assert.equal(operation.complete, true);
  assert.match(operation.reason, /allow tool refund/);
});

Deno.test("a denied call, and one with wrong arguments, never reach the provider", async () => {
  const { paid, w } = shop();
  await using _ = w;
  const denied = await w.call("refund", { cents: 5 }, { policy: {} });
  assert.equal(denied.error.code, "denied");
  assert.match(denied.error.message, /--allow-tool refund/);
  assert.equal(
    (await w.call("refund", { cents: "5" }, { policy })).error.code,
    "invalid_arguments",
  );
  assert.deepEqual(paid, []);
});

Deno.test("an approval survives a restart, runs the call once, and cannot be given twice", async () => {
  const { paid, w } = shop();
  await using _ = w;
  const { summary } = await w.call("refund", { cents: 5 }, { prompt: true });
  assert.equal(summary.status, "waiting_human");
  assert.equal((await w.resume(summary.run)).requests[0].id, summary.requests[0].id);
  assert.equal((await w.answer(summary)).changed, true);
  assert.equal((await w.resume(summary.run)).status, "succeeded");
  assert.match((await w.answer(summary)).message, /already decided/);
  await w.resume(summary.run);
  assert.deepEqual(paid, [5]);
});

Deno.test("a change that throws something unclassified stops the run until it is settled", async () => {
  const { paid, w } = shop(() => Promise.reject(new Error("socket hung up")));
  await using _ = w;
  const { summary } = await w.call("refund", { cents: 5 }, { policy });
  assert.equal(summary.status, "needs_attention");
  assert.equal((await w.resume(summary.run)).status, "needs_attention");
  const { operation } = summary.unknown[0];
  await w.command(summary.run, { type: "settle", operation, as: "committed" });
  assert.equal((await w.resume(summary.run)).status, "succeeded");
  assert.deepEqual(paid, [5]);
});

Deno.test("a failure that the provider vouches for fails only the call", async () => {
  const { w } = shop(() => Promise.reject(new CallError("not_found", "no such order")));
  await using _ = w;
  const reply = await w.call("refund", { cents: 5 }, { policy });
  assert.deepEqual(reply.error, { code: "not_found", message: "no such order" });
  assert.deepEqual(reply.summary.unknown, []);
});
