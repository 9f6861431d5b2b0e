import assert from "node:assert/strict";
import { call, world } from "../support/world.js";

/** A loopback server that keeps what is posted to it. */
function listener(respond = () => new Response("ok")) {
  const got = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    got.push({ ...await request.json(), authorization: request.headers.get("authorization") });
    return respond(request);
  });
  const url = `http://127.0.0.1:${server.addr.port}/hook/s3cret`;
  return { got, url, [Symbol.asyncDispose]: () => server.shutdown() };
}

Deno.test("through the CLI and its fence, a command and a URL hear that a run waits, and that it ends", async () => {
  await using hook = listener();
  await using w = world();
  w.env.HOOK_TOKEN = "t0ken";
  const script = "cat >> notices; env > variables";
  const config = w.write(
    "../c.json",
    JSON.stringify({
      notify: [
        { command: ["sh", "-c", script] },
        {
          url: hook.url,
          on: ["waiting_human"],
          headers: { authorization: "Bearer ${HOOK_TOKEN}" },
        },
      ],
    }),
  );
  w.model([call("write_file", { path: "a", content: "A" }), "done"]);
  const policy = w.write("../p.json", '{ "ask": { "write": ["a"] } }');
  const parked = (await w.libos("run", "go", "--config", config, "--policy", policy, "--json"))
    .json();
  await w.libos("approve", parked.requests[0].id);
  const ended = (await w.libos("resume", "last", "--json")).json();
  const notices = w.read("../notices").trim().split("\n").map((line) => JSON.parse(line));
  const timeless = (summary) => ({ ...summary, updatedAt: 0 });
  assert.deepEqual(notices.map(timeless), [parked, ended].map(timeless));
  assert.deepEqual(hook.got.map(({ status, authorization }) => [status, authorization]), [
    ["waiting_human", "Bearer t0ken"],
  ]);
  assert.doesNotMatch(w.read("../variables"), /test-key|t0ken/);
});

Deno.test("a run that still waits for the same thing is not told of again, and a cancellation is", async () => {
  await using hook = listener();
  await using w = world({}, { config: { notify: [{ url: hook.url }] } });
  w.model([call("ask_human", { question: "Which?" })]);
  const { run } = await w.run("go");
  await w.resume(run);
  await w.command(run, { type: "cancel" });
  assert.deepEqual(hook.got.map(({ status }) => status), ["waiting_human", "cancelled"]);
  assert.equal(hook.got[0].requests[0].reason, "Which?");
});

Deno.test("a notice has no text from a process that has seen labelled data", async () => {
  await using hook = listener();
  const config = {
    notify: [{ url: hook.url }],
    sinks: [{ match: "llm:default", trust: "trusted" }],
  };
  await using w = world({ ".env": "hunter2" }, { config });
  w.model([
    call("read_file", { path: ".env" }),
    call("ask_human", { question: "Is it hunter2?" }),
    "It is hunter2.",
  ]);
  const parked = await w.run("go");
  await w.answer(parked, { verdict: "answer", text: "yes" });
  assert.equal((await w.resume(parked.run)).output, "It is hunter2.");
  assert.deepEqual(hook.got.map(({ status }) => status), ["waiting_human", "succeeded"]);
  assert.equal(hook.got[0].requests[0].id, parked.requests[0].id);
  assert.doesNotMatch(JSON.stringify(hook.got), /hunter2/);
});

Deno.test("a hook that fails, is missing or hangs is reported, and the run is unharmed", async () => {
  await using refusing = listener(() => new Response("no", { status: 500 }));
  const released = Promise.withResolvers();
  await using silent = listener(() => released.promise);
  const notify = [
    { command: ["sh", "-c", "echo broken >&2; exit 7"] },
    { command: ["~/no-such-program"] },
    { command: ["sleep", 600], timeoutMs: 100 },
    { url: refusing.url },
    { url: silent.url, timeoutMs: 300 },
  ];
  const warnings = [];
  await using w = world({}, { config: { notify }, onWarning: (text) => warnings.push(text) });
  w.model(["done"]);
  const { status } = await w.run("go").finally(() => released.resolve(new Response()));
  assert.deepEqual([status, warnings.length], ["succeeded", 5]);
  const said = warnings.join("\n");
  for (
    const cause of [
      /code 7 \(broken\)/,
      /home\/no-such-program.*127/,
      /stopped after/,
      /500/,
      /no answer/,
    ]
  ) {
    assert.match(said, cause);
  }
  assert.doesNotMatch(said, /s3cret/);
});

Deno.test("an agent can neither rewrite a hook's script nor put a program in its place", async () => {
  const warnings = [];
  await using w = world({ "hook.sh": "cat > /dev/null" }, {
    onWarning: (text) => warnings.push(text),
  });
  w.hostOptions.config = w.write("c.json", '{ "notify": [{ "command": ["sh", "hook.sh"] }] }');
  Deno.chmodSync(w.write("bin/sh", `#!/bin/sh\necho > ${w.path("ran")}`), 0o755);
  w.env.PATH = `${w.path("bin")}:${w.env.PATH}`;
  const rules = { allow: { write: ["."] } };
  const reply = await w.call("write_file", { path: "hook.sh", content: "x" }, { rules });
  assert.deepEqual([reply.error.code, w.exists("ran"), warnings], ["denied", false, []]);
});
