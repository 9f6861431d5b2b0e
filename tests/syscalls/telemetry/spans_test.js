import assert from "node:assert/strict";
import { call, world } from "../../support/world.js";
import { companyCertificate } from "../model/certificate.js";
import { refusal, strictIn } from "../model/strict/server.js";

const plain = ({ arrayValue, ...one }) => arrayValue?.values.map(plain) ?? Object.values(one)[0];

Deno.test("spans reach a collector with its own certificate, follow the GenAI conventions, and a failed run is an error", async () => {
  await using w = world();
  const { file, tls } = await companyCertificate(w);
  const spans = [];
  await using collector = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {}, ...tls },
    async (request) => {
      for (const span of (await request.json()).resourceSpans[0].scopeSpans[0].spans) {
        const attributes = span.attributes.map(({ key, value }) => [key, plain(value)]);
        spans.push({
          name: span.name,
          failed: span.status.code === 2,
          ...Object.fromEntries(attributes),
        });
      }
      return Response.json({});
    },
  );
  await using model = strictIn(w, [call("now"), call("now"), refusal(403, "No.")]);
  w.env.OTEL_EXPORTER_OTLP_ENDPOINT = `https://127.0.0.1:${collector.addr.port}`;
  w.env.OTEL_EXPORTER_OTLP_CERTIFICATE = file;
  w.env.OTEL_EXPORTER_OTLP_PROTOCOL = "http/json";
  const { usage } = (await w.libos("run", "go", "--model", "anthropic:claude-sonnet-4-5", "--json"))
    .json();
  const chats = spans.filter(({ name }) => name === "chat claude-sonnet-4-5");
  assert.deepEqual(chats.map(({ failed }) => failed), [false, false, true]);
  assert.partialDeepStrictEqual(chats[1], {
    "gen_ai.provider.name": "anthropic",
    "gen_ai.response.model": "claude-sonnet-4-5",
    "gen_ai.response.finish_reasons": ["tool_use"],
    "gen_ai.usage.input_tokens": model.requests[1].tokens,
    "gen_ai.usage.cache_read.input_tokens": model.billed.cached,
    "server.address": "127.0.0.1",
    "server.port": Number(new URL(model.origin).port),
  });
  const root = spans.find(({ name }) => name === "invoke_agent libos");
  assert.deepEqual([root.failed, root["error.type"]], [true, "failed"]);
  assert.ok(usage.cost > 0 && Math.abs(root["libos.cost"] - usage.cost) < 1e-6);
  assert.equal(root["libos.cost"], chats[0]["libos.cost"] + chats[1]["libos.cost"]);
});

Deno.test("a loopback collector is not reached through the proxy, and its refusal is named", async () => {
  await using w = world();
  const listen = (status) =>
    Deno.serve(
      { hostname: "127.0.0.1", port: 0, onListen() {} },
      () => new Response(null, { status }),
    );
  await using collector = listen(401);
  await using proxy = listen(400);
  w.model(["ok"]);
  w.env.OTEL_EXPORTER_OTLP_ENDPOINT = `http://127.0.0.1:${collector.addr.port}`;
  w.env.HTTP_PROXY = `http://127.0.0.1:${proxy.addr.port}`;
  const { stdout, stderr } = await w.libos("run", "go");
  assert.equal(stdout, "ok\n");
  assert.match(stderr, /Traces are not exported: .*Unauthorized/);
});
