// What the pages on models, MCP and the Shadow promise, where no test of a part shows it already.
import assert from "node:assert/strict";
import { startRun } from "../../host/start.ts";
import { drive } from "../../runtime/run/drive.ts";
import { waitAfter } from "../../syscalls/model/patience.ts";
import { chatReader } from "../../syscalls/model/chat/reply.ts";
import { readReply } from "../../syscalls/model/events.ts";
import { scriptedModel } from "../../syscalls/model/scripted.ts";
import { httpMcpServer } from "../support/http-server.js";
import { hurry, skipAhead } from "../support/time.js";
import { call, results, world } from "../support/world.js";
import { strictIn } from "../syscalls/model/strict/server.js";

const serve = (handler) => Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handler);
const MEBIBYTE = 1024 * 1024;
const MCP = { policy: { allow: { mcp: ["*"] } } };

Deno.test("a model's redirect is not followed, OpenAI is told to store nothing, and doctor contacts nobody", async () => {
  let hits = 0;
  await using elsewhere = serve(() => new Response(`${++hits}`));
  await using w = world();
  w.model(() => Response.redirect(`http://127.0.0.1:${elsewhere.addr.port}/`, 307));
  assert.equal((await w.run("go")).status, "failed");
  w.env.OPENAI_BASE_URL = `http://127.0.0.1:${elsewhere.addr.port}/v1`;
  assert.match((await w.libos("doctor")).stdout, /✓ model/);
  assert.equal(hits, 0);
  await using model = strictIn(w, ["ok"]);
  await w.run("go", { model: "openai:m" });
  assert.equal(model.requests[0].body.store, false);
});

Deno.test("a model is asked again three times for a reply, nine in all at a rate limit, and five after an error", async () => {
  await using w = world();
  const refusal = (status) => () =>
    new Response("no", { status, headers: { "retry-after": "0.001" } });
  const attempts = [];
  for (const reply of [() => "", refusal(429), refusal(500)]) {
    const model = w.model(reply);
    assert.equal((await w.run("go")).status, "failed");
    attempts.push(model.requests.length);
  }
  assert.deepEqual(attempts, [4, 9, 5]);
});

Deno.test("a model's reply has 64 MiB, and a page 10", async () => {
  await using w = world();
  const line = new TextEncoder().encode(`: ${"x".repeat(MEBIBYTE)}\n\n`);
  const reply = new Response(ReadableStream.from(Array(65).fill(line)));
  const reader = chatReader("m", { onText() {}, onReasoning() {} });
  await assert.rejects(readReply(reply, reader, () => {}), /past 67108864/);
  await using site = serve(() => new Response("x".repeat(10 * MEBIBYTE) + "END"));
  w.env.http_proxy = "http://127.0.0.1:2";
  const url = `http://127.0.0.1:${site.addr.port}/`;
  const { result } = await w.call("fetch_url", { url }, {
    policy: { allow: { net: ["127.0.0.1"] } },
  });
  assert.match(result.content, /^xxx/);
  assert.doesNotMatch(result.content, /END/);
});

Deno.test("a model that is silent for ten minutes is given up, and asked again", async () => {
  await using w = world();
  using clock = skipAhead(0);
  using _ = hurry([60_000]);
  const model = w.model(() => {
    if (model.requests.length > 1) return "ok";
    clock.ms += 10 * 60_000 + 1;
    return new Promise(() => {});
  });
  assert.equal((await w.run("go")).output, "ok");
});

Deno.test("a server is offered neither sampling nor roots, may be silent for 120 s, and gets an hour with progress", async () => {
  const offered = [];
  using clock = skipAhead(0);
  let ended = false;
  await using server = httpMcpServer({
    silent: () => new Promise(() => {}),
    async *endless(_, progressToken) {
      for (let progress = 1; !ended; progress++) {
        clock.ms += 10 * 60_000;
        yield { method: "notifications/progress", params: { progressToken, progress } };
        await new Promise((resolve) => setTimeout(resolve, 10));
      }
    },
  }, { gate: async (request) => void offered.push(await request.clone().text()) });
  await using w = world({}, {
    config: { mcpServers: { s: { url: server.url, readOnly: ["*"] } } },
  });
  using _ = hurry([120_000], 300);
  for (const tool of ["s__silent", "s__endless"]) {
    assert.equal((await w.call(tool, {}, MCP)).error.code, "timeout", tool);
  }
  ended = true;
  assert.match(offered.join(), /capabilities/i);
  assert.doesNotMatch(offered.join(), /sampling|roots/);
});

