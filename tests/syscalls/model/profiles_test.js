// Naming a model, reaching it, and paying for it.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { modelAccess, profileOf } from "../../../syscalls/model/address.ts";
import { describeModel, modelsOf } from "../../../syscalls/model/profiles.ts";
import { call, world } from "../../support/world.js";
import { companyCertificate } from "./certificate.js";
import { APIS, KEY, NAMES, refusal, strictIn } from "./strict/server.js";

const PRICE = { input: 3, output: 15, cacheRead: 0.3 };
const sources = (model, variables = {}, models = {}) => ({
  config: { models },
  settings: { model },
  env: (name) => variables[name],
});

Deno.test("a prefix names a provider's API, address and key, and a profile's name wins over it", () => {
  const place = (...given) => {
    const { name, api, baseUrl, model, apiKeyEnv } = profileOf(sources(...given));
    return [name, api, baseUrl, model, apiKeyEnv].join(" ").trim();
  };
  assert.deepEqual([
    place("anthropic:c"),
    place("openai:g"),
    place("gemini:g", { GOOGLE_API_KEY: "k" }),
    place("openrouter:a/b:free"),
    place("ollama:qwen3:8b"),
    place("ollama:q", { OLLAMA_HOST: "0.0.0.0:99" }),
    place("qwen3:8b", { OPENAI_BASE_URL: "http://box/v1" }),
    place("openai:g", {}, { "openai:g": { baseUrl: "http://own", model: "m" } }),
    place("big", {}, { big: { api: "anthropic", model: "c" } }),
  ], [
    "default anthropic https://api.anthropic.com c ANTHROPIC_API_KEY",
    "default responses https://api.openai.com/v1 g OPENAI_API_KEY",
    "default chat https://generativelanguage.googleapis.com/v1beta/openai g GOOGLE_API_KEY",
    "default chat https://openrouter.ai/api/v1 a/b:free OPENROUTER_API_KEY",
    "default chat http://127.0.0.1:11434/v1 qwen3:8b",
    "default chat http://127.0.0.1:99/v1 q",
    "default chat http://box/v1 qwen3:8b OPENAI_API_KEY",
    "openai:g chat http://own m",
    "big anthropic https://api.anthropic.com c ANTHROPIC_API_KEY",
  ]);
  const { addresses, variables } = modelAccess(sources("anthropic:c"));
  assert.deepEqual([addresses, variables.filter((name) => name.endsWith("KEY"))], [[
    "https://api.anthropic.com",
  ], ["ANTHROPIC_API_KEY"]]);
});

Deno.test("limits and prices come from the table, and a profile overrides them", async () => {
  const keys = { ANTHROPIC_API_KEY: "k", OPENAI_API_KEY: "k" };
  const claude = modelsOf(sources("anthropic:claude-sonnet-4-5", keys))();
  assert.deepEqual(await claude.limits(), { contextTokens: 200_000, outputTokens: 32_000 });
  assert.deepEqual(await claude.price(1000), { ...PRICE, cacheWrite: 3.75 });
  assert.equal((await claude.price(300_000)).input, 6);
  const own = { model: "openai:gpt-4o", price: PRICE, contextTokens: 9000 };
  assert.match(
    await describeModel(sources("own", keys, { own })),
    /Responses API, a context of 9000 tokens, \$3 in/,
  );
  assert.match(await describeModel(sources("ollama:gpt-4o")), /no known price/);
});

Deno.test("cost counts cached tokens as such, and --max-cost and --max-tokens hold against a model that writes all it may", async () => {
  for (const api of APIS) {
    await using w = world({}, {
      config: { models: { default: { api, model: "m", price: PRICE } } },
    });
    const greedy = ({ limit }) => ({ ...call("now"), outputTokens: limit ?? 100_000 });
    for (const budget of [{ tokens: 20_000 }, { cost: 0.6 }]) {
      await using model = strictIn(w, greedy);
      const { status, usage } = await w.run("go", { rules: { budget } });
      const { input, output, cached } = model.billed;
      const cost = ((input - cached) * 3 + cached * 0.3 + output * 15) / 1e6;
      assert.deepEqual([status, usage.tokens, usage.cachedTokens], [
        "failed",
        input + output,
        cached,
      ]);
      assert.ok(Math.abs(usage.cost - cost) < 1e-6);
      const share = budget.cost ? cost / budget.cost : usage.tokens / budget.tokens;
      assert.ok(share > 0.5 && share <= 1, `${api} used ${share} of its budget`);
    }
  }
});

