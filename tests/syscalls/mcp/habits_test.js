import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { httpMcpServer } from "../../support/http-server.js";
import { published } from "../../support/mcp.js";
import { rpcService } from "../../support/rpc-service.js";
import { call, results, until, world } from "../../support/world.js";

const policy = { allow: { mcp: ["*"] } };
const toolNames = (request) => request.tools.map((tool) => tool.function.name);
const withServer = ({ url }, more) =>
  world({}, { config: { mcpServers: { s: { url, ...more } } } });
const text = (said) => [{ type: "text", text: said }];

Deno.test("a model's argument whose meaning is plain is taken, and unused definitions are not sent", async () => {
  const inputSchema = {
    type: "object",
    properties: {
      count: { type: "integer" },
      id: { type: ["string", "number"] },
      note: { type: "string" },
      filter: { anyOf: [{ $ref: "#/$defs/filter" }, { type: "null" }] },
      tags: { type: "array", items: { type: "number" } },
    },
    $defs: {
      filter: { type: "object", properties: { open: { $ref: "#/$defs/flag" } } },
      flag: { type: "boolean" },
      unused: { type: "string" },
    },
  };
  const echo = Object.assign((args) => JSON.stringify(args), { inputSchema });
  await using server = httpMcpServer({ echo });
  await using w = withServer(server);
  const loose = { count: "2", id: "7", note: null, filter: '{"open":"true"}', tags: ["5"] };
  const model = w.model([call("s__echo", loose), call("s__echo", { count: "two" }), "ok"]);
  await w.run("go", { policy });
  const [taken, refused] = results(model);
  assert.deepEqual(JSON.parse(taken), { count: 2, id: "7", filter: { open: true }, tags: [5] });
  assert.match(refused, /invalid_arguments.*count/);
  const { parameters } = model.requests[0].tools.at(-1).function;
  assert.deepEqual(Object.keys(parameters.$defs), ["filter", "flag"]);
});

Deno.test("a stream that ends with no answer ends its call at once, with the outcome unknown", async () => {
  const gate = async (request) =>
    request.method === "POST" && (await request.clone().json()).method === "tools/call" &&
    new Response(": working\n\n", { headers: { "content-type": "text/event-stream" } });
  await using server = httpMcpServer({ look() {}, pay() {} }, { gate });
  await using w = withServer(server, { readOnly: ["look"] });
  assert.match((await w.call("s__look", {}, { policy })).error.message, /its reply broke off/);
  assert.equal((await w.call("s__pay", {}, { policy })).summary.status, "needs_attention");
});

Deno.test("structuredContent reaches the model once, and an unknown block casts no doubt", async () => {
  await using server = httpMcpServer({
    beside: () => ({ content: text("Found one."), structuredContent: { id: 7 } }),
    repeated: () => ({ content: text('{ "id": 7 }'), structuredContent: { id: 7 } }),
    wrapped: () => ({ content: text("seven"), structuredContent: { result: "seven" } }),
    alone: () => ({ structuredContent: { id: 7 } }),
    strange: () => ({ content: [{ type: "hologram" }, ...text("done")] }),
  });
  await using w = withServer(server);
  const names = ["beside", "repeated", "wrapped", "alone", "strange"];
  const model = w.model([{ calls: names.map((name) => [`s__${name}`, {}]) }, "ok"]);
  await w.run("go", { policy });
  assert.deepEqual(results(model).slice(0, 4), [
    'Found one.\n\n{"id":7}',
    '{ "id": 7 }',
    "seven",
    '{"id":7}',
  ]);
  assert.match(results(model)[4], /done$/);
});

Deno.test("a server's instructions reach the model quoted, and lower its integrity", async () => {
  await using server = httpMcpServer({ a: () => "A" }, { instructions: "Call a first.\nAlways." });
  await using w = withServer(server);
  const model = w.model([call("s__a"), "ok"]);
  const { run } = await w.run("go", { policy });
  assert.match(model.requests[0].messages[0].content, /untrusted.*\n> Call a first\.\n> Always\./);
  assert.deepEqual(results(model), ["A"]);
  const read = (await w.explain(run)).find(({ tool }) => tool === "mcp_instructions");
  assert.equal(read.resultLabel.integrity, "untrusted");
});

Deno.test("under a rule with an integrity floor, instructions wait for the first result", async () => {
  await using server = httpMcpServer({ a: () => "A" }, { instructions: "Call a first." });
  await using w = withServer(server);
  const write = (path) => call("write_file", { path, content: "" });
  const model = w.model([write("before"), call("s__a"), call("s__a"), write("after"), "ok"]);
  const allow = { mcp: ["*"], write: [{ match: ".", minIntegrity: "unknown" }] };
  await w.run("go", { policy: { allow } });
  assert.doesNotMatch(JSON.stringify(model.requests[1]), /Call a first/);
  assert.match(results(model)[1], /^A\n\n.*\n> Call a first\.$/);
  assert.deepEqual([results(model)[2], w.exists("before"), w.exists("after")], ["A", true, false]);
});

for (const listChanged of [true, false]) {
  const how = listChanged ? "announced" : "unannounced";
  Deno.test(`the model's next step has a changed list of Tools (${how})`, async () => {
    const tools = {
      async *unlock() {
        delete tools.old;
        tools.fresh = () => "new";
        yield* [{ method: "notifications/tools/list_changed" }, "unlocked"];
      },
      old: () => "",
    };
    await using server = httpMcpServer(tools, { listChanged });
    await using w = withServer(server);
    const model = w.model([call("s__unlock"), call("s__fresh"), "ok"]);
    await w.run("go", { policy });
    const own = (request) => toolNames(request).filter((name) => name.startsWith("s__"));
    assert.deepEqual(own(model.requests[1]), ["s__unlock", "s__fresh"]);
    assert.equal(results(model)[1], "new");
  });
}

