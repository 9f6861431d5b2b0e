import assert from "node:assert/strict";
import { join } from "node:path";
import { Anthropic } from "@anthropic-ai/sdk";
import { OpenAI } from "openai";
import { startRun } from "../../../host/start.ts";
import { explainRun, HUMAN, ROOT } from "../../../runtime/mod.ts";
import { serveModels } from "../../../syscalls/model/passthrough/serve.ts";
import { until, world } from "../../support/world.js";
import { APIS, eventText, KEY, refusal, strictModel } from "./strict/server.js";

const PRICE = { input: 2, output: 10, cacheRead: 0.2 };
const PATHS = {
  chat: "/v1/chat/completions",
  responses: "/v1/responses",
  anthropic: "/v1/messages",
};
const messages = [{ role: "user", content: "Hello." }];
const BODIES = {
  chat: { model: "m", messages },
  responses: { model: "m", input: "Hello." },
  anthropic: { model: "m", max_tokens: 4000, messages },
};

/** A run with an endpoint, in front of a strict model. */
async function endpoint(script, { rules, config = {}, env } = {}) {
  const stack = new AsyncDisposableStack();
  const model = stack.use(strictModel(script));
  const w = stack.use(world({}, { config }));
  Object.assign(w.env, model.env, env);
  const host = stack.use(await w.open());
  const options = { workspace: w.workspace, rules, prompt: false };
  const run = stack.use(await startRun(host, { title: "program", viewer: HUMAN }, options));
  const path = join(w.root, "models.sock");
  const served = await serveModels(
    { run, config, settings: {}, env: (name) => w.env[name] },
    ROOT,
    path,
  );
  stack.defer(served.close);
  const client = stack.adopt(
    Deno.createHttpClient({ proxy: { transport: "unix", path } }),
    (one) => one.close(),
  );
  const send = (url, init) => fetch(url, { ...init, client });
  return {
    model,
    run,
    send,
    close: served.close,
    env: served.env(7777),
    post: (api, more, init) =>
      send(`http://127.0.0.1:7777${PATHS[api] ?? api}`, {
        method: "POST",
        headers: { "anthropic-version": "2023-06-01", authorization: "Bearer placeholder" },
        body: JSON.stringify({ ...BODIES[api], ...more }),
        ...init,
      }),
    async settled() {
      await until(() => run.operations.size === 0);
      await run.state.commit();
      return {
        spent: run.accounts.get(ROOT).spent,
        operations: await explainRun(host.store, run.id),
      };
    },
    [Symbol.asyncDispose]: () => stack.disposeAsync(),
  };
}

Deno.test("the official clients work through the endpoint with a placeholder, and usage is the server's own count", async () => {
  const models = {
    a: { model: "m", price: PRICE },
    b: { api: "anthropic", model: "m", price: PRICE },
  };
  await using e = await endpoint(["Hi there."], { config: { models } });
  assert.ok(!JSON.stringify(e.env).includes(KEY));
  const openai = new OpenAI({
    baseURL: e.env.OPENAI_BASE_URL,
    apiKey: e.env.OPENAI_API_KEY,
    fetch: e.send,
  });
  const claude = new Anthropic({
    baseURL: e.env.ANTHROPIC_BASE_URL,
    apiKey: e.env.ANTHROPIC_API_KEY,
    fetch: e.send,
  });
  let streamed = "";
  for await (const event of await openai.responses.create({ ...BODIES.responses, stream: true })) {
    streamed += event.delta ?? "";
  }
  assert.deepEqual([
    streamed,
    (await openai.responses.create(BODIES.responses)).output_text,
    (await openai.chat.completions.create(BODIES.chat)).choices[0].message.content,
    await openai.chat.completions.stream(BODIES.chat).finalContent(),
    (await claude.messages.create(BODIES.anthropic)).content[1].text,
    await claude.messages.stream(BODIES.anthropic).finalText(),
  ], Array(6).fill("Hi there."));
  const { spent, operations } = await e.settled();
  const { input, output, cached } = e.model.billed;
  assert.deepEqual([spent.llmCalls, spent.tokens, spent.cachedTokens], [6, input + output, cached]);
  assert.ok(
    Math.abs(spent.cost - ((input - cached) * 2 + cached * 0.2 + output * 10) / 1e6) < 1e-9,
  );
  assert.deepEqual(
    operations.map(({ tool, complete }) => [tool, complete]),
    Array(6).fill(["model_call", true]),
  );
  assert.doesNotMatch(JSON.stringify(operations), /Hello|strict-key/);
});

