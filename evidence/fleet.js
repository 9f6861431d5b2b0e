// A fleet of real worker processes on a real PostgreSQL cluster, with a scripted model.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { listWorkers } from "../host/fleet/roster.ts";
import { runPages } from "../runtime/ledger/lookup.ts";
import { collect } from "../runtime/store/shared.ts";
import { startRun } from "../host/start.ts";
import { cluster } from "../tests/support/postgres.js";
import { rpcService } from "../tests/support/rpc-service.js";
import { call, until, world } from "../tests/support/world.js";
import { seeded } from "./support/random.js";

export async function fleet(script, serviceOptions) {
  await using stack = new AsyncDisposableStack();
  const database = stack.use(await cluster());
  const service = stack.use(rpcService(serviceOptions));
  const w = stack.use(
    world({
      "../config.json": JSON.stringify({
        rpc: { shop: { url: service.url, methods: { pay: {} } } },
      }),
    }),
  );
  w.env.LIBOS_STATE = database.url;
  const model = w.model(script);
  const host = stack.use(await w.open());
  const seen = new Set();
  const owned = stack.move();
  return {
    w,
    model,
    database,
    service,
    host,
    /** Starts a worker, and returns the id of the process behind its fence. */
    async worker(...flags) {
      const child = w.spawn(["worker", "--config", "../config.json", ...flags], {
        stdout: "null",
        stderr: "null",
      });
      const { id } = await until(
        async () => (await listWorkers(host.store)).find(({ id }) => !seen.has(id)),
        "a worker",
      );
      seen.add(id);
      return { child, pid: Number(/\d+/.exec(id)[0]) };
    },
    async submit(goal, options = { policy: { allow: { rpc: ["shop"] } } }) {
      await using run = await startRun(host, { goal }, { workspace: w.workspace, ...options }, {
        name: "default",
        priority: 0,
      });
      await run.state.commit({ sync: true });
      return run.id;
    },
    summaries: async () => (await collect(runPages(host.store))).map(({ summary }) => summary),
    summary: async (id) => (await host.store.getRun(id)).summary,
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

const goalOf = ({ messages }) => messages[1].content;
const stepOf = ({ messages }) => messages.filter(({ role }) => role === "assistant").length;
const isOver = ({ status }) => status !== "queued" && status !== "running";

/** Workers are killed and paused, and the database crashes, while runs pay twice each. Throws at the first fault. */
export async function chaos(runs, faults = ["kill", "pause", "restart"]) {
  const random = seeded(7);
  async function paying(request) {
    await sleep(60);
    const step = stepOf(request);
    return step < 2 ? call("shop__pay", { order: `${goalOf(request)}/${step}` }) : "done";
  }
  await using f = await fleet(paying, { after: () => sleep(60) });
  for (let i = 0; i < runs; i++) await f.submit(`order ${i}`);
  const workers = [];
  for (let i = 0; i < 3; i++) workers.push(await f.worker("--concurrency", "4"));
  const done = { kill: 0, pause: 0, restart: 0 };
  const pauses = [];
  for (const [i, fault] of faults.entries()) {
    await until(
      async () => (await f.summaries()).filter(isOver).length >= runs * i / (faults.length + 1),
      "progress",
      600_000,
    );
    const [worker] = workers.splice(random.below(workers.length), 1);
    if (fault === "kill") {
      Deno.kill(worker.pid, "SIGKILL");
      workers.push(await f.worker("--concurrency", "4"));
    } else if (fault === "pause") {
      // For longer than its leases and its heartbeats last.
      Deno.kill(worker.pid, "SIGSTOP");
      pauses.push(
        sleep(14_000).then(() => {
          Deno.kill(worker.pid, "SIGCONT");
          workers.push(worker);
        }),
      );
      if (workers.length < 2) await Promise.all(pauses);
    } else {
      workers.push(worker);
      await f.database.restart();
    }
    done[fault]++;
  }
  await Promise.all(pauses);
  const summaries = await until(
    async () => (await sleep(500), await f.summaries().then((all) => all.every(isOver) && all)),
    "all runs",
    600_000,
  );
  const orders = f.service.log.map(({ params }) => params.order);
  assert.equal(new Set(orders).size, orders.length, "no effect ran twice");
  for (const { run, status, title, unknown } of summaries) {
    if (status === "succeeded") {
      assert.ok(orders.includes(`${title}/0`) && orders.includes(`${title}/1`));
    } else {
      assert.equal(status, "needs_attention");
      const { rollback, settledBy } = (await f.w.explain(run)).find(({ id }) =>
        id === unknown[0].operation
      );
      assert.ok(rollback && settledBy === "recovery", "it was dispatched when its worker was lost");
    }
  }
  assert.equal((await f.w.libos("audit", "verify")).code, 0);
  return {
    runs,
    ...done,
    effects: orders.length,
    needsAttention: summaries.filter(({ status }) => status !== "succeeded").length,
  };
}

async function takeoverMs() {
  let asked = 0;
  await using f = await fleet(() => ++asked === 1 ? new Promise(() => {}) : "done");
  const first = await f.worker();
  await f.submit("go");
  await until(() => asked === 1);
  await f.worker();
  const began = Date.now();
  Deno.kill(first.pid, "SIGKILL");
  await until(() => asked === 2);
  return Date.now() - began;
}

async function runsPerSecond(workers) {
  await using f = await fleet(async (
    request,
  ) => (await sleep(200), stepOf(request) < 4 ? call("now") : "done"));
  for (let i = 0; i < 90 * workers; i++) await f.submit("go");
  for (let i = 0; i < workers; i++) await f.worker("--concurrency", "4");
  const finished = async () => (await f.summaries()).filter(isOver).length;
  await sleep(2000);
  const [before, began] = [await finished(), Date.now()];
  await sleep(15_000);
  return (await finished() - before) * 1000 / (Date.now() - began);
}

export async function measure() {
  const details = await chaos(1000, [
    "kill",
    "pause",
    "restart",
    "kill",
    "pause",
    "kill",
    "restart",
    "kill",
  ]);
  const [takeover, one, two] = [await takeoverMs(), await runsPerSecond(1), await runsPerSecond(2)];
  return {
    rows: [
      [
        `Runs on three workers, through ${details.kill} kills, ${details.pause} pauses and ${details.restart} database crashes`,
        `${details.runs}; ${details.effects} effects, none twice; ${details.needsAttention} runs need attention`,
        "1000, none twice",
        true,
      ],
      [
        "A killed worker's run goes on after",
        `${(takeover / 1000).toFixed(1)} s`,
        "at most 15 s",
        takeover <= 15_000,
      ],
      [
        "Two workers against one (200 ms model, 4 runs at once each)",
        `${(two / one).toFixed(2)} times: ${two.toFixed(1)} and ${one.toFixed(1)} runs/s`,
        "at least 1.8",
        two / one >= 1.8,
      ],
    ],
    details,
  };
}
