import assert from "node:assert/strict";
import { BARRIERS, crashAt } from "../../../evidence/crash/main.js";
import { openStore } from "../../../host/store.ts";
import { cluster, testWithPostgres } from "../../support/postgres.js";
import { call, world } from "../../support/world.js";

const batch = (id, more = {}, status = "running") => ({
  row: {
    id,
    workspace: "/w",
    summary: { run: id, status, requests: [] },
    head: { seq: 0, hash: "", signature: "" },
  },
  ...{ state: [], records: [], payloads: [], names: [], handled: [], sync: false },
  ...more,
});

async function holdsContract(state) {
  const [store, other] = [await openStore(state), await openStore(state)];
  const lease = await store.acquire("run_a", "the first");
  const record = (seq) => ({ seq, body: `b${seq}`, hash: `h${seq}` });
  const payloads = [{ hash: "x", form: "full", bytes: 2, body: Uint8Array.of(0, 255) }, {
    hash: "y",
    form: "full",
    bytes: 0,
    body: new Uint8Array(),
  }];
  await store.commit(
    lease,
    batch("run_a", {
      state: [["s/B", "1"], ["s/a", "2"], ["s/é", "3"], ["t", "4"]],
      records: [1, 2, 3].map(record),
      payloads,
      names: [{ id: "op_1", seq: 1 }],
    }),
  );
  await assert.rejects(other.acquire("run_a", "the second"), {
    kind: "owned",
    message: /the first/,
  });

  // A batch is applied whole or not at all.
  await assert.rejects(
    store.commit(lease, batch("run_a", { state: [["s/a", null]], records: [record(3)] })),
    { kind: "store" },
  );
  assert.deepEqual(await other.readState("run_a", "s/", "", 10), [["s/B", "1"], ["s/a", "2"], [
    "s/é",
    "3",
  ]]);
  assert.deepEqual(await other.readState("run_a", "s/", "s/B", 1), [["s/a", "2"]]);
  assert.deepEqual(
    await other.readLedger("run_a", { fromEnd: true, limit: 2 }),
    [2, 3].map(record),
  );
  assert.deepEqual((await other.listPayloads("run_a", "", 5)).map(({ body }) => [...body]), [[
    0,
    255,
  ], []]);
  assert.deepEqual(await other.findNames("op_", 5), [{ id: "op_1", run: "run_a", seq: 1 }]);

  // An earlier holder is fenced.
  await lease.release();
  const next = await other.acquire("run_a", "the second");
  await assert.rejects(store.commit(lease, batch("run_a")), { kind: "owned" });

  for (const command of ["one", "two"]) await store.post("run_a", "key", command);
  assert.deepEqual(await other.readInbox("run_a", 5), [{ id: "key", command: "one" }]);
  await other.commit(next, batch("run_a", { handled: [["key", "done"]] }, "paused"));
  assert.deepEqual([await store.commandResult("run_a", "key"), await store.readInbox("run_a", 5)], [
    "done",
    [],
  ]);

  const second = await store.acquire("run_b", "");
  await store.commit(second, batch("run_b"));
  const ids = async (query) => (await store.listRuns({ limit: 5, ...query })).map(({ id }) => id);
  assert.deepEqual([await ids(), await ids({ after: "run_b" }), await ids({ status: "running" })], [
    ["run_b", "run_a"],
    ["run_a"],
    ["run_b"],
  ]);

  const swaps = [
    await store.swapShared("k", "a", 0, 1),
    await other.swapShared("k", "a", 0, 2),
    await other.swapShared("k", "a", 1, 3),
  ];
  assert.deepEqual([swaps, await store.listShared("k", "", "", 5)], [[true, false, true], [{
    key: "a",
    generation: 2,
    value: 3,
  }]]);
  for (const held of [next, second]) await held.release();
  for (const open of [store, other]) await open.close();
}

Deno.test("SQLite holds the store's contract", async () => {
  await using w = world();
  await holdsContract(w.state);
});

testWithPostgres("PostgreSQL holds the store's contract", async () => {
  await using database = await cluster();
  await holdsContract(database.url);
});

for (const barrier of Object.keys(BARRIERS)) {
  Deno.test(`SIGKILL at the barrier "${barrier}" dispatches at most once`, () => crashAt(barrier));
}

testWithPostgres("every barrier holds on PostgreSQL too", async () => {
  await using database = await cluster();
  for (const barrier of Object.keys(BARRIERS)) await crashAt(barrier, database.url);
});

testWithPostgres(
  "a store copied to PostgreSQL verifies and goes on there, and a wrong password is never echoed",
  async () => {
    await using database = await cluster();
    await using w = world();
    w.model([call("write_file", { path: "a", content: "é\0" }), "done"]);
    const { requests: [{ id }] } = await w.run("go");
    await w.libos("runs", "--state", database.url);
    assert.equal((await w.libos("store", "copy", database.url)).code, 0);
    w.env.LIBOS_STATE = database.url;
    for (
      const line of [
        "audit verify",
        `approve ${id}`,
        "resume last",
        "explain last",
        "undo last",
        "store backup ../copy",
        "store prune",
        "audit verify --state ../copy",
      ]
    ) {
      const { code, stderr } = await w.libos(...line.split(" "));
      assert.equal(code, 0, `${line}: ${stderr}`);
    }
    const wrong = await w.libos(
      "runs",
      "--state",
      database.url.replace("test-password", "hunter2-wrong"),
    );
    assert.deepEqual([
      wrong.code,
      /password authentication failed/.test(wrong.stderr),
      wrong.stderr.includes("hunter2"),
    ], [2, true, false]);
  },
);