Deno.test("a request goes on byte for byte, but for a request for usage", async () => {
  await using e = await endpoint(["ok"]);
  const body = '{ "model": "m",\n "input": "Hello." }';
  await (await e.post("responses", {}, { body })).text();
  await (await e.post("chat", { stream: true })).text();
  assert.equal(e.model.requests[0].text, body);
  assert.deepEqual(e.model.requests[1].body, {
    ...BODIES.chat,
    stream: true,
    stream_options: { include_usage: true },
  });
});

Deno.test("a budget caps every reply, and then comes back as each API's own error", async () => {
  for (const api of APIS) {
    const greedy = ({ limit }) => ({ text: "x", outputTokens: limit });
    await using e = await endpoint(greedy, { rules: { budget: { tokens: 10_000 } } });
    const more = api === "anthropic" ? { thinking: { type: "enabled", budget_tokens: 3000 } } : {};
    const answers = await Promise.all(Array.from({ length: 6 }, async () => {
      const response = await e.post(api, more);
      return { status: response.status, ...await response.json() };
    }));
    const { input, output } = e.model.billed;
    assert.ok(input + output <= 10_000 && input + output > 9000, `${api} used ${input + output}`);
    assert.deepEqual(e.model.refusals, []);
    const { status, error } = answers.find(({ error }) => error);
    assert.deepEqual(
      [status, error.type],
      api === "anthropic" ? [402, "billing_error"] : [429, "insufficient_quota"],
    );
    assert.match(error.message, /--max-tokens/);
  }
});

Deno.test("a cap on money refuses a model with no known price, before any request", async () => {
  await using e = await endpoint(["ok"], { rules: { budget: { cost: 1 } } });
  assert.match((await (await e.post("chat")).json()).error.message, /price/);
  assert.equal(e.model.requests.length, 0);
});

Deno.test("a stream is not buffered, and one that the program leaves is charged in full", async () => {
  const left = Promise.withResolvers();
  const first = eventText([{ choices: [{ delta: { content: "Hi" } }] }]);
  const endless = () =>
    new Response(
      new ReadableStream({
        start: (controller) => controller.enqueue(new TextEncoder().encode(first)),
        cancel: left.resolve,
      }),
    );
  await using e = await endpoint(endless, { rules: { budget: { tokens: 50_000 } } });
  const reader = (await e.post("chat", { stream: true, max_tokens: 700 })).body.getReader();
  assert.equal(new TextDecoder().decode((await reader.read()).value), first);
  await reader.cancel();
  await left.promise;
  assert.ok((await e.settled()).spent.tokens > 700);
});

Deno.test("a provider's error passes and costs nothing, and the key in it does not, even in pieces", async () => {
  const pieces = ['{"error":{"message":"bad key ', KEY.slice(0, 9), KEY.slice(9), '"}}'];
  async function* slowly() {
    for (const piece of pieces) {
      yield new TextEncoder().encode(piece);
      await new Promise((resolve) => setTimeout(resolve, 5));
    }
  }
  const headers = { "request-id": KEY, "retry-after": "7", "set-cookie": "a=b" };
  await using e = await endpoint([
    () => new Response(ReadableStream.from(slowly()), { status: 429, headers }),
  ]);
  const response = await e.post("chat");
  assert.deepEqual([response.status, (await response.json()).error.message], [
    429,
    "bad key [key]",
  ]);
  assert.deepEqual(Object.keys(headers).map((name) => response.headers.get(name)), [
    null,
    "7",
    null,
  ]);
  assert.equal((await e.settled()).spent.tokens, undefined);
});

