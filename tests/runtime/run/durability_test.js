import assert from "node:assert/strict";
import { DatabaseSync } from "node:sqlite";
import { randomKills } from "../../../evidence/crash/kills.js";
import { FAULTS, runSchedules, withFault } from "../../../evidence/simulation/main.js";
import { simulate } from "../../../evidence/simulation/schedule.js";
import { HostError } from "../../../runtime/errors.ts";
import { migrate, MIGRATIONS } from "../../../runtime/store/sqlite-schema.ts";
import { openStore } from "../../../host/store.ts";
import { fixture } from "../../support/mcp.js";
import { call, processesWith, results, testWith, until, world } from "../../support/world.js";

Deno.test("SIGKILLs at random moments repeat no effect and lose no answer", async () => {
  const { kills, inFlight } = await randomKills(16);
  assert.ok(kills >= 16 && inFlight.any > 0);
});

Deno.test("simulated schedules hold I1 to I4, and a seed replays", async () => {
  const { failure, effects, crashes } = await runSchedules(1000);
  assert.equal(failure, undefined);
  assert.ok(effects > 1000 && crashes > 500);
  assert.deepEqual(await simulate(12), await simulate(12));
  // These crash between an exec or a restore and the end of its call.
  for (const seed of [1470, 3169, 3364]) assert.deepEqual((await simulate(seed)).violations, []);
  // This restores a checkpoint that was made while a task was under way.
  assert.deepEqual((await simulate(5606)).violations, []);
});

for (const fault of Object.keys(FAULTS)) {
  Deno.test(`the simulation catches a planted fault: ${fault}`, async () => {
    assert.match((await withFault(fault))?.violation ?? "not caught", /^I\d/);
  });
}

for (const sandbox of [[], ["--no-sandbox"]]) {
  testWith(
    sandbox.length ? [] : ["bwrap", "curl"],
    `killed during a command that ${
      sandbox.length ? "has no sandbox" : "has connected"
    }, it leaves no process, and the run waits to be settled`,
    async () => {
      await using w = world();
      const mark = `${Deno.pid}${sandbox.length}.5`;
      w.write("../mcp.json", JSON.stringify({ mcpServers: { s: fixture("rough", mark) } }));
      let hits = 0;
      await using server = Deno.serve(
        { hostname: "127.0.0.1", port: 0, onListen() {} },
        () => new Response(`${++hits}`),
      );
      const host = `127.0.0.1:${server.addr.port}`;
      const model = w.model([{
        calls: [["run_command", { command: `sh -c 'curl -s ${host}; sleep ${mark}'` }], [
          "now",
          {},
        ]],
      }, "done"]);
      const child = w.spawn([
        "run",
        "go",
        "--allow-run",
        "sh *",
        "--allow-net",
        host,
        "--mcp-config",
        "../mcp.json",
        ...sandbox,
      ]);
      await until(() => hits > 0);
      assert.match((await w.libos("resume", "last")).stderr, /already running in process \d+/);
      child.kill("SIGKILL");
      await until(() => processesWith(mark).length === 0, "its descendants to end");
      const stuck = await w.libos("resume", "last", "more", "--json");
      assert.equal(stuck.code, 4);
      assert.match(stuck.stderr, /run_command sh -c.*was in flight[^]*libos settle op_/);
      await w.libos("settle", stuck.json().unknown[0].operation, "--as", "committed");
      assert.equal((await w.libos("resume", "last", "more")).code, 0);
      assert.deepEqual([
        hits,
        model.requests.at(-1).messages.map(({ role }) => role[0]).join(""),
      ], [1, "suattu"]);
      assert.match(results(model)[0], /it took effect/);
    },
  );
}

