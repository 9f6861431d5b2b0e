// SIGKILL at each point where an effect's state is stored, judged by a provider's own synced log.
import assert from "node:assert/strict";
import { call, DENO_ENV, ROOT, world } from "../../tests/support/world.js";
import { randomKills } from "./kills.js";

/** Each barrier, with how often the provider has been reached by then, and whether a person must settle it. */
export const BARRIERS = {
  "run stored": [0, false],
  "action stored": [0, false],
  "effect prepared": [0, false],
  "dispatched": [0, true],
  "effect without a result": [1, true],
  "result stored": [1, false],
  "resume point stored": [1, false],
};

function victim(w, options) {
  const args = [
    "run",
    "-A",
    "--config",
    `${ROOT}/deno.json`,
    `${import.meta.dirname}/victim.js`,
    JSON.stringify({
      state: w.env.LIBOS_STATE,
      workspace: w.workspace,
      log: w.path("log"),
      ...options,
    }),
  ];
  return new Deno.Command(Deno.execPath(), {
    args,
    env: { ...DENO_ENV, ...w.env },
    clearEnv: true,
    stdout: "piped",
  }).spawn();
}

const paid = (w) =>
  w.exists("log") ? w.read("log").trim().split("\n").map((line) => line.split(" ")) : [];

/** Recovers the newest run, as any command that looks at it would. */
async function reopen(w) {
  await using host = await w.open();
  const [row] = await host.store.listRuns({ limit: 1 });
  if (!row) return undefined;
  await (await host.open(row.id)).close();
  return await host.store.getRun(row.id);
}

export async function crashAt(barrier, state) {
  const [reached, unknown] = BARRIERS[barrier];
  await using w = world();
  if (state) w.env.LIBOS_STATE = state;
  w.model([call("pay", { n: 1 }), "done"]);
  assert.equal((await victim(w, { barrier }).output()).signal, "SIGKILL");
  const first = await reopen(w);
  assert.equal(first.summary.status, unknown ? "needs_attention" : "paused");
  assert.deepEqual((await reopen(w)).head, first.head, "a second reopen adds no evidence");
  await victim(w, { run: first.id }).output();
  if (unknown) {
    assert.equal(paid(w).length, reached, "nothing is dispatched before a person settles it");
    await w.command(first.id, {
      type: "settle",
      operation: first.summary.unknown[0].operation,
      as: reached ? "committed" : "failed",
    });
    await victim(w, { run: first.id }).output();
  }
  assert.equal((await reopen(w)).summary.output, "done");
  assert.equal(paid(w).length, unknown ? reached : 1);
  assert.ok((await w.explain(first.id)).every(({ complete }) => complete));
}

const KILLS = 160;

export async function measure() {
  for (const barrier of Object.keys(BARRIERS)) await crashAt(barrier);
  const details = await randomKills(KILLS, { parallel: 2 });
  const { kills, runs, inFlight, halfLanded, settled } = details;
  const count = Object.keys(BARRIERS).length;
  return {
    rows: [
      [
        "SIGKILL at each barrier: at most one dispatch, and stable evidence",
        `${count} of ${count}`,
        "all",
        true,
      ],
      [
        "SIGKILLs of the CLI at random moments with nothing repeated or lost",
        `${kills}, over ${runs} runs`,
        `${KILLS}`,
        kills >= KILLS,
      ],
      [
        "Of those, kills that hit a call in flight",
        `${inFlight.any}: ${inFlight.payment} a remote payment (${settled} left unknown for a person), ${inFlight.command} a command, ${inFlight.landing} a landing (${halfLanded} half made), ${inFlight.edit} an edit`,
      ],
    ],
    details,
  };
}
