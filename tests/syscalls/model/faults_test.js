// Faults that must cost a run nothing for good, and replies that only look like answers.
import assert from "node:assert/strict";
import { modelOf } from "../../../syscalls/model/profiles.ts";
import { call, world } from "../../support/world.js";
import { companyCertificate } from "./certificate.js";
import { NAMES, refusal, strictIn } from "./strict/server.js";

const BIG = { big: "word ".repeat(3000) };
const read = call("read_file", { path: "big" });
const sizeOf = (request) => JSON.stringify(request).length;
const stream = (text) => () => new Response(text);
const inTurn = (...replies) => () => replies.length > 1 ? replies.shift() : replies[0];

Deno.test("one refusal that names no cause changes nothing, and two shrink the context only once", async () => {
  await using w = world(BIG);
  for (const [refusals, summaries] of [[1, 0], [2, 1]]) {
    let [steps, left] = [0, refusals];
    const model = w.model((request) => {
      if (request.tool_choice) return "A summary.";
      if (steps === 3 && left-- > 0) return refusal(400, "Bad Request");
      return ++steps > 8 ? "ok" : read;
    });
    assert.equal((await w.run("go")).output, "ok");
    assert.equal(model.requests.filter((one) => one.tool_choice).length, summaries);
    assert.ok(sizeOf(model.requests.at(-1)) > 90_000);
  }
});

Deno.test("what was cut for a refusal that no smaller request escaped is there again on resume", async () => {
  await using w = world(BIG);
  for (const words of ["This organization is restricted.", "The prompt is too long."]) {
    let [steps, refusing] = [0, true];
    const model = w.model((request) => {
      if (request.tool_choice) return "A summary.";
      if (steps++ < 4) return read;
      return refusing ? refusal(400, words) : "ok";
    });
    const stopped = await w.run("go");
    assert.ok(stopped.error.includes(words));
    refusing = false;
    assert.equal((await w.resume(stopped.run)).output, "ok");
    assert.deepEqual(model.requests.at(-1).messages, model.requests[4].messages);
  }
});

Deno.test("a size that one model refused does not bind the next", async () => {
  await using w = world(BIG);
  let steps = 0;
  const model = w.model((request) => {
    if (request.model === "scripted" && sizeOf(request) > 45_000) {
      return refusal(400, "The prompt is too long.");
    }
    return request.tool_choice || ++steps % 6 === 0 ? "ok" : read;
  });
  const { run } = await w.run("go");
  await w.resume(run, { model: "larger", message: "more" });
  assert.ok(sizeOf(model.requests.at(-1)) > 75_000);
});

Deno.test("a reply's limit that a small context has no room for is lowered, and nothing is cut", async () => {
  await using w = world({ a: "word ".repeat(1000) });
  const turns = inTurn(call("read_file", { path: "a" }), "ok");
  const model = w.model((request) =>
    sizeOf(request) / 4 + request.max_tokens > 8192
      ? refusal(400, "This model's maximum context length is 8192 tokens.")
      : turns()
  );
  assert.equal((await w.run("go", { rules: { budget: { tokens: 1e6 } } })).output, "ok");
  assert.deepEqual(model.requests.map((one) => one.max_tokens), [8192, 2048, 2048]);
  assert.ok(model.requests[2].messages.at(-1).content.length >= 5000);
});

Deno.test("a limit on tokens a minute that waiting does not lift is met with a smaller request", async () => {
  await using w = world(BIG);
  let steps = 0;
  w.model((request) => {
    if (sizeOf(request) > 45_000) return refusal(429, "Too many tokens a minute. Retry in 1ms.");
    return request.tool_choice || ++steps > 3 ? "ok" : read;
  });
  assert.equal((await w.run("go")).output, "ok");
});

Deno.test("a lost call, a call written as text, a bare thought and a stream that ends in an error are no answers", async () => {
  await using w = world();
  const half = 'data: {"choices":[{"delta":{"content":"Half"}}]}\n\n';
  const faults = [
    () =>
      Response.json({ choices: [{ message: { content: "I will" }, finish_reason: "tool_calls" }] }),
    () => 'I will.\n<tool_call>\n{"name": "read_file", "arguments": {"path": "a"}\n</tool_call>',
    () => '[TOOL_CALLS]read_file{"path": "a"}',
    () => "<think>Hm.</think>\n",
    stream(`${half}event: error\ndata: {"message":"Try again in 1ms"}\n\ndata: [DONE]\n\n`),
    stream(`${half}error: {"code":500,"message":"Try again in 1ms"}\n\ndata: [DONE]\n\n`),
    stream(`${half}data: {"object":"error","message":"Try again in 1ms"}\n\ndata: [DONE]\n\n`),
  ];
  for (const fault of faults) {
    w.model(inTurn(fault(), "ok"));
    assert.equal((await w.run("go")).output, "ok");
  }
  const quoted = 'Qwen writes:\n```\n<tool_call>{"name": "read_file"}</tool_call>\n```';
  w.model([quoted]);
  assert.equal((await w.run("go")).output, quoted);
});

