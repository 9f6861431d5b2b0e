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

testWithPostgres(
  "a worker uses its own config and denials, tells of each end, and leaves a run that it cannot verify",
  async () => {
    await using f = await fleet([call("write_file", { path: "denied", content: "" }), "done"]);
    const notify = [{ command: ["sh", "-c", "cat >> told"] }];
    f.w.write("../config.json", JSON.stringify({ notify }));
    const theirs = f.w.write(
      "../theirs.json",
      '{ "notify": [{ "command": ["touch", "theirs"] }] }',
    );
    const submit = async (env, ...flags) => {
      const { stdout } = await f.w.spawn(["submit", "go", ...flags], { env }).output();
      return new TextDecoder().decode(stdout).trim();
    };
    const foreign = await submit({ LIBOS_KEY_FILE: f.w.path("../other.key") });
    const bounded = await submit({}, "--allow-write", ".", "--config", theirs);
    const unpriced = await f.submit("go", { rules: { budget: { cost: 1 } } });
    await f.worker("--deny-write", "denied", "--concurrency", "1");
    const lines = () => f.w.exists("../told") ? f.w.read("../told").split("\n").slice(0, -1) : [];
    await until(() => lines().length === 2);
    const told = Object.fromEntries(lines().map((line) => JSON.parse(line)).map((n) => [n.run, n]));
    assert.deepEqual([told[bounded].status, told[bounded].denied], ["succeeded", 1]);
    assert.match(told[unpriced].error, /price/);
    assert.deepEqual([(await f.summary(foreign)).status, f.w.exists("../theirs")], [
      "queued",
      false,
    ]);
  },
);
