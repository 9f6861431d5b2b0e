// The rows of the fleet's table of failures that its chaos test does not reach.
import assert from "node:assert/strict";
import pg from "pg";
import { fleet } from "../../evidence/fleet.js";
import { settingsOn } from "../../host/fleet/ceiling.ts";
import { FleetWorker } from "../../host/fleet/worker.ts";
import { hurry } from "../support/time.js";
import { until } from "../support/world.js";

Deno.test("a worker keeps its own sandbox setting and files, whatever the submitter had", () => {
  const submitted = {
    sandbox: false,
    config: "/c",
    mcpConfigs: ["/m"],
    plugins: ["/p"],
    model: "m",
  };
  const kept = Object.entries(settingsOn({}, submitted)).filter(([key, value]) =>
    value && key in submitted
  );
  assert.deepEqual([kept, settingsOn({}, submitted).sandbox], [[["model", "m"]], undefined]);
});

Deno.test("a run that is lost eight times fails and resumes, a draining worker hands on, and a newer store is refused", async () => {
  await using f = await fleet(({ messages }) =>
    messages[1].content === "slow" ? new Promise(() => {}) : "done"
  );
  const admin = new pg.Client(f.database.url);
  await admin.connect();
  await using _ = { [Symbol.asyncDispose]: () => admin.end() };
  const lost = await f.submit("go");
  // What pg-boss does when a worker's heartbeat stops: it fails the job.
  const { boss } = await f.host.store.queues();
  let losses = 0;
  for (let job; [job] = await boss.fetch("libos/runs/default"), job; losses++) {
    await boss.fail("libos/runs/default", job.id);
  }
  const slow = await f.submit("slow");
  const options = { root: f.w.workspace, queues: ["default"], concurrency: 2, log() {} };
  await using host = await f.w.open();
  const worker = await FleetWorker.start(host, options);
  await until(async () => (await f.summary(lost)).status === "failed" && worker.running === 1);
  {
    using _ = hurry([20_000]);
    await worker.drain();
  }
  assert.deepEqual([losses, (await f.summary(slow)).status], [8, "queued"]);
  assert.match((await f.summary(lost)).error, /8 times/);
  assert.equal((await f.w.resume(lost)).output, "done");

  await admin.query("UPDATE libos.format SET version = 99");
  const { code, stderr } = await f.w.libos("worker");
  assert.deepEqual([code, /newer version/.test(stderr)], [2, true]);
});