Deno.test("a run changes its model on resume, and signed parts go back to their maker alone", async () => {
  await using w = world();
  await using model = strictIn(
    w,
    ({ results }) => results.length < model.requests.length / 2 ? call("now") : "ok",
  );
  const names = ["anthropic:a", "openai:b", "c", "anthropic:other", "anthropic:a", "openai:b"];
  const { run } = await w.run("go", { model: names[0] });
  for (const name of names.slice(1)) {
    assert.equal((await w.resume(run, { model: name, message: "more" })).output, "ok", name);
  }
  const thoughts = (i) => model.requests[i].text.match(/(?<=Thought )\d+/g)?.join(" ");
  assert.deepEqual([2, 4, 6, 8, 10].map(thoughts), [undefined, undefined, undefined, "1 2", "3 4"]);
  assert.deepEqual(model.refusals.filter((reason) => !/reasoning_content/.test(reason)), []);
});

Deno.test("what the release stored of a reply's state still goes back", async () => {
  await using w = world();
  const scripted = w.model(() => "ok");
  const extra_content = { google: { thought_signature: "sig" } };
  const calls = [{ id: "x", name: "now", arguments: "{}", extra: { extra_content } }];
  await modelsOf(sources("scripted", w.env))().complete({
    messages: [
      { role: "user", text: "go" },
      { role: "assistant", text: "", calls, extra: { reasoning_content: "hm" } },
      { role: "tool", call: "x", text: "noon" },
    ],
    tools: [],
    cacheKey: "k",
    signal: new AbortController().signal,
    onText() {},
    onAttempt() {},
  });
  const [, sent] = scripted.requests[0].messages;
  assert.deepEqual([sent.reasoning_content, sent.tool_calls[0].extra_content], [
    "hm",
    extra_content,
  ]);
});

Deno.test("reasoning is asked for in each API's words, and in a model's other words if it refuses", async () => {
  const asked = async (api, name, reasoning, ...first) => {
    await using w = world({}, { config: { models: { default: { api, model: name, reasoning } } } });
    await using model = strictIn(w, [...first, "ok"]);
    assert.equal((await w.run("go")).output, "ok");
    const { thinking, output_config, reasoning: own, reasoning_effort } =
      model.requests.at(-1).body;
    return [
      thinking?.type,
      thinking?.budget_tokens,
      output_config?.effort,
      own?.effort,
      reasoning_effort,
    ].filter(Boolean).join(" ");
  };
  assert.deepEqual([
    await asked("chat", "m", "low"),
    await asked("responses", "m", "high"),
    await asked(
      "responses",
      "m",
      "none",
      refusal(400, "'none' is not supported", { param: "reasoning.effort" }),
    ),
    await asked("anthropic", "claude-opus-5", "high"),
    await asked("anthropic", "claude-haiku-4-5", "medium"),
    await asked(
      "anthropic",
      "m",
      "low",
      refusal(400, "adaptive thinking is not supported on this model"),
    ),
    await asked("anthropic", "m", "none"),
    await asked(
      "anthropic",
      "m",
      "none",
      refusal(400, '"thinking.type.disabled" is not supported'),
    ),
  ], ["low", "high", "low", "adaptive high", "enabled 8192", "enabled 2048", "disabled", ""]);
});

Deno.test("where stale thinking cannot be dropped by the provider, libos leaves it out", async () => {
  await using w = world();
  await using model = strictIn(w, ({ body, results }) => {
    if (body.thinking?.block_binding) {
      return refusal(400, "thinking.block_binding: Extra inputs are not permitted");
    }
    return [call("activate_skill", { name: "time" }), call("now"), "ok"][results.length];
  });
  assert.equal((await w.run("go", { model: NAMES.anthropic })).output, "ok");
  assert.equal(model.refusals.length, 1);
  assert.equal(model.requests.at(-1).text.match(/"type":"thinking"/g).length, 1);
});

