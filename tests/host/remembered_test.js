import assert from "node:assert/strict";
import { decide } from "../../host/control.ts";
import { listGrants, removeRemembered } from "../../host/grants.ts";
import { call, results, world } from "../support/world.js";

const write = (path) => call("write_file", { path, content: "x" });

async function approveForGood(w, { requests: [{ id }] }) {
  await using host = await w.open();
  return await decide(host, id, { verdict: "approve", remember: true });
}

Deno.test("a remembered rule counts in later runs, inside the fence too, until it is removed", async () => {
  await using w = world();
  const model = w.model([call("run_command", { command: "expr 6 + 36" }), "done"]);
  const { requests: [{ id }] } = await w.run("go");
  assert.match((await w.libos("approve", id, "--remember")).stdout, /remembered/);
  assert.deepEqual([...Deno.readDirSync(w.workspace)], []);
  assert.equal((await w.libos("run", "again", "--no-prompt", "--json")).json().denied, 0);
  assert.match(results(model)[0], /^42/);
  const [rule, ...others] = (await w.libos("grants", "--json")).json();
  assert.deepEqual([rule.issuer, rule.kind, rule.pattern, others], [
    "remembered",
    "run",
    "expr 6 + 36",
    [],
  ]);
  assert.equal((await w.libos("grants", "remove", rule.id)).code, 0);
  assert.equal((await w.run("once more")).status, "waiting_human");
});

Deno.test("a remembered rule counts under no policy, in no other workspace, and not against a denial", async () => {
  await using w = world();
  w.model([write("a"), "done"]);
  await approveForGood(w, await w.run("go"));
  assert.equal((await w.run("go", { policy: {} })).denied, 1);
  assert.equal((await w.run("go", { policy: { otherwise: "ask" } })).status, "waiting_human");
  assert.equal((await w.run("go", { workspace: w.home })).status, "waiting_human");
  assert.equal((await w.run("go", { rules: { deny: { write: ["a"] } } })).denied, 1);
  assert.equal(w.exists("a"), false);
  assert.equal((await w.run("go")).status, "succeeded");
});

Deno.test("a resumed run loses a remembered rule that was removed, or when it gets a policy", async () => {
  await using w = world();
  w.model(({ messages }) => messages.at(-1).role === "user" ? write("a") : "done");
  const origin = await w.run("go");
  await approveForGood(w, origin);
  await w.resume(origin.run);
  const [first, second] = [await w.run("go"), await w.run("go")];
  assert.equal((await w.resume(first.run, { message: "again", policy: {} })).denied, 1);
  await using host = await w.open();
  const [{ id }] = await listGrants(host, undefined, w.workspace);
  await removeRemembered(host, id, w.workspace);
  for (const { run } of [second, origin]) {
    assert.notEqual((await w.resume(run, { message: "again" })).requests.length, 0);
  }
});

Deno.test("what an ask rule covers is approved once, and never remembered", async () => {
  await using w = world();
  w.model([write("a"), "done"]);
  const parked = await w.run("go", { rules: { ask: { write: ["a"] } } });
  assert.match((await approveForGood(w, parked)).message, /once/);
  assert.equal((await w.run("go")).status, "waiting_human");
});

Deno.test("the model reads the reason of a denial", async () => {
  await using w = world();
  const model = w.model([write("a"), "done"]);
  const { run, requests: [{ id }] } = await w.run("go");
  assert.equal((await w.libos("deny", id, "use b instead")).code, 0);
  await w.resume(run);
  assert.match(results(model)[0], /use b instead/);
});