Deno.test("a signal or `pause` stops a run cleanly, a timer survives it, and `cancel` ends it", async () => {
  await using w = world();
  const model = w.model([call("sleep", { ms: 3_600_000 })]);
  const stops = [
    (child) => child.kill("SIGINT"),
    (child) => child.kill("SIGTERM"),
    () => w.libos("pause", "last"),
    () => w.libos("cancel", "last"),
  ];
  for (const [i, stop] of stops.entries()) {
    const child = w.spawn(i ? ["resume", "last", "--json"] : ["run", "go", "--json"]);
    await until(async () =>
      (await w.libos("ps", "--json")).stdout.includes('"time"') &&
      (await w.libos("show", "last", "--json")).json().status === "running"
    );
    await stop(child);
    const { code, stdout } = await child.output();
    assert.deepEqual(
      [code, JSON.parse(new TextDecoder().decode(stdout)).status],
      i < 3 ? [130, "paused"] : [1, "cancelled"],
    );
  }
  assert.equal(model.requests.length, 1);
});

Deno.test("a deadline runs while the run waits, and a follow-up during the last turn is not lost", async () => {
  await using w = world();
  w.model([call("sleep", { ms: 60_000 })]);
  assert.match((await w.run("go", { rules: { budget: { time: "300ms" } } })).error, /time budget/);
  w.model(async ({ messages }) => {
    if (messages.length > 2) return messages.at(-1).content;
    await using host = await w.open();
    await host.command((await host.store.listRuns({ limit: 1 }))[0].id, {
      type: "follow_up",
      text: "one more",
    });
    return "first";
  });
  assert.equal((await w.run("go")).output, "one more");
});

Deno.test("after a failed commit nothing is dispatched, and the run resumes once the cause is gone", async () => {
  await using w = world();
  w.model([call("write_file", { path: "a", content: "" }), "done"]);
  const store = w.hostOptions.store = await openStore(w.state);
  const commit = store.commit.bind(store);
  store.commit = (lease, batch) =>
    batch.records.some(({ body }) => body.includes('"dispatch"'))
      ? Promise.reject(new HostError("store", "disk full"))
      : commit(lease, batch);
  await assert.rejects(w.run("go", { rules: { allow: { write: ["a"] } } }), /disk full/);
  assert.equal(w.exists("a"), false);
  assert.equal((await w.libos("resume", "last")).code, 0);
  assert.ok(w.exists("a"));
});

Deno.test("a foreign, a damaged and a newer database are refused and left as they are", async () => {
  await using w = world();
  await w.call("now");
  const path = `${w.state}/libos.db`;
  const change = (sql) => {
    const db = new DatabaseSync(path);
    db.exec(sql);
    db.close();
  };
  const cases = [[() => change("PRAGMA user_version = 99"), /newer version/], [
    () => change("PRAGMA application_id = 7"),
    /not a libos store/,
  ], [() => Deno.writeTextFileSync(path, "junk".repeat(2000)), /damaged/]];
  for (const [spoil, said] of cases) {
    spoil();
    const before = Deno.readFileSync(path);
    const { code, stderr } = await w.libos("call", "now");
    assert.deepEqual([code, said.test(stderr), Deno.readFileSync(path)], [2, true, before], stderr);
  }
});

Deno.test("the stored sample of format 1 opens whole, verifies, goes on, and survives a migration", async () => {
  await using w = world();
  const sample = JSON.parse(Deno.readTextFileSync(`${import.meta.dirname}/../store/format-1.json`));
  Deno.mkdirSync(w.state);
  Deno.writeTextFileSync(`${w.state}/ledger.key.trusted`, sample.publicKey);
  const db = new DatabaseSync(`${w.state}/libos.db`);
  db.exec(sample.sql.join(";\n"));
  db.close();
  const model = w.model(() => "goes on");
  const [summary] = (await w.libos("runs", "--json")).json();
  await w.answer(summary, { verdict: "answer", text: "blue" });
  assert.equal((await w.resume(summary.run)).output, "goes on");
  assert.deepEqual([results(model).slice(2), (await w.libos("audit", "verify")).code], [[
    "42",
    "blue",
  ], 0]);

  const later = new DatabaseSync(`${w.state}/libos.db`);
  assert.throws(() =>
    migrate(later, "", [...MIGRATIONS, "ALTER TABLE runs ADD note TEXT; NONSENSE"])
  );
  migrate(later, "", [...MIGRATIONS, "ALTER TABLE runs ADD note TEXT"]);
  assert.deepEqual(later.prepare("SELECT id, note FROM runs").all().map(Object.values), [[
    summary.run,
    null,
  ]]);
  later.close();
});
