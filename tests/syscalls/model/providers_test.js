// Providers as they really behave: what they refuse, how they end a reply, and when they make one wait.
import assert from "node:assert/strict";
import { z } from "zod";
import { defineSyscall } from "../../../mod.ts";
import { failureOf, Refusal } from "../../../syscalls/model/failure.ts";
import { contextIn, outputLimitIn, overflowIn } from "../../../syscalls/model/overflow.ts";
import { call, results, world } from "../../support/world.js";
import { APIS, eventStream, eventText, NAMES, refusal, strictIn } from "./strict/server.js";

const inTurn = (...replies) => () => replies.length > 1 ? replies.shift() : replies[0];
const choice = (message, finish_reason) => Response.json({ choices: [{ message, finish_reason }] });
const notices = ({ events }) =>
  events.filter(({ type }) => type === "notice").map(({ message }) => message).join("\n");
const PNG = Uint8Array.fromBase64(
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mP8z8BQDwAEhQGAhKmMIQAAAABJRU5ErkJggg==",
);

Deno.test("a model that takes Tools only on Responses goes on there, and stays there after a restart", async () => {
  await using w = world({ a: "A" });
  const needed = refusal(
    400,
    "Function tools are not supported in /v1/chat/completions. Use /v1/responses.",
  );
  await using model = strictIn(w, [needed, call("read_file", { path: "a" }), "ok", "again"]);
  const done = await w.run("go", { model: "gpt-next" });
  assert.equal((await w.resume(done.run, { message: "more" })).output, "again");
  assert.deepEqual(model.requests.map(({ api }) => api), [
    "chat",
    "responses",
    "responses",
    "responses",
  ]);
  assert.deepEqual([done.output, model.refusals], ["ok", []]);
});

Deno.test("only a finished answer ends a run well, on every API, streamed or whole", async () => {
  await using w = world();
  for (const api of APIS) {
    for (const stream of [true, false]) {
      const run = async (script) => {
        await using model = strictIn(w, script);
        const done = await w.run("go", { model: NAMES[api], stream });
        assert.deepEqual(model.refusals, []);
        return done.output ?? `${done.status}: ${done.error}`;
      };
      assert.equal(await run(["", { finish: "cut" }, "ok"]), "ok");
      assert.equal(
        await run([{ text: "The first ", finish: "cut" }, "and the rest."]),
        "The first and the rest.",
      );
      assert.match(await run([""]), /^failed: .*empty/);
      assert.match(await run([{ finish: "cut" }]), /^failed: .*cut off/);
      const write = call("write_file", { path: "made", content: "x" });
      assert.match(
        await run([{ ...write, text: "Sure", finish: "filtered" }]),
        /^failed: .*(content_filter|refusal)/,
      );
    }
  }
  assert.ok(!w.exists("made"));
});

