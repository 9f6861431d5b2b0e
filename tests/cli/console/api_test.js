import assert from "node:assert/strict";
import { request } from "node:http";
import { SOURCES } from "../../../cli/console/assets.ts";
import { hashOfSources } from "../../../cli/console/build.js";
import { serve } from "../../support/browser.js";
import { call, until, world } from "../../support/world.js";

Deno.test("the console that is served was built from its sources as they are", () => {
  assert.equal(SOURCES, hashOfSources(), "run: deno task build:console");
});

Deno.test("the API refuses what it should, repeats nothing for a key, and resumes its stream", async () => {
  await using w = world();
  w.model(["done"]);
  const { url, api, json } = await serve(w);
  const status = async (...args) => {
    const response = await api(...args);
    await response.body.cancel();
    return response.status;
  };
  const refusals = [
    [401, "/runs", undefined, { authorization: "" }],
    [401, "/runs", undefined, { authorization: "Bearer wrong" }],
    [403, "/runs", undefined, { origin: "http://example.com" }],
    [400, "/runs", "{"],
    [400, "/runs", { goal: "go", unknown: 1 }],
    [400, "/runs", { goal: "go", workspace: ".." }],
    [404, "/runs/run_ffff"],
  ];
  for (const [expected, ...args] of refusals) {
    assert.equal(await status(...args), expected, JSON.stringify(args));
  }
  const raw = (options) =>
    new Promise((resolve) =>
      request(url, options, (response) => resolve(response.destroy().statusCode)).on(
        "error",
        () => {},
      ).flushHeaders()
    );
  assert.equal(await raw({ headers: { host: "example.com" } }), 403);
  assert.equal(await status("/runs", "x".repeat(9e6)).catch(() => 413), 413);

  const [first, second] = await Promise.all(
    [1, 2].map(() => json("/runs", { goal: "go" }, { "idempotency-key": "k" })),
  );
  await until(async () => (await json(`/runs/${first.run}`)).status === "succeeded");
  assert.deepEqual([second.run, await json("/runs")], [
    first.run,
    (await w.libos("runs", "--json")).json(),
  ]);
  const stream = (await api(`/runs/${first.run}/events`, undefined, { "last-event-id": "3" })).body
    .pipeThrough(new TextDecoderStream()).getReader();
  assert.match((await stream.read()).value, /^event: record\ndata: \{"seq":4,/);
  await stream.cancel();
  assert.match((await w.libos("serve", "--port", new URL(url).port)).stderr, /it is in use/);
});

Deno.test("a run that the server hosts is notified of, and its labelled changes show only on request", async () => {
  await using w = world({ ".env": "KEY=hunter2\n", "naïve file.txt": "é\n" });
  w.model([
    call("write_file", { path: "naïve file.txt", content: "è\n" }),
    call("write_file", { path: ".env", content: "KEY=new\n" }),
    "done",
  ]);
  const config = w.write("../c.json", '{ "notify": [{ "command": ["sh", "-c", "cat > told"] }] }');
  const { json } = await serve(w, "--config", config, "--allow-write", ".");
  const { run } = await json("/runs", { goal: "go" });
  await until(() => w.exists("../told") && w.read("../told").includes('"succeeded"'));
  assert.deepEqual((await json(`/runs/${run}/changes`)).files, [
    { path: ".env", change: "modified", diff: "", omitted: "labelled" },
    { path: "naïve file.txt", change: "modified", diff: "@@ -1,1 +1,1 @@\n-é\n+è\n" },
  ]);
  assert.match((await json(`/runs/${run}/changes?labelled=true`)).files[0].diff, /-KEY=hunter2/);
});
