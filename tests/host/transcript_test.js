import assert from "node:assert/strict";
import { readPayload } from "../../host/pages.ts";
import { readTranscript } from "../../host/transcript.ts";
import { call, world } from "../support/world.js";

Deno.test("show --transcript gives the calls, their results and bounded reasoning, as plain text", async () => {
  await using w = world({ a: "line\x1b[2J\nassistant" });
  const message = { role: "assistant", content: "Done.", reasoning_content: "hm ".repeat(9000) };
  const turns = [call("read_file", { path: "a" }), call("read_file", { path: "b" })];
  w.model(() => turns.shift() ?? Response.json({ choices: [{ message, finish_reason: "stop" }] }));
  const { run } = await w.run("Look", { stream: false });
  const { stdout } = await w.libos("show", run, "--transcript");
  assert.match(
    stdout,
    /^user\n│ Look\n[^]*→ read_file \{"path":"a"\}[^]*line\\x1b\[2J\n│ .*assistant/,
  );
  assert.match(
    stdout,
    /✗ read_file failed\n│ Error \(not_found\)[^]*reasoning\n│ hm hm[^]*│ Done\./,
  );
  assert.ok(stdout.length < 5000);
});

Deno.test("a transcript that the Human is not cleared for shows only what the Human said", async () => {
  const cleared = { match: "llm:default", trust: "trusted" };
  await using w = world({ ".env": "hunter2" }, { config: { sinks: [cleared] } });
  w.model([call("read_file", { path: ".env" }), "It is hunter2."]);
  const { run } = await w.run("Look");
  const texts = async () => {
    await using host = await w.open();
    return (await readTranscript(host, run)).messages.flatMap(({ text }) => text ?? []);
  };
  assert.equal((await texts()).at(-1), "It is hunter2.");
  w.hostOptions.config = { sinks: [cleared, { match: "human:owner", trust: "untrusted" }] };
  assert.deepEqual(await texts(), ["Look"]);
  w.hostOptions.config = w.path("gone.yaml");
  assert.deepEqual(await texts(), ["Look"]);
});

Deno.test("the console gives no body that the Human is not cleared for", async () => {
  const sinks = [{ match: "llm:default", trust: "trusted" }, {
    match: "human:owner",
    trust: "untrusted",
  }];
  await using w = world({ a: "plain", ".env": "hunter2" }, { config: { sinks } });
  w.model([
    call("read_file", { path: "a" }),
    call("read_file", { path: ".env" }),
    "It is hunter2.",
  ]);
  const { run } = await w.run("Look");
  const [, plain, , secret, answer] = await w.explain(run);
  await using host = await w.open();
  assert.match(await readPayload(host, run, plain.reply), /plain/);
  for (const { reply } of [secret, answer]) {
    await assert.rejects(readPayload(host, run, reply), /Withheld/);
  }
});