Deno.test("a call that the provider could not parse is asked for again, and a whole reply needs no finish_reason", async () => {
  await using w = world();
  const failed = {
    message: "Failed to call a function.",
    type: "invalid_request_error",
    code: "tool_use_failed",
  };
  const faults = [
    () => choice({ content: "Let me" }, "function_call_filter: MALFORMED_FUNCTION_CALL"),
    () => eventStream([{ choices: [{ delta: { role: "assistant" } }] }, { error: failed }]),
    () => Response.json({ error: failed }, { status: 400 }),
    () => refusal(500, "error parsing tool call: raw='{', err=unexpected end of JSON input"),
  ];
  for (const fault of faults) {
    w.model(inTurn(fault(), choice({ content: "ok" })));
    assert.equal((await w.run("go")).output, "ok");
    w.model(fault);
    assert.match(
      (await w.run("go")).error,
      /malformed Tool call \(.*(MALFORMED|Failed to call|error parsing)/,
    );
  }
});

Deno.test("a reply is done at its last word, though its stream stays open", async () => {
  await using w = world();
  const lastWords = {
    chat: [{
      choices: [{ delta: { content: "ok" }, finish_reason: "stop" }],
      usage: { prompt_tokens: 9 },
    }],
    responses: [{
      type: "response.completed",
      response: { output: [{ type: "message", content: [{ text: "ok" }] }] },
    }],
    anthropic: [{ type: "message_start", message: { content: [{ type: "text", text: "ok" }] } }, {
      type: "message_stop",
    }],
  };
  async function* forever(api) {
    yield eventText(lastWords[api]);
    while (true) yield await new Promise((resolve) => setTimeout(resolve, 20, ": alive\n\n"));
  }
  await using _ = strictIn(
    w,
    ({ api }) =>
      new Response(ReadableStream.from(forever(api)).pipeThrough(new TextEncoderStream())),
  );
  for (const api of APIS) assert.equal((await w.run("go", { model: NAMES[api] })).output, "ok");
});

Deno.test("every turn goes back with its reasoning_content, and with none where that is refused", async () => {
  await using w = world();
  await using deepseek = strictIn(w, [call("now"), "one", "two"]);
  const done = await w.run("go", { model: "deepseek-v4" });
  assert.equal((await w.resume(done.run, { message: "more" })).output, "two");
  assert.deepEqual(deepseek.refusals, []);
  assert.equal(deepseek.requests[2].body.messages[4].reasoning_content, "Thought 2.");

  w.model(({ messages }) =>
    messages.some((message) => "reasoning_content" in message)
      ? refusal(400, "property 'reasoning_content' is unsupported")
      : choice({ content: `${messages.length}`, reasoning_content: "hm" }, "stop")
  );
  assert.equal((await w.resume((await w.run("go")).run, { message: "more" })).output, "4");
});

Deno.test("Mistral takes a follow-up right after a result, and the ids of another provider", async () => {
  for (const name of ["mistral-large", "some-alias"]) {
    await using w = world();
    w.model([call("now")]);
    const stopped = await w.run("go", { rules: { budget: { llmCalls: 1 } } });
    w.model(({ messages }) => {
      if (messages.some(({ role }, i) => role === "user" && messages[i - 1].role === "tool")) {
        return refusal(400, "Unexpected role 'user' after role 'tool'");
      }
      const id = messages[3].tool_call_id;
      if (/^[a-zA-Z0-9]{9}$/.test(id) && id === messages[2].tool_calls[0].id) {
        return messages.at(-1).content;
      }
      return refusal(400, `Tool call id was ${id} but must be a-z, A-Z, 0-9, with a length of 9.`);
    });
    const options = { model: name, message: "more", rules: { budget: { llmCalls: 5 } } };
    assert.equal((await w.resume(stopped.run, options)).output, "more");
  }
});

Deno.test("a Tool whose schema has alternatives at the top can be called on every API", async () => {
  const find = defineSyscall({
    name: "find",
    description: "Finds.",
    input: z.union([z.object({ id: z.number() }), z.object({ $filter: z.string() })]),
    inputSchema: {
      anyOf: [{ $ref: "#/$defs/byId" }, {
        properties: { $filter: { type: "string" } },
        required: ["$filter"],
      }],
      $defs: {
        byId: { properties: { id: { type: "number" }, tags: { type: "array" } }, required: ["id"] },
      },
    },
    perform: (args) => args,
  });
  await using w = world({}, { syscalls: [find] });
  for (const api of APIS) {
    await using model = strictIn(w, [call("find", { id: 3 }), "ok"]);
    await w.run("go", { model: NAMES[api], rules: { allow: { tool: ["find"] } } });
    assert.deepEqual([model.refusals, model.requests[1]?.results], [[], ['{"id":3}']]);
    assert.match(model.requests[0].text, /\{id\} or \{\$filter\}.*"id":\{"type":"number"\}/);
  }
});

Deno.test("a delay that is only in the body is waited for, and so is a server that is loading", async () => {
  await using w = world();
  const details = [{ "@type": "type.googleapis.com/google.rpc.RetryInfo", retryDelay: "0.01s" }];
  const limited = () =>
    Response.json([{ error: { code: 429, message: "Quota exceeded.", details } }], { status: 429 });
  const loading = () => refusal(503, "Loading model. Try again in 5ms.");
  w.model(
    inTurn(
      ...Array.from({ length: 6 }, limited),
      "one",
      ...Array.from({ length: 20 }, loading),
      "two",
    ),
  );
  assert.deepEqual([(await w.run("go")).output, (await w.run("go")).output], ["one", "two"]);
  const waits = [[limited(), 10], [refusal(429, "Please try again in 1m2.5s."), 62_500], [
    refusal(429, "Retry after 3 seconds"),
    3000,
  ]];
  for (const [response, ms] of waits) {
    assert.equal(failureOf(new Refusal(response, await response.text())).waitMs, ms);
  }
});

Deno.test("an overflow is told from other refusals, and gives up its limits", () => {
  const read = (status, message, more) =>
    failureOf(
      new Refusal(new Response(null, { status }), JSON.stringify({ error: { message, ...more } })),
    );
  const grown = { request: 300_000, history: 280_000, accepted: 250_000 };
  const overflows = [
    [400, "prompt is too long: 210000 tokens > 200000 maximum", 200_000],
    [400, "input length and `max_tokens` exceed context limit: 190000 + 32000 > 200000", 200_000],
    [
      400,
      "This model's maximum context length is 8192 tokens. You requested 9000 (500 in the functions).",
      8192,
    ],
    [400, "Range of input length should be [1, 30720]", 30_720],
    [
      400,
      "The input token count (1196265) exceeds the maximum number of tokens allowed (1048575).",
      1_048_575,
    ],
    [500, "the request exceeds the available context size (4096 tokens), try increasing it", 4096],
    [429, "Request too large for gpt on tokens per min (TPM): Limit 30000, Requested 45000."],
    [429, "This request would exceed the rate limit of 30,000 input tokens per minute."],
    [
      429,
      "It would exceed the rate limit for your organization (a1) of 30,000 input tokens per minute.",
    ],
    [422, "`inputs` tokens + `max_new_tokens` must be <= 8193. Given: 70000 `inputs` tokens", 8193],
    [400, "Messages and tools take 75000 tokens, which is not supported."],
    [400, "请求体超出限制"],
    [422, "Unprocessable"],
  ];
  for (const [status, message, context] of overflows) {
    assert.deepEqual(
      [!!overflowIn(read(status, message), grown), contextIn(read(status, message))],
      [
        true,
        context,
      ],
      message,
    );
  }
  const others = [
    [
      400,
      "Invalid 'tools': array too long. Expected an array with maximum length 128, but got 129.",
    ],
    [400, "'tools' : maximum number of items is 128"],
    [400, "string too long", { param: "user" }],
    [400, "Your credit balance is too low."],
    [400, "The response was filtered due to the content management policy."],
    [429, "Rate limit reached on tokens per min (TPM): Limit 30000, Used 25000, Requested 8000."],
    [429, "Too many requests."],
    [500, "Internal error"],
    [401, "The token is too long"],
  ];
  for (const [status, message, more] of others) {
    assert.ok(!overflowIn(read(status, message, more), grown), message);
  }
  assert.ok(!overflowIn(read(400, "Bad Request"), { ...grown, accepted: 400_000 }));
  assert.ok(!overflowIn(read(400, "Bad Request"), { request: 9000, history: 50, accepted: 8900 }));
  const most =
    "max_tokens: 32000 > 8192, which is the maximum allowed for claude-3-5-haiku-20241022";
  assert.equal(outputLimitIn(read(400, most), 32_000), 8192);
});

Deno.test("an overflow compacts whatever its wording", async () => {
  await using w = world({ big: "word ".repeat(3000) });
  const wordings = [
    [429, "Request too large on tokens per min (TPM): Limit 15000, Requested 18000."],
    [400, "Range of input length should be [1, 15000]"],
    [400, "Fehler 7"],
  ];
  for (const [status, message] of wordings) {
    let steps = 0;
    w.model((request) => {
      if (JSON.stringify(request).length > 60_000) return refusal(status, message);
      return request.tool_choice || ++steps > 6 ? "ok" : call("read_file", { path: "big" });
    });
    assert.equal((await w.run("go")).output, "ok", message);
  }
});

Deno.test("a refusal turns off only what it is about", async () => {
  await using w = world({ big: "word ".repeat(3000), "a.png": PNG });
  const reads = { calls: [["read_file", { path: "big" }], ["read_file", { path: "a.png" }]] };
  const model = w.model(
    inTurn(
      reads,
      refusal(400, "Invalid 'tools': array too long. Expected maximum length 128."),
      "ok",
    ),
  );
  const stopped = await w.run("go");
  assert.match(stopped.error, /array too long.*\n.*fewer Tools/);
  await w.resume(stopped.run);
  assert.equal(model.requests.length, 3);
  assert.deepEqual(model.requests[2].messages, model.requests[1].messages);
  assert.match(JSON.stringify(model.requests[2]), /image_url/);
});

Deno.test("an overflow that mentions images leaves them on", async () => {
  await using w = world({ big: "word ".repeat(3000), "a.png": PNG });
  const full = refusal(400, "The maximum context length is 90000 tokens (900 of image input).");
  const look = call("read_file", { path: "a.png" });
  const turns = inTurn(call("read_file", { path: "big" }), look, full, look, "ok");
  const model = w.model((request) => request.tool_choice ? "A summary." : turns());
  assert.equal((await w.run("go")).output, "ok");
  assert.match(JSON.stringify(model.requests.at(-1).messages.at(-1)), /image_url/);
});

Deno.test("read_file shows a picture on every API, and a model that takes none is told so", async () => {
  await using w = world({ "a.png": PNG });
  for (const api of APIS) {
    await using model = strictIn(w, [call("read_file", { path: "a.png" }), "ok"]);
    await w.run("go", { model: NAMES[api] });
    assert.ok(model.requests[1].text.includes(PNG.toBase64()), api);
  }
  const blind = w.model((request) => {
    if (JSON.stringify(request).includes("image_url")) {
      return refusal(500, "image input is not supported");
    }
    return results(request).length > 0 ? "ok" : call("read_file", { path: "a.png" });
  });
  assert.match(notices(await w.run("go")), /refused an image/);
  assert.match(results(blind)[0], /image is left out/);

  await using model = strictIn(w, [call("read_file", { path: "a.png" }), "ok"]);
  await w.run("go", {
    prompt: false,
    rules: { labels: [{ path: "a.png", sensitivity: "secret" }] },
  });
  assert.ok(!model.requests[1].text.includes(PNG.toBase64()));
});

Deno.test("a server that silently cuts requests to its context is named, with the setting", async () => {
  await using w = world({ a: "word ".repeat(300) });
  const run = (count) => {
    w.model(({ messages }) => {
      const tool_calls = [{ function: { name: "read_file", arguments: '{"path":"a"}' } }];
      const message = messages.length < 10 ? { tool_calls } : { content: "ok" };
      return Response.json({ choices: [{ message }], usage: { prompt_tokens: count(messages) } });
    });
    return w.run("go");
  };
  assert.match(
    notices(await run(() => 2048)),
    /about 2048 tokens.*OLLAMA_CONTEXT_LENGTH.*LIBOS_CONTEXT_TOKENS/,
  );
  assert.equal(notices(await run((messages) => 2048 + messages.length * 200)), "");
  assert.equal(notices(await run(() => 100)), "");
});

Deno.test("under a budget, a stream that breaks off is admitted and charged anew", async () => {
  await using w = world();
  w.model(inTurn(eventStream([{ choices: [{ delta: { content: "ha" } }] }]), "whole"));
  const done = await w.run("go", { rules: { budget: { tokens: 100_000 } } });
  assert.deepEqual([done.output, done.usage.llmCalls], ["whole", 2]);
});

Deno.test("a gateway's error page is told by its words", async () => {
  await using w = world();
  const page = "<!DOCTYPE html><style>p{}</style><h1>Proxy login\n required</h1>";
  w.model(() => new Response(page, { status: 403 }));
  assert.match((await w.run("go")).error, /answered 403: Proxy login required\n/);
});
