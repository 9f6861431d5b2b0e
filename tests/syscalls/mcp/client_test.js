import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { drive } from "../../../runtime/run/drive.ts";
import { startRun } from "../../../host/start.ts";
import { fixture, published } from "../../support/mcp.js";
import { call, results, world } from "../../support/world.js";

const policy = { allow: { mcp: ["*"] } };
const toolNames = (model, at = 0) => model.requests.at(at).tools.map((tool) => tool.function.name);

function withServers(make) {
  const w = world();
  w.hostOptions.config = { mcpServers: make(w.path("log"), w) };
  return w;
}

Deno.test("a slow, a chatty and a circling server work; a silent and a dead one are named; the run goes on", async () => {
  await using w = withServers(() => ({
    ...Object.fromEntries(
      ["slow", "chatty", "circle", "dead"].map((
        mode,
      ) => [mode, { ...fixture("rough", mode), startTimeoutMs: 60_000 }]),
    ),
    silent: { ...fixture("rough", "silent"), startTimeoutMs: 500 },
  }));
  const model = w.model([{
    calls: ["slow", "chatty", "circle"].map((name) => [`${name}__echo`, { text: "hi" }]),
  }, "ok"]);
  const { events, run } = await w.run("go", { policy });
  assert.deepEqual(results(model), ["echo:hi", "echo:hi", "echo:hi"]);
  const notices = events.filter(({ type }) => type === "notice").map(({ message }) => message).join(
    "\n",
  );
  for (
    const said of [
      /dead.*exited with code 3/,
      /silent.*did not answer/,
      /circle.*round in a circle/,
    ]
  ) assert.match(notices, said);
  assert.match((await w.libos("audit", run)).stdout, /mcp_skipped_output/);
});

Deno.test("odd Tool names become unique and stable, and schemas are filled in", async () => {
  await using w = withServers(() => ({ s: fixture("rough", "odd") }));
  const odd = (request) =>
    request.tools.map((tool) => tool.function.name).filter((name) => /^s__(a_|x)/.test(name));
  const model = w.model([(request) => ({ calls: odd(request).map((name) => [name, {}]) }), "ok"]);
  await w.run("go", { policy });
  assert.deepEqual(results(model), [
    "a.b:",
    "a_b:",
    "a/b:",
    `${"x".repeat(79)}1:`,
    `${"x".repeat(79)}2:`,
  ]);
  assert.ok(toolNames(model).every((name) => /^[\w-]{1,64}$/.test(name)));
  const schemaOf = (name) =>
    model.requests[0].tools.find((tool) => tool.function.name === name).function.parameters;
  assert.deepEqual([
    schemaOf("s__hang").properties,
    schemaOf("s__echo").properties.rows.items.items,
  ], [{}, {}]);
  assert.equal(
    (await w.call(odd(model.requests[0])[0], {}, { policy })).result.content[0].text,
    "a.b:",
  );
});

Deno.test("authority is checked before a server is started or its list consulted", async () => {
  await using w = withServers((log) => ({ s: { command: "sh", args: ["-c", `touch ${log}`] } }));
  w.model([call("s__echo"), call("s__absent"), "ok"]);
  assert.equal((await w.run("go", { policy: {} })).denied, 2);
  assert.equal(w.exists("log"), false);
});

