import assert from "node:assert/strict";
import { call, results, world } from "../../support/world.js";

const events = (...chunks) =>
  new Response(
    chunks.map((chunk) => `data: ${typeof chunk === "string" ? chunk : JSON.stringify(chunk)}\n\n`)
      .join(""),
  );
const delta = (fields, finish_reason) => ({ choices: [{ delta: fields, finish_reason }] });
const piece = (index, id, name, args) =>
  delta({ tool_calls: [{ index, id, function: { name, arguments: args } }] });
const inTurn = (...replies) => () => replies.shift();

/** What a strict provider demands of a history. */
function assertStrict({ messages }) {
  const ids = messages.flatMap((message, at) =>
    (message.tool_calls ?? []).map(({ id, function: called }, i) => {
      assert.equal(messages[at + 1 + i].tool_call_id, id);
      assert.match(called.name, /^[\w-]{1,64}$/);
      assert.equal(typeof JSON.parse(called.arguments), "object");
      return id;
    })
  );
  assert.equal(new Set(ids).size, messages.filter(({ role }) => role === "tool").length);
}

Deno.test("calls are put together however a provider numbers and splits them", async () => {
  const [a, b] = ['{"path":"a"}', '{"path":"b"}'];
  const ways = {
    interleaved: [
      piece(0, "x", "read_file", '{"pa'),
      piece(1, "y", "read_file", '{"path"'),
      piece(0, null, null, 'th":"a"}'),
      piece(1, null, null, ':"b"}'),
    ],
    allZero: [piece(0, "x", "read_file", a), piece(0, "y", "read_file", b)],
    unnumbered: [piece(undefined, "", "read_file", a), piece(undefined, "", "read_file", b)],
    oneId: [piece(0, "x", "read_file", a), piece(1, "x", "read_file", b)],
    repeatedName: [
      piece(1, "x", "read_file", '{"path":'),
      piece(1, "x", "read_file", '"a"}'),
      piece(2, "y", "read_", ""),
      piece(2, null, "file", b),
    ],
    objects: [piece(0, "x", "read_file", { path: "a" }), piece(1, "y", "read_file", { path: "b" })],
  };
  await using w = world({ a: "A", b: "B" });
  for (const [way, pieces] of Object.entries(ways)) {
    const model = w.model(
      inTurn(events(...pieces, "[DONE]"), events(...pieces, delta({}, "stop")), "ok"),
    );
    await w.run("go");
    assert.deepEqual(results(model), ["A", "B", "A", "B"], way);
    assertStrict(model.requests.at(-1));
  }
});

