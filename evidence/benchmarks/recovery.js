// Recovery must cost what is open, not what is stored. History is made by copying real rows.
import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { z } from "zod";
import { defineSyscall } from "../../mod.ts";
import { LIMITS } from "../../runtime/limits.ts";
import { reserveFor } from "../../runtime/operation/settle.ts";
import { CONTENT, ENTRY, OPEN, reconcilePublications } from "../../syscalls/images/publication.ts";
import { startRun } from "../../host/start.ts";
import { world } from "../../tests/support/world.js";
import { ms, ratioRow, timed } from "../support/timing.js";

const OPEN_WORK = 1000;
const effect = defineSyscall({
  name: "effect",
  description: "",
  input: z.object({}),
  perform() {},
});

/** Adds finished runs to a store, as copies of its first. */
export function addRuns(w, count) {
  const db = new DatabaseSync(`${w.state}/libos.db`);
  db.exec(
    `WITH RECURSIVE counter(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM counter WHERE i < ${count})
    INSERT INTO runs SELECT NULL, printf('run_%016x', i), workspace, status, asking, epoch, owner,
      replace(summary, id, printf('run_%016x', i)), head FROM counter, runs WHERE n = 1`,
  );
  db.close();
}

/** Leaves a run as a crash would: running, with effects that were settled and some that are only prepared. */
async function crashed(w, host, settled, pending) {
  await using run = await startRun(host, { goal: "go" }, { workspace: w.workspace });
  run.setStatus("running");
  const { label, sources } = run.root;
  for (let i = 0; i < settled + pending; i++) {
    const row = {
      slot: `p1:${i}`,
      id: run.newId("op"),
      process: "p1",
      origin: "model",
      tool: "effect",
      args: run.state.keep(`{"n":${i}}`),
      label,
      sources,
      phase: "open",
    };
    if (i >= settled) {
      reserveFor(
        run,
        row,
        { mutates: true, replay: false, envelope: { toolCalls: 1 }, uses: {} },
        "irreversible",
      );
    } else {
      for (const type of ["decision", "intent", "dispatch", "settlement"]) {
        run.state.record({ type, operation: row.id, args: row.args });
      }
    }
    if (i % 5000 === 0) await run.state.commit();
  }
  await run.state.commit();
}

/** Notes the largest page that is read from a store. */
function watchPages(store) {
  const seen = { largest: 0 };
  for (const name of ["listRuns", "readState", "readLedger", "listShared"]) {
    const read = store[name].bind(store);
    store[name] = async (...args) => {
      const rows = await read(...args);
      seen.largest = Math.max(seen.largest, rows.length);
      return rows;
    };
  }
  return seen;
}

async function recoveryMs(fill, expected) {
  await using w = world({}, { syscalls: [effect] });
  w.model([]);
  await w.call("now");
  await using host = await w.open();
  await fill(w, host);
  const pages = watchPages(host.store);
  const time = await timed(async () => assert.equal(await host.recoverAll(), expected));
  assert.equal(pages.largest, LIMITS.pageRows);
  return time;
}

async function publications() {
  await using w = world();
  await using host = await w.open();
  const db = new DatabaseSync(`${w.state}/libos.db`);
  const insert = db.prepare("INSERT INTO shared VALUES (?, ?, 1, ?)");
  db.exec("BEGIN");
  for (let i = 0; i < 10_000; i++) {
    const entry = { name: `i${i}`, hash: `h${i}`, by: `by${i}` };
    insert.run(CONTENT, entry.hash, "{}");
    i < 1001
      ? insert.run(OPEN, entry.by, JSON.stringify({ entry }))
      : insert.run(ENTRY, entry.name, JSON.stringify(entry));
  }
  db.exec("COMMIT");
  const pages = watchPages(host.store);
  let closed;
  const time = await timed(async () => closed = await reconcilePublications(host.store));
  const { images } = db.prepare("SELECT count(*) AS images FROM shared WHERE kind = ?").get(ENTRY);
  db.close();
  return [
    "10,000 publications with 1,001 unreconciled",
    `${closed} finished in ${ms(time)}, in pages of ${pages.largest}`,
    "all, in pages",
    closed === 1001 && images === 10_000 && pages.largest <= LIMITS.pageRows,
  ];
}

export async function measure() {
  const effects = (count) =>
    recoveryMs((w, host) => crashed(w, host, count - OPEN_WORK, OPEN_WORK), 1);
  const runs = (count) =>
    recoveryMs(async (w, host) => {
      addRuns(w, count - OPEN_WORK);
      for (let i = 0; i < OPEN_WORK; i++) await crashed(w, host, 0, 1);
    }, OPEN_WORK);
  // The first recovery pays for compiling.
  await effects(2 * OPEN_WORK);
  return {
    rows: [
      ratioRow(
        "Recovering 1,000 pending effects among 100,000, against among 10,000",
        await effects(100_000),
        await effects(10_000),
        2,
      ),
      ratioRow(
        "Recovering 1,000 runs among 100,000, against among 10,000",
        await runs(100_000),
        await runs(10_000),
        2,
      ),
      await publications(),
    ],
  };
}