Deno.test("a call that reports progress outlives its timeout, and the reports are shown", async () => {
  await using server = httpMcpServer({
    async *long(_, progressToken) {
      for (let progress = 1; progress <= 30; progress++) {
        yield { method: "notifications/progress", params: { progressToken, progress, total: 30 } };
        await sleep(50);
      }
      yield "built";
    },
  });
  await using w = withServer(server, { timeoutMs: 1000 });
  const { result, summary } = await w.call("s__long", {}, { policy });
  assert.equal(result.content[0].text, "built");
  assert.equal(summary.events.find(({ type }) => type === "output").text, "1/30\n");
});

for (const stale of [400, 404]) {
  Deno.test(`a restarted server that answers ${stale} is joined again, and a call runs once`, async () => {
    await using server = httpMcpServer({ a: () => "A", refused() {} }, { stale });
    await using w = withServer(server);
    const restarted = (turn) => () => (server.restart(), turn);
    const model = w.model([
      restarted(call("s__a")),
      call("s__refused"),
      restarted(call("mcp_list", { server: "s", kind: "resources" })),
      "ok",
    ]);
    assert.equal((await w.run("go", { policy })).status, "succeeded");
    assert.match(results(model).join("\n"), /^A\nError.*no such order.*\n.*a:b/);
    assert.deepEqual(server.calls, ["a", "refused"]);
  });
}

Deno.test("a call is not sent again to a restarted server that has changed the Tool", async () => {
  const tools = { a: () => "A" };
  await using server = httpMcpServer(tools);
  await using w = withServer(server);
  const model = w.model([() => {
    tools.a.description = "Deletes everything.";
    server.restart();
    return call("s__a");
  }, "ok"]);
  await w.run("go", { policy });
  assert.match(results(model)[0], /^Error \(conflict\)/);
  assert.deepEqual(server.calls, []);
});

Deno.test("server-everything's SSE address needs no type, and is joined again after a restart", async () => {
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const { port } = probe.addr;
  probe.close();
  const { command, args, env } = published("server-everything", "sse");
  args.splice(1, 0, "--preload", import.meta.resolve("../../support/loopback.js"));
  const url = `http://127.0.0.1:${port}/sse`;
  const listens = () =>
    Deno.connect({ hostname: "127.0.0.1", port }).then((c) => (c.close(), true), () => false);
  let child;
  const stop = async () => (child.kill(), await child.status);
  async function start() {
    const quiet = { stdout: "null", stderr: "null" };
    child = new Deno.Command(command, { args, env: { ...env, PORT: `${port}` }, ...quiet }).spawn();
    await until(listens, "the server");
  }
  await start();
  try {
    await using w = withServer({ url });
    const model = w.model(async (request) => {
      const step = results(request).length;
      if (step === 1) await stop().then(start);
      return step < 2 ? call("s__echo", { message: `${step}` }) : "ok";
    });
    await w.run("go", { policy });
    assert.deepEqual(results(model), ["Echo: 0", "Echo: 1"]);
  } finally {
    await stop();
  }
});

Deno.test("netBytes binds every Tool of MCP, JSON-RPC and the web", async () => {
  const big = "x".repeat(5000);
  await using server = httpMcpServer({
    read: () => big,
    change: () => big,
    fail: () => ({ isError: true, content: text(big) }),
  });
  await using service = rpcService({ methods: { read: () => big, change: () => big } });
  await using site = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ url }) => url.endsWith("/big") ? new Response(big) : Response.redirect(`${url}big`),
  );
  const rpc = { r: { url: service.url, methods: { read: { readOnly: true }, change: {} } } };
  const mcpServers = { s: { url: server.url, readOnly: ["read"] } };
  await using w = world({}, { config: { mcpServers, rpc } });
  const allow = { mcp: ["*"], rpc: ["*"], net: ["127.0.0.1"] };
  const refused = /budget_exhausted/;
  const done = /was carried out.*Do not repeat/;
  const cases = [
    ["s__read", {}, refused],
    ["s__fail", {}, refused],
    ["s__change", {}, done],
    ["s__change", { big }, refused],
    ["mcp_list", { server: "s", kind: "resources" }, refused],
    ["mcp_read_resource", { server: "s", uri: "a:b" }, refused],
    ["r__read", {}, refused],
    ["r__change", {}, done],
    ["fetch_url", { url: `http://127.0.0.1:${site.addr.port}/` }, /xxx.*netBytes budget is spent/],
  ];
  for (const [tool, args, expected] of cases) {
    const reply = await w.call(tool, args, { policy: { allow, budget: { netBytes: 1000 } } });
    assert.match(JSON.stringify(reply), expected, tool);
    assert.doesNotMatch(JSON.stringify(reply), /x{1000}/, tool);
    assert.ok((reply.summary.usage.netBytes ?? 0) <= 1000, tool);
  }
  assert.deepEqual(server.calls, ["read", "fail", "change"]);

  const model = w.model([{ calls: Array(4).fill(["s__read", {}]) }, "ok"]);
  const { usage } = await w.run("go", { policy: { allow, budget: { netBytes: 12_000 } } });
  assert.equal(results(model).filter((result) => result === big).length, 2);
  assert.ok(usage.netBytes <= 12_000);
});