Deno.test("a call with broken or cut arguments never runs, and empty arguments are {}", async () => {
  await using w = world({ a: "" });
  const cut = events(piece(0, "x", "list_directory", ""), delta({}, "length"));
  const model = w.model(
    inTurn(
      call("write_file", '{"path":"b","content":"x'),
      cut,
      call("no such.tool", "[1]"),
      call("list_directory", ""),
      "ok",
    ),
  );
  await w.run("go", { rules: { allow: { write: ["."] } } });
  assert.deepEqual(results(model).map((text) => /^Error \((\w+)/.exec(text)?.[1] ?? text), [
    "invalid_arguments",
    "invalid_arguments",
    "not_found",
    "a",
  ]);
  assertStrict(model.requests.at(-1));
});

Deno.test("reasoning state goes back unchanged after a restart, under a prefix that never changes", async () => {
  await using w = world();
  const extra_content = { google: { thought_signature: "sig" } };
  const asks = {
    index: 0,
    id: "x",
    function: { name: "ask_human", arguments: '{"question":"?"}' },
    extra_content,
  };
  const model = w.model(
    inTurn(
      events(
        delta({ reasoning_content: "hm" }),
        delta({ reasoning_content: "m", tool_calls: [asks] }),
        "[DONE]",
      ),
      "ok",
    ),
  );
  const parked = await w.run("go");
  await w.answer(parked, { verdict: "answer", text: "yes" });
  await w.resume(parked.run);
  const [first, second] = model.requests;
  assert.equal(second.messages[2].reasoning_content, "hmm");
  assert.deepEqual(second.messages[2].tool_calls[0].extra_content, extra_content);
  assert.equal(
    JSON.stringify([second.tools, second.messages.slice(0, 2)]),
    JSON.stringify([first.tools, first.messages]),
  );
});

Deno.test("rate limits and broken streams are tried again inside one logical call", async () => {
  await using w = world();
  const limited = () =>
    Response.json({ error: { message: "slow down" } }, {
      status: 429,
      headers: { "retry-after": "0.05" },
    });
  w.model(
    inTurn(
      limited(),
      limited(),
      events(delta({ content: "ha" }), { error: { message: "overloaded" } }),
      events(delta({ content: "hal" })),
      "whole",
    ),
  );
  const done = await w.run("go");
  assert.deepEqual([done.output, done.usage.llmCalls], ["whole", 1]);
  assert.equal(
    (await w.explain(done.run))[0].notes.filter(({ topic }) => topic === "attempt").length,
    5,
  );
});

Deno.test("a quota that resets in days stops the run with the provider's reason, and it can be resumed", async () => {
  await using w = world();
  w.model(
    inTurn(
      Response.json({ detail: "quota of test-key is spent" }, {
        status: 429,
        headers: { "retry-after": "172800" },
      }),
      "later",
    ),
  );
  const stopped = await w.run("go");
  assert.match(stopped.error, /quota of \[key\] is spent/);
  assert.equal((await w.resume(stopped.run)).output, "later");
});

Deno.test("a context that the provider refuses shrinks without the model's help", async () => {
  await using w = world({ big: "word ".repeat(4000) });
  let steps = 0;
  const model = w.model((request) =>
    JSON.stringify(request).length > 60_000
      ? new Response("Request Entity Too Large", { status: 413 })
      : ++steps <= 9
      ? call("read_file", { path: "big" })
      : "ok"
  );
  assert.equal((await w.run("the goal")).output, "ok");
  assertStrict(model.requests.at(-1));
  assert.equal(model.requests.at(-1).messages[1].content, "the goal");
});

Deno.test("a spent step budget fails the run, and a larger one continues it", async () => {
  await using w = world();
  w.model([call("now"), call("now"), "ok"]);
  const stopped = await w.run("go", { rules: { budget: { llmCalls: 2 } } });
  assert.match(stopped.error, /--max-steps/);
  assert.equal((await w.resume(stopped.run, { rules: { budget: { llmCalls: 3 } } })).output, "ok");
});

Deno.test("the first request is small, has the everyday Tools, and carries AGENTS.md under the read rules", async () => {
  await using w = world({ "AGENTS.md": "Use tabs." });
  const model = w.model(["ok"]);
  await w.run("go");
  await w.run("go", { policy: { allow: { write: ["src"] } }, stream: false });
  const [open, narrow] = model.requests;
  assert.ok(JSON.stringify(open.tools).length < 7649);
  const names = ({ tools }) => tools.map((tool) => tool.function.name).join(" ");
  assert.equal(
    names(open),
    "read_file list_directory search_files write_file edit_file delete_file run_command ask_human activate_skill",
  );
  assert.equal(names(narrow), "write_file edit_file ask_human activate_skill");
  assert.match(open.messages[0].content, /Use tabs/);
  assert.doesNotMatch(narrow.messages[0].content, /Use tabs/);
});

Deno.test("a profile gets only its own key", async () => {
  let headers;
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    headers = request.headers;
    return Response.json({ choices: [{ message: { content: "ok" } }] });
  });
  await using w = world({
    "c.json": JSON.stringify({
      models: { local: { baseUrl: `http://127.0.0.1:${server.addr.port}`, model: "m" } },
    }),
  });
  w.env.OPENAI_API_KEY = "not-for-this-one";
  assert.equal(
    (await w.libos("run", "go", "--config", "c.json", "--model", "local")).stdout,
    "ok\n",
  );
  assert.equal(headers.get("authorization"), null);
});