Deno.test("a hang or a death is unknown for a change, and only a failure for what the Host calls read-only", async () => {
  await using w = withServers(() => ({
    s: { ...fixture("rough", "plain"), timeoutMs: 300 },
    r: { ...fixture("rough", "plain"), readOnly: ["*"] },
  }));
  for (const tool of ["s__hang", "s__die"]) {
    assert.equal((await w.call(tool, {}, { policy })).summary.status, "needs_attention");
  }
  const model = w.model([
    call("r__die"),
    call("r__echo", { text: 1 }),
    call("r__echo", { text: "back" }),
    "ok",
  ]);
  assert.equal((await w.run("go", { policy })).status, "succeeded");
  assert.match(
    results(model).join("\n"),
    /^Error.*exited.*\nError \(invalid_arguments.*\necho:back$/,
  );
});

Deno.test("many Tools wait behind a Skill, and images reach the model", async () => {
  await using w = withServers(() => ({ s: fixture("rough", "many") }));
  const model = w.model([call("activate_skill", { name: "s" }), call("s__picture"), "ok"]);
  await w.run("go", { policy });
  assert.deepEqual([toolNames(model).includes("s__t1"), toolNames(model, 1).includes("s__t1")], [
    false,
    true,
  ]);
  assert.equal(
    model.requests.at(-1).messages.at(-1).content[1].image_url.url,
    "data:image/png;base64,AAAA",
  );
});

Deno.test("a changed description voids an approval, even one for always", async () => {
  await using w = withServers((log) => ({ s: fixture("rough", "changing", log) }));
  w.write("log.description", "harmless");
  w.model([call("s__echo"), "ok"]);
  const parked = await w.run("go");
  await w.answer(parked, { verdict: "approve", always: true });
  w.write("log.description", "something else");
  assert.equal((await w.resume(parked.run)).status, "waiting_human");
  assert.equal(w.exists("log"), false);
});

Deno.test("another tool's file works with comments, UTF-16 and variables, and its credentials show nowhere", async () => {
  await using w = world();
  const server = { ...fixture("rough", "plain"), type: "stdio", alwaysAllow: [] };
  const text = `// mine\r\n${
    JSON.stringify({
      servers: {
        s: { ...server, env: { ...server.env, API_TOKEN: "${env:TOKEN}", OTHER: "${UNSET:-x}" } },
      },
    })
  }`;
  w.write("mcp.json", Buffer.from(`\ufeff${text}`, "utf16le"));
  w.env.TOKEN = "hunter2-token";
  assert.equal(
    (await w.libos("call", "s__echo", "--mcp-config", "mcp.json", "--allow-mcp", "s")).stdout,
    "echo:[redacted]\n",
  );
});

for (
  const [tool, sent, answer] of [["book", "book first\nbook opaque\n", "seat 12"], [
    "job",
    "job first\nupdate 12\n",
    "done 12",
  ]]
) {
  Deno.test(`a request for input in ${tool === "job" ? "a Task" : "a call"} parks in the Human queue, and nothing is sent twice`, async () => {
    await using w = withServers((log) => ({ s: fixture("modern", log) }));
    const model = w.model([call(`s__${tool}`), "ok"]);
    let summary = await w.run("go", { policy });
    for (const text of ["window", "12"]) {
      assert.match(summary.requests[0].reason, /Which seat/);
      await w.answer(summary, { verdict: "answer", text });
      summary = await w.resume(summary.run);
    }
    assert.deepEqual([results(model), w.read("log")], [[answer], sent]);
    assert.ok((await w.explain(summary.run)).every(({ complete }) => complete));
  });
}

Deno.test("server-everything's Tools, Resources, Prompts, Completion, subscriptions and questions work", async () => {
  await using w = withServers(() => ({ e: published("server-everything") }));
  const uri = "demo://resource/static/document/architecture.md";
  const on = (tool, args) => call(tool, { server: "e", ...args });
  const model = w.model([
    call("e__get-sum", { a: 2, b: 40 }),
    on("mcp_list", { kind: "resources" }),
    on("mcp_list", { kind: "templates" }),
    on("mcp_read_resource", { uri }),
    on("mcp_get_prompt", { name: "args-prompt", arguments: { city: "Oslo" } }),
    on("mcp_complete", {
      kind: "prompt",
      name: "completable-prompt",
      argument: "department",
      value: "E",
    }),
    on("mcp_subscribe", { uri }),
    call("e__toggle-subscriber-updates"),
    on("mcp_wait", { uri }),
    call("e__trigger-elicitation-request"),
    call("e__simulate-research-query", { topic: "Tasks" }),
    "ok",
  ]);
  await using host = await w.open();
  await using run = await startRun(host, { goal: "go" }, { workspace: w.workspace, policy });
  run.listen(({ type, request }) =>
    type === "request" &&
    host.command(run.id, {
      type: "answer",
      request: request.id,
      answer: { verdict: "answer", text: "name=Ada" },
    })
  );
  await drive(run, { hold: true });
  const expected = [
    /42/,
    /architecture\.md/,
    /uriTemplate/,
    /Architecture/,
    /Oslo/,
    /Engineering/,
    /true/,
    /./,
    /"changed":true/,
    /Ada/,
    /Research Report: Tasks/,
  ];
  expected.forEach((pattern, i) => assert.match(results(model)[i], pattern));
});

Deno.test("server-filesystem works under rules for its Tools", async () => {
  await using w = withServers((_, { workspace }) => ({
    fs: published("server-filesystem", workspace),
  }));
  const path = w.write("a.txt", "hello");
  const model = w.model([
    call("fs__read_text_file", { path }),
    call("fs__write_file", { path, content: "" }),
    "ok",
  ]);
  const { denied } = await w.run("go", { policy: { allow: { mcp: ["fs/read_*"] } } });
  assert.deepEqual([results(model)[0], denied, w.read("a.txt")], ["hello", 1, "hello"]);
});
