// Real processes and SIGKILL, judged by a provider's own synced log.
import assert from "node:assert/strict";
import { verifyRun } from "../../runtime/ledger/verify.ts";
import { call, DENO_ENV, results, ROOT, world } from "../../tests/support/world.js";
import { seeded } from "../support/random.js";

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

const ROUNDS = 6;

/** Kills runs that pay, edit, ask and wait for approvals, until `kills` have landed. Throws at the first fault. */
export async function randomKills(kills, seed = 1) {
  const random = seeded(seed);
  const total = { kills: 0, runs: 0, settled: 0, answers: 0 };
  const round = (n) => [
    ...[0, 1, 2].map((i) => ({
      calls: [["pay", { n: 3 * n + i }], ["edit_file", { path: "tally", old: ".", new: "x." }]],
    })),
    {
      calls: [["ask_human", { question: `q${n}` }], ["write_file", {
        path: "asked",
        content: String(n),
      }]],
    },
  ];
  while (total.kills < kills) {
    await using w = world({ tally: "." });
    const model = w.model([...Array.from({ length: ROUNDS }, (_, n) => round(n)).flat(), "done"]);
    const [answered, lost] = [[], []];
    let row;
    while (row?.summary.status !== "succeeded") {
      const child = victim(w, { run: row?.id });
      const reader = child.stdout.getReader();
      await reader.read();
      // Most kills wait for the first result, or they would all land in start-up and recovery.
      if (random.chance(0.85)) await reader.read();
      const timer = total.kills < kills &&
        setTimeout(
          () => Promise.try(() => child.kill("SIGKILL")).catch(() => {}),
          random.next() * 50,
        );
      const { signal, success } = await child.status;
      clearTimeout(timer);
      await reader.cancel();
      assert.ok(signal || success, "a run cannot go on");
      if (signal) total.kills++;
      row = await reopen(w);
      assert.notEqual(row?.summary.status, "failed");
      for (const { operation, tool } of row?.summary.unknown ?? []) {
        assert.equal(tool, "pay", "a file's change is reconciled by its hash");
        const happened = paid(w).some(([, id]) => id === operation);
        if (!happened) lost.push(operation);
        await w.command(row.id, {
          type: "settle",
          operation,
          as: happened ? "committed" : "failed",
        });
        total.settled++;
      }
      for (const { id, kind, reason } of row?.summary.requests ?? []) {
        answered.push(id);
        await w.command(row.id, {
          type: "answer",
          request: id,
          answer: kind === "question"
            ? { verdict: "answer", text: `answer to ${reason}` }
            : { verdict: "approve" },
        });
      }
    }
    const amounts = paid(w).map(([n]) => n);
    assert.equal(new Set(amounts).size, amounts.length, "no effect is repeated");
    assert.equal(amounts.length + lost.length, 3 * ROUNDS);
    assert.equal(w.read("tally"), `${"x".repeat(3 * ROUNDS)}.`);
    assert.equal(answered.length, 2 * ROUNDS, "nothing is asked twice");
    assert.deepEqual(
      results(model).filter((text) => text.startsWith("answer")),
      Array.from({ length: ROUNDS }, (_, n) => `answer to q${n}`),
    );
    await using host = await w.open();
    assert.ok((await verifyRun(host.store, host.platform.signer, row.id)).ok);
    Object.assign(total, { runs: total.runs + 1, answers: total.answers + answered.length });
  }
  return total;
}

export async function measure() {
  for (const barrier of Object.keys(BARRIERS)) await crashAt(barrier);
  const details = await randomKills(1000);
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
        "SIGKILLs at random moments with no repeated effect, lost answer or stuck run",
        `${details.kills}, over ${details.runs} runs and ${details.answers} answers; ${details.settled} left an effect unknown`,
        "1000",
        details.kills >= 1000 && details.settled > 0,
      ],
    ],
    details,
  };
}