Deno.test("bad input names its cause and its mend, and the run stays resumable", async () => {
  await using w = world();
  await using _ = strictIn(
    w,
    ({ body }) => body.model === "strict" ? "ok" : refusal(404, `model: ${body.model}`),
  );
  const gone = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  gone.close();
  const good = { ...w.env };
  const faults = [
    [
      { ANTHROPIC_API_KEY: "wrong-key-123" },
      "strict",
      /answered 401: invalid API key\nCheck the key in ANTHROPIC_API_KEY/,
    ],
    [{}, "strcit", /answered 404.*\nCheck the model's name, "strcit"/],
    [
      { ANTHROPIC_BASE_URL: `http://127.0.0.1:${gone.addr.port}` },
      "strict",
      /cannot be reached.*\n.*ANTHROPIC_BASE_URL/,
    ],
  ];
  for (const [variables, name, message] of faults) {
    Object.assign(w.env, variables);
    const stopped = await w.run("go", { model: `anthropic:${name}` });
    assert.match(stopped.error, message);
    Object.assign(w.env, good);
    assert.equal((await w.resume(stopped.run, { model: NAMES.anthropic })).output, "ok");
  }
  await assert.rejects(w.run("go", { model: "gemini:x" }), /GEMINI_API_KEY is not set/);
  await assert.rejects(w.run("go", { model: "anthropic:" }), /names no model/);
  await assert.rejects(w.run("go", { model: "strict", rules: { budget: { cost: 1 } } }), /price/);
  w.hostOptions.config = { models: { m: { model: "m", price: { input: "$3", output: 1 } } } };
  await assert.rejects(w.run("go"), /price\.input.*US dollars/s);
});

Deno.test("a resume in a shell without the provider's address goes where the run began", async () => {
  await using w = world();
  await using _ = strictIn(w, ["ok"]);
  const { run } = await w.run("go", { model: NAMES.anthropic });
  await using host = await w.open();
  await using opened = await host.open(run);
  assert.equal(
    profileOf({ ...sources(), settings: opened.settings }).baseUrl,
    w.env.ANTHROPIC_BASE_URL,
  );
});

Deno.test("a model behind a company's certificate works once SSL_CERT_FILE names it, however that was saved", async () => {
  await using w = world();
  const { file, pem, tls } = await companyCertificate(w);
  await using _ = strictIn(w, ["ok"], { tls });
  assert.match((await w.run("go", { model: "m" })).error, /certificate.*\n.*SSL_CERT_FILE/);
  w.env.SSL_CERT_FILE = w.write(
    "windows.pem",
    Buffer.from(`\ufeff${pem.replaceAll("\n", "\r\n")}`, "utf16le"),
  );
  assert.equal((await w.run("go", { model: "m" })).output, "ok");
  Object.assign(w.env, { SSL_CERT_FILE: file, HTTPS_PROXY: "http://127.0.0.1:9" });
  assert.equal((await w.libos("run", "go", "--model", NAMES.anthropic)).stdout, "ok\n");
});

Deno.test("loopback is never proxied; another host is, and tells its limits once they matter", async () => {
  const proxied = [];
  await using proxy = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async (request) => {
      proxied.push(`${request.method} ${request.url}`);
      if (request.method === "GET") {
        return Response.json({
          data: [{ id: "far", context_length: 90_000, max_completion_tokens: 777 }],
        });
      }
      const { max_tokens, messages } = await request.json();
      const tool_calls = [{ function: { name: "now", arguments: "{}" } }];
      return Response.json({
        choices: [{ message: messages.length > 2 ? { content: `${max_tokens}` } : { tool_calls } }],
      });
    },
  );
  await using w = world();
  await using _ = strictIn(w, ["near"]);
  w.env.HTTP_PROXY = w.env.http_proxy = `http://127.0.0.1:${proxy.addr.port}`;
  assert.deepEqual([(await w.libos("run", "go", "--model", "m")).stdout, proxied], ["near\n", []]);
  Object.assign(w.env, { OPENAI_BASE_URL: "http://models.test/v1", OPENAI_API_KEY: KEY });
  const far = await w.libos(
    "run",
    "word ".repeat(14_000),
    "--model",
    "far",
    "--max-tokens",
    "1000000",
  );
  assert.equal(far.stdout, "777\n");
  assert.equal(proxied[1], "GET http://models.test/v1/models");
});
