import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { verifyRun } from "../../../runtime/ledger/verify.ts";
import { call, testWith, world } from "../../support/world.js";

Deno.test("verification names the first edited, removed or reordered record, a cut tail included", async () => {
  const tamperings = {
    "UPDATE ledger SET body = replace(body, 'allowed', 'denied') WHERE seq = 3": [3, /edited/],
    "DELETE FROM ledger WHERE seq = 2": [2, /removed/],
    "UPDATE ledger SET seq = -seq WHERE seq IN (3, 4); UPDATE ledger SET seq = 7 + seq WHERE seq < 0":
      [3, /reordered/],
    "DELETE FROM ledger WHERE seq > 4": [5, /tail is cut/],
    "DELETE FROM ledger WHERE seq > 4; UPDATE runs SET head = json_set(head, '$.seq', 4, '$.hash', (SELECT hash FROM ledger WHERE seq = 4))":
      [4, /did not sign/],
    "UPDATE payloads SET body = x'00' WHERE CAST(body AS TEXT) = '{}'": [3, /payload/],
  };
  for (const [sql, [seq, reason]] of Object.entries(tamperings)) {
    await using w = world();
    const { summary } = await w.call("now");
    const db = new DatabaseSync(`${w.state}/libos.db`);
    db.exec(sql);
    db.close();
    await using host = await w.open();
    const { problem } = await verifyRun(host.store, host.platform.signer, summary.run);
    assert.deepEqual([problem.seq, reason.test(problem.reason)], [seq, true], sql);
    if (seq === 2) assert.equal((await w.libos("audit", "verify")).code, 1);
  }
});

Deno.test("an export holds no content, and verifies with no store until it is edited", async () => {
  await using w = world({ a: "the-content" });
  await w.call("read_file", { path: "a" });
  const { stdout } = await w.libos("audit", "export", "last");
  assert.doesNotMatch(stdout, /the-content/);
  const verify = async (text) =>
    (await w.libos("audit", "verify", w.write("export.json", text), "--state", "/proc/none")).code;
  assert.deepEqual([
    await verify(stdout),
    await verify(stdout.replace("file:a", "file:b")),
    await verify("[]"),
  ], [0, 1, 2]);
});

Deno.test("pruning takes finished payloads to a summary and then a hash, and leaves the chain and open runs", async () => {
  await using w = world({ a: "the-content\n".repeat(2000) });
  w.model([call("read_file", { path: "a" }), "done"]);
  const { run } = await w.run("go");
  const waiting =
    (await w.call("write_file", { path: "b", content: "" }, { prompt: true })).summary;
  await w.libos("store", "backup", "../backup");
  for (const form of ["summary", "hash"]) {
    await w.libos("store", "prune");
    await using host = await w.open();
    const forms = async (
      id,
    ) => [
      ...new Set((await host.store.listPayloads(id, "", 100)).map((payload) => payload.form)),
    ];
    assert.deepEqual([await forms(run), await forms(waiting.run)], [[form], ["full"]]);
  }
  assert.ok(!Deno.readTextFileSync(`${w.state}/libos.db`).includes("the-content"));
  assert.equal((await w.libos("audit", "verify")).code, 0);
  assert.match((await w.libos("resume", run, "more")).stderr, /was pruned/);
  assert.equal((await w.libos("resume", run, "more", "--state", "../backup")).code, 0);
});

testWith(
  ["bwrap"],
  "a suggested policy reruns what was allowed and approved, and nothing that was denied",
  async () => {
    await using w = world({ "src/a[1]": "", "private/b": "" });
    w.model([
      call("read_file", { path: "private/b" }),
      call("search_files", { pattern: "x" }),
      call("write_file", { path: "src/a[1]", content: "" }),
      call("run_command", { command: "touch made" }),
      call("delete_file", { path: "src/a[1]" }),
      "done",
    ]);
    let summary = await w.run("go", { rules: { deny: { read: ["private"] } } });
    for (
      const answer of [{ verdict: "approve" }, { verdict: "approve", offer: 1 }, {
        verdict: "deny",
      }]
    ) {
      await w.answer(summary, answer);
      summary = await w.resume(summary.run);
    }
    Deno.removeSync(w.path("made"));
    const policy = w.write("../p.yaml", (await w.libos("policy", "suggest", "last")).stdout);
    const rerun = await w.run("go", { policy, prompt: false });
    assert.deepEqual(
      (await w.explain(rerun.run)).filter(({ decision }) => decision === "denied").map(({ tool }) =>
        tool
      ),
      ["read_file", "delete_file"],
    );
    assert.ok(w.exists("made"));
  },
);