Deno.test("only model calls pass, and bad input is told why", async () => {
  await using e = await endpoint(["ok"], { env: { ANTHROPIC_API_KEY: "" } });
  assert.deepEqual(Object.keys(e.env), ["OPENAI_BASE_URL", "OPENAI_API_KEY"]);
  const cases = [
    [e.post("/v1/files", BODIES.chat), 404, /only model calls/],
    [e.post("/v1/responses/../files", BODIES.chat), 404, /only model calls/],
    [e.post("responses", {}, { method: "GET", body: undefined }), 404, /only model calls/],
    [e.post("chat", {}, { body: "{" }), 400, /not JSON/],
    [e.post("chat", { model: null }), 400, /names no model/],
    [e.post("responses", { background: true }), 400, /background/],
    [e.post("chat", { pad: "x".repeat(64 * 1024 * 1024) }), 413, /may have/],
    [e.post("anthropic"), 404, /ANTHROPIC_API_KEY/],
  ];
  for (const [asking, status, reason] of cases) {
    const response = await asking;
    assert.match((await response.json()).error.message, reason);
    assert.equal(response.status, status);
  }
  assert.equal(e.model.requests.length + e.model.refusals.length, 0);
});

Deno.test("what the provider would fetch or run on the web needs a net rule", async () => {
  const image = { type: "input_image", image_url: "https://pictures.example/a.png" };
  const asks = {
    search: { tools: [{ type: "web_search" }] },
    bounded: {
      tools: [{ type: "web_search", filters: { allowed_domains: ["pictures.example"] } }],
    },
    image: { input: [{ role: "user", content: [image] }] },
    own: { tools: [{ type: "custom", name: "patch" }] },
  };
  const passing = async (rules) => {
    await using e = await endpoint(["ok"], { rules });
    const passed = [];
    for (const [name, more] of Object.entries(asks)) {
      const response = await e.post("responses", more);
      await response.text();
      if (response.status !== 403) passed.push(name);
    }
    assert.equal(e.model.requests.length, passed.length);
    return passed.join(" ");
  };
  assert.equal(await passing({}), "own");
  assert.equal(await passing({ allow: { net: ["pictures.example"] } }), "bounded image own");
  assert.equal(await passing({ allow: { net: ["*"] } }), "search bounded image own");
  assert.equal(
    await passing({ allow: { net: ["*"] }, deny: { net: ["bad.example", "*.bad.example"] } }),
    "bounded image own",
  );
});

Deno.test("a model that a rule denies is refused, and a server that is down is named", async () => {
  const gone = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  gone.close();
  const models = { down: { model: "down", baseUrl: `http://127.0.0.1:${gone.addr.port}/v1` } };
  await using e = await endpoint([refusal(500, "unused")], {
    rules: { deny: { model: ["m"] } },
    config: { models },
  });
  const [denied, down] = [await e.post("chat"), await e.post("chat", { model: "down" })];
  assert.deepEqual([denied.status, down.status], [403, 502]);
  assert.match((await denied.json()).error.message, /deny model m/);
  assert.match((await down.json()).error.message, /cannot be reached/);
});

Deno.test("a request ends when its program hangs up before any answer, and when the endpoint closes", async () => {
  for (const end of [(_, hangUp) => hangUp.abort(), (e) => e.close()]) {
    await using e = await endpoint(() => new Promise(() => {}));
    const hangUp = new AbortController();
    const asking = e.post("chat", {}, { signal: hangUp.signal }).then((reply) => reply.text())
      .catch(() => {});
    await until(() => e.model.requests.length === 1);
    await end(e, hangUp);
    await asking;
    const { spent, operations } = await e.settled();
    assert.ok(spent.tokens > 0 && operations[0].complete);
  }
});

Deno.test("a program that may have seen a secret reaches only a model that is cleared for it", async () => {
  const config = {
    models: { local: { model: "trusted" } },
    sinks: [{ match: "llm:local", trust: "trusted", maxSensitivity: "secret" }],
  };
  await using e = await endpoint(["ok"], { config });
  const root = e.run.process(ROOT);
  e.run.processes.set(ROOT, { ...root, label: { ...root.label, sensitivity: "secret" } });
  const replies = [await e.post("chat"), await e.post("chat", { model: "trusted" })];
  await Promise.all(replies.map((reply) => reply.text()));
  assert.deepEqual(replies.map(({ status }) => status), [403, 200]);
  assert.deepEqual(e.model.requests.map(({ body }) => body.model), ["trusted"]);
});
