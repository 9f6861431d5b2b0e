import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { gunzipSync } from "node:zlib";
import pg from "pg";
import { scriptedModel } from "../../syscalls/model/scripted.ts";
import { cluster } from "../support/postgres.js";
import { ROOT } from "../support/world.js";
import { claim, FILES, fixtureOf, launcher, placeOf, SCRIPT } from "./story.js";

async function unpack(store, server) {
  const fixture = JSON.parse(gunzipSync(Deno.readFileSync(fixtureOf(store))));
  for (const [name, { mode, base64 }] of Object.entries(fixture.files)) {
    const path = `${placeOf(store)}/${name}`;
    Deno.mkdirSync(dirname(path), { recursive: true });
    Deno.writeFileSync(path, Uint8Array.fromBase64(base64), { mode });
  }
  if (server) {
    const client = new pg.Client(server.url);
    await client.connect();
    await client.query(fixture.sql).finally(() => client.end());
  }
  return fixture;
}

/** Every field of the old value is in the new one, unchanged. */
function assertKept(old, now, path = "") {
  if (old === null || typeof old !== "object") return assert.equal(now, old, path);
  for (const key of Object.keys(old)) assertKept(old[key], now?.[key], `${path}.${key}`);
}

for (const store of ["sqlite", "postgres"]) {
  Deno.test(`what the release stored in ${store} opens, resumes, verifies and undoes`, async (t) => {
    const place = placeOf(store);
    await using _ = await claim(place);
    await using server = store === "postgres" ? await cluster() : undefined;
    await using model = scriptedModel(SCRIPT);
    const { listed } = await unpack(store, server);
    const cli = launcher(ROOT, place, server?.url, model);
    async function libos(code, ...args) {
      const ended = await cli.libos(...args, "--json");
      assert.equal(ended.code, code, `${args.join(" ")}: ${ended.all}`);
      return ended.json();
    }
    const read = (name) => Deno.readTextFileSync(`${place}/workspace/${name}`);
    const has = (name) => existsSync(`${place}/workspace/${name}`);
    const requestOf = (run) => listed.find((row) => row.run === run).requests[0].id;

    const rows = await libos(0, "runs");
    const runs = Object.fromEntries(rows.map(({ title, run }) => [title, run]));

    await t.step("its runs are listed as they were, and verify", async () => {
      assert.deepEqual([listed.length, rows.length], [6, 8]);
      assertKept(listed, rows.slice(2));
      await libos(0, "audit", "verify");
      assert.match((await cli.libos("explain", runs.finished)).all, /edit_file[^]*run_command/);
    });

    await t.step("a label still keeps a derived file from the model", async () => {
      assert.match((await cli.libos("labels", "show", "derived.txt")).all, /secret/);
      await using reader = scriptedModel([
        { calls: [["read_file", { path: "derived.txt" }]] },
        "ok",
      ]);
      await launcher(ROOT, place, server?.url, reader).libos("run", "read it");
      assert.match(JSON.stringify(reader.requests), /withheld/i);
      assert.doesNotMatch(JSON.stringify(reader.requests), /4200/);
    });

    await t.step("parked runs go on once they are answered", async () => {
      for (const run of [runs.parkedWrite, runs.parkedCommand]) {
        await libos(0, "approve", requestOf(run));
        await libos(0, "resume", run);
      }
      assert.deepEqual([read("approved.txt"), read("approved.log")], ["approved.txt\n", "once\n"]);
      // The release needed other rights for a redirection, so its approval may be asked for afresh.
      await libos(0, "approve", requestOf(runs.parkedRedirection));
      const { requests } = (await cli.libos("resume", runs.parkedRedirection, "--json")).json();
      for (const { id } of requests) await libos(0, "approve", id);
      await libos(0, "resume", runs.parkedRedirection);
      assert.equal(read("redirected.log"), "once\n");
      await libos(0, "answer", requestOf(runs.parkedQuestion), "green");
      assert.match((await libos(0, "resume", runs.parkedQuestion)).output, /green/);
    });

    await t.step(
      "a killed command wrote straight to the workspace, so it is not run again",
      async () => {
        const stopped = await libos(4, "resume", runs.killedCommand);
        await libos(0, "settle", stopped.unknown[0].operation, "--as", "committed");
        assert.equal((await libos(0, "resume", runs.killedCommand)).output, "Went on.");
        assert.equal(read("killed.log"), "once\n");
      },
    );

    await t.step(
      "a run that was killed at its model goes on, and both halves are undone",
      async () => {
        assert.equal((await libos(0, "resume", runs.killedModel)).output, "Both.");
        assert.ok(has("before-kill.txt") && has("after-kill.txt"));
        await libos(0, "undo", runs.killedModel);
        assert.ok(!has("before-kill.txt") && !has("after-kill.txt"));
      },
    );

    await t.step("a finished run still has its Tool, its checkpoint and its undo", async () => {
      assert.equal((await libos(0, "resume", runs.finished, "use your Tool")).output, "9");
      assert.equal(read("copied.txt"), "new line\n");
      assert.match((await cli.libos("diff", runs.finished)).all, /-old line\n\+new line/);
      const checkpoints = await libos(0, "checkpoints", "list", runs.finished);
      await libos(
        0,
        "checkpoints",
        "restore",
        checkpoints.find((one) => one.name === "halfway").id,
      );
      await libos(0, "undo", runs.finished);
      for (const [name, text] of Object.entries(FILES)) assert.equal(read(name), text);
      assert.equal(Deno.statSync(`${place}/workspace/deleted.txt`).mode & 0o777, 0o640);
      assert.ok(!has("made") && !has("copied.txt"));
    });

    await t.step("the old records and the new verify as one chain", async () => {
      await libos(0, "audit", "verify");
    });
  });
}