Deno.test("each way to be turned away names its own mend", async () => {
  await using w = world();
  const faults = [
    [refusal(403, "No access to it", { code: "model_not_found" }), /model's name/],
    [refusal(400, "Model Not Exist"), /model's name/],
    [refusal(403, "Region not supported"), /may use this model from here/],
    [refusal(402, "Insufficient Balance"), /Add credit/],
    [new Response("<!doctype html><title>Sign in</title>"), /web page: Sign in\n.*OPENAI_BASE_URL/],
  ];
  for (const [response, mend] of faults) {
    const model = w.model(() => response);
    assert.match((await w.run("go")).error, mend);
    assert.equal(model.requests.length, 1);
  }
  delete w.env.OPENAI_API_KEY;
  for (const model of ["claude-x", "antropic:claude-x", "anthropic/claude-x"]) {
    await assert.rejects(w.run("go", { model }), /Did you mean --model anthropic:claude-x\?/);
  }
});

Deno.test("an address may be a request's whole URL", async () => {
  await using w = world();
  await using model = strictIn(w, ["ok"]);
  w.env.OPENAI_BASE_URL = `${model.origin}/v1/chat/completions`;
  w.env.ANTHROPIC_BASE_URL = `${model.origin}/v1/messages`;
  for (const name of Object.values(NAMES)) {
    assert.equal((await w.run("go", { model: name })).output, "ok");
  }
});

Deno.test("a killed call's claim on dailyCost stays charged, and holds no resume up", async () => {
  const profile = { model: "scripted", price: { input: 1, output: 10 } };
  await using w = world();
  const config = w.write("c.json", JSON.stringify({ dailyCost: 0.05, models: { m: profile } }));
  const asked = Promise.withResolvers();
  const killed = Promise.withResolvers();
  const model = w.model(() => {
    asked.resolve();
    return killed.promise;
  });
  const child = w.spawn(["run", "go", "--model", "m", "--config", config]);
  await asked.promise;
  child.kill("SIGKILL");
  await child.output();
  killed.resolve("late");
  const [{ run }] = JSON.parse((await w.libos("runs", "--json")).stdout);
  const resumed = JSON.parse((await w.libos("resume", run, "--json", "--config", config)).stdout);
  assert.match(resumed.error, /Raise dailyCost/);
  assert.ok(resumed.usage.cost > 0.049 && resumed.usage.cost <= 0.05);
  assert.equal(model.requests.length, 1);
});

Deno.test("a page behind a company's certificate is read once SSL_CERT_FILE names it", async () => {
  await using w = world();
  const { file, tls } = await companyCertificate(w);
  const options = { hostname: "127.0.0.1", port: 0, onListen() {}, ...tls };
  await using site = Deno.serve(options, () => new Response("inside"));
  const host = `127.0.0.1:${site.addr.port}`;
  const get = () =>
    w.call("fetch_url", { url: `https://${host}` }, { policy: { allow: { net: [host] } } });
  assert.match((await get()).error.message, /certificate/i);
  w.env.SSL_CERT_FILE = file;
  assert.equal((await get()).result.content, "inside");
});

Deno.test("a server that refuses streams, a field's name, a null or the system role gets the rest as it was", async () => {
  await using w = world({ a: "A" });
  const turns = inTurn(call("read_file", { path: "a" }), "ok");
  const model = w.model(({ stream, max_tokens, messages }) => {
    if (stream) return refusal(400, "You must be verified to do that.", { param: "stream" });
    if (max_tokens) return refusal(400, "Unsupported parameter: 'max_tokens'.");
    if (messages[0].role === "system") return refusal(500, "System role not supported");
    if (messages[2]?.content === null) return refusal(422, "messages.2.content: expected a string");
    return turns();
  });
  assert.equal((await w.run("go", { rules: { budget: { tokens: 1e6 } } })).output, "ok");
  const [first, last] = [model.requests[0], model.requests.at(-1)];
  assert.deepEqual(
    [last.max_completion_tokens, last.messages[0].content, last.tools],
    [first.max_tokens, first.messages[0].content, first.tools],
  );
});

Deno.test("calls side by side that meet one refusal all go on", async () => {
  await using w = world();
  const { url } = w.model((request) =>
    request.stream_options ? refusal(400, "Unknown field: stream_options") : "ok"
  );
  const model = modelOf({ name: "default", api: "chat", baseUrl: url, model: "m" }, () => {});
  const quiet = { onText() {}, onReasoning() {}, onAttempt() {}, onNotice() {} };
  const replies = await Promise.all(["a", "b", "c"].map((text) =>
    model.complete({
      ...quiet,
      messages: [{ role: "user", text }],
      tools: [],
      cacheKey: text,
      signal: new AbortController().signal,
    })
  ));
  assert.deepEqual(replies.map(({ text }) => text), ["ok", "ok", "ok"]);
});