Deno.test("a server's message has 32 MiB", async () => {
  await using server = httpMcpServer({ big: () => "" }, {
    async gate(request) {
      const { id, method } = await request.clone().json().catch(() => ({}));
      if (method !== "tools/call") return;
      const content = [{ type: "text", text: "x".repeat(32 * MEBIBYTE) }];
      return Response.json({ jsonrpc: "2.0", id, result: { content } });
    },
  });
  await using w = world({}, {
    config: { mcpServers: { s: { url: server.url, readOnly: ["*"] } } },
  });
  assert.match((await w.call("s__big", {}, MCP)).error.message, /past 33554432/);
});

Deno.test("a receipt settles a lost reply as it says", async () => {
  let receipt, sent;
  await using service = serve(async (request) => {
    const { id, method } = await request.json();
    if (method === "pay" && ++sent === 1) return new Response("lost");
    return Response.json({ jsonrpc: "2.0", id, result: method === "pay" ? "paid" : receipt });
  });
  const url = `http://127.0.0.1:${service.addr.port}`;
  const rpc = { r: { url, methods: { pay: {} }, receipt: "receipt" } };
  await using w = world({}, { config: { rpc } });
  const outcomes = [];
  for (const outcome of ["failed", "not_started", "nonsense"]) {
    sent = 0;
    receipt = { outcome, message: "no funds" };
    const { summary } = await w.call("r__pay", {}, { policy: { allow: { rpc: ["r"] } } });
    outcomes.push(`${(await w.resume(summary.run)).status} ${sent}`);
  }
  assert.deepEqual(outcomes, ["failed 1", "succeeded 2", "needs_attention 1"]);
});

Deno.test("the Shadow sees no secret unless it is cleared, and refuses a kind after untrusted data", async () => {
  await using classifier = scriptedModel(() => '{"findings": [], "confidence": 1}');
  await using server = httpMcpServer({ a: () => "from outside" });
  const config = {
    models: { c: { baseUrl: classifier.url, model: "c" } },
    mcpServers: { s: { url: server.url } },
    sinks: [{ match: "llm:default", trust: "trusted" }],
    semantic: { mode: "enforce", model: "c", refuseUntrusted: ["write"] },
  };
  await using w = world({ ".env": "hunter2" }, { config });
  const model = w.model([
    call("s__a"),
    call("write_file", { path: "a", content: "" }),
    call("read_file", { path: ".env" }),
    "ok",
  ]);
  await w.run("go", { rules: { allow: { mcp: ["s"] } } });
  assert.match(results(model).join("\n"), /denied[^]*hunter2/);
  assert.match(JSON.stringify(classifier.requests), /from outside/);
  assert.doesNotMatch(JSON.stringify(classifier.requests), /hunter2/);
});

Deno.test("a canary's grant lapses after 30 seconds, and at a restart", async () => {
  let findings;
  await using classifier = scriptedModel(() => JSON.stringify({ findings, confidence: 1 }));
  const models = { c: { baseUrl: classifier.url, model: "c" } };
  const semantic = { mode: "canary", model: "c", canaryPaths: ["a"] };
  await using w = world({ a: "A" }, { config: { models, semantic } });
  using clock = skipAhead(0);
  const task = { tool: "read_file", args: { path: "a" } };
  const options = { workspace: w.workspace, policy: { ask: { read: ["a"] } } };

  /** Starts the read, and does `meanwhile` between the grant and its use. */
  async function granted(meanwhile) {
    findings = [];
    await using host = await w.open();
    await using run = await startRun(host, task, options);
    const set = run.requests.set.bind(run.requests);
    run.requests.set = (id, request) => {
      const stored = set(id, request);
      if (request.state === "approved" && request.expires) {
        findings = ["exfiltration"];
        queueMicrotask(() => meanwhile(run));
      }
      return stored;
    };
    return await drive(run);
  }
  assert.equal((await granted(() => clock.ms += 20_000)).status, "succeeded");
  assert.equal((await granted(() => clock.ms += 31_000)).status, "waiting_human");
  const paused = await granted((run) => run.pause());
  assert.equal((await w.resume(paused.run)).status, "waiting_human");
});

Deno.test("a server that is loading is waited for two minutes, and no wait that is asked for is over 65 s", () => {
  let waited = 0;
  for (let count = 1, ms; (ms = waitAfter({ kind: "loading" }, count, false)); count++) {
    waited += ms;
  }
  assert.equal(Math.round(waited / 60_000), 2);
  const asked = [65_000, 65_001].map((waitMs) => waitAfter({ kind: "busy", waitMs }, 1, true));
  assert.deepEqual(asked, [65_000, undefined]);
});

Deno.test("a server of the config wins over an editor's of the same name", async () => {
  await using ours = httpMcpServer({ a: () => "ours" });
  await using theirs = httpMcpServer({ a: () => "theirs" });
  await using w = world({}, {
    config: { mcpServers: { s: { url: ours.url } } },
    mcpServers: { s: { url: theirs.url } },
  });
  assert.equal((await w.call("s__a", {}, MCP)).result.content[0].text, "ours");
});
