// What the page on durability promises, where no test of a part shows it already.
import assert from "node:assert/strict";
import { exportLedger, verifyFile } from "../../host/audit.ts";
import { startRun } from "../../host/start.ts";
import { pruneStore } from "../../host/upkeep.ts";
import { defineSyscall, z } from "../../mod.ts";
import { drive } from "../../runtime/run/drive.ts";
import { commandWorld } from "../support/commands.js";
import { hurry, race } from "../support/time.js";
import { call, world } from "../support/world.js";

const WRITE = { rules: { allow: { write: ["."], tool: ["*"] } } };
const write = (content) => call("write_file", { path: "a", content });
const tool = (perform) =>
  defineSyscall({ name: "pay", description: "", input: z.object({}), perform });

Deno.test("the state folder is private, and an export verifies only under its signer's key", async () => {
  await using w = world();
  await using other = world();
  const { run } = (await w.call("now")).summary;
  assert.equal(Deno.statSync(w.state).mode & 0o077, 0);
  await using host = await w.open();
  await using stranger = await other.open();
  const file = w.write(
    "e.json",
    JSON.stringify(await exportLedger(host, await host.store.getRun(run))),
  );
  const verdicts = [];
  for (const { platform } of [host, stranger]) {
    verdicts.push((await verifyFile(file, platform.signer.publicKey)).ok);
  }
  assert.deepEqual(verdicts, [true, false]);
});

Deno.test("undo refuses a file that someone changed between two of the run's changes", async () => {
  await using w = commandWorld({ a: "0" });
  const edit = call("edit_file", { path: "a", old: "1", new: "2" });
  w.model([write("1"), () => (w.write("a", "1 mine"), edit), "ok"]);
  const { conflicts } = await w.undo((await w.run("go", WRITE)).run);
  assert.match(conflicts[0].reason, /between two/);
  assert.equal(w.read("a"), "2 mine");
});

Deno.test("a pruned run is not undone, and one with an unknown effect is not pruned", async () => {
  await using w = commandWorld({ a: "0" });
  w.hostOptions.syscalls = [tool(() => Promise.reject(new Error("the line dropped")))];
  w.model([write("1"), "ok"]);
  const finished = await w.run("go", WRITE);
  const { summary: unknown } = await w.call("pay", {}, WRITE);
  await w.command(unknown.run, { type: "cancel" });
  {
    await using host = await w.open();
    assert.equal((await pruneStore(host, { olderThanMs: 0 })).runs, 1);
  }
  await assert.rejects(w.undo(finished.run), /pruned/);
  assert.equal(w.read("a"), "1");
});

Deno.test("a pause gives a change in flight two seconds, and a held run is not undone from outside", async () => {
  const began = Promise.withResolvers();
  const pay = tool((_, { signal }) => {
    began.resolve();
    return new Promise((_, reject) => signal.addEventListener("abort", () => reject(new Error())));
  });
  await using w = commandWorld();
  w.hostOptions.syscalls = [pay];
  await using host = await w.open();
  await using run = await startRun(host, { tool: "pay", args: {} }, {
    workspace: w.workspace,
    ...WRITE,
  });
  const driven = drive(run);
  await began.promise;
  using _hurried = hurry([2000]);
  run.pause();
  assert.equal((await driven).status, "needs_attention");
  using _ = race(500);
  await assert.rejects(w.undo(run.id), /already running/);
});

Deno.test("a command to a run whose owner does not answer gives up after ten seconds", async () => {
  await using w = world();
  await using host = await w.open();
  await using run = await startRun(host, { tool: "now", args: {} }, { workspace: w.workspace });
  await run.state.commit({ sync: true });
  using clock = race(1250);
  const told = await w.command(run.id, { type: "pause" }).catch((error) => error);
  assert.ok(clock.ms >= 7500, `${clock.ms}`);
  assert.match(told.message, /inbox|yet|answer/);
});
