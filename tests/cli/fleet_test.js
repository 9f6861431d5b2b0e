import assert from "node:assert/strict";
import { chaos, fleet } from "../../evidence/fleet.js";
import { testWithPostgres } from "../support/postgres.js";
import { call, results, until } from "../support/world.js";

testWithPostgres(
  "no effect runs twice while workers are killed and paused and the database crashes",
  async () => {
    assert.ok((await chaos(24)).effects > 24);
  },
);

testWithPostgres(
  "a worker holds a run to its ceiling, lets go while it waits, and drains",
  async () => {
    const write = (path) => call("write_file", { path, content: "" });
    await using f = await fleet([
      write("beyond"),
      write("out/asked"),
      call("sleep", { ms: 2500 }),
      "done",
    ]);
    const run = (await f.w.libos("submit", "go", "--allow-write", "beyond")).stdout.trim();
    const elsewhere = await f.submit("go", { workspace: f.w.home });
    f.w.write("gone/image.yaml", "name: gone");
    const imageless = (await f.w.libos("submit", "go", "--image", "./gone", "--json")).json().run;
    Deno.removeSync(f.w.path("gone"), { recursive: true });
    const { child } = await f.worker("--allow-write", "out", "--concurrency", "1");
    const { id } = await until(async () => (await f.summary(run)).requests[0]);
    await f.w.libos("approve", id);
    await until(async () => (await f.summary(run)).status === "succeeded");
    assert.match(results(f.model)[0], /the worker's ceiling omits/);
    assert.deepEqual([f.w.exists("out/asked"), (await f.summary(elsewhere)).status], [
      true,
      "queued",
    ]);
    assert.equal((await f.summary(imageless)).status, "queued");
    child.kill("SIGTERM");
    assert.equal((await child.status).code, 0);
  },
);
