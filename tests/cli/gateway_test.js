import assert from "node:assert/strict";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { joinWords } from "../../runtime/mod.ts";
import { httpMcpServer } from "../support/http-server.js";
import { fixture } from "../support/mcp.js";
import { DENO_ENV, LAUNCHER, ROOT, until, world } from "../support/world.js";

const DOT =
  "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABCAYAAAAfFcSJAAAADUlEQVR42mNk+M9QDwADhgGAWjR9awAAAABJRU5ErkJggg==";

async function connect(w, options, ...flags) {
  const client = new Client({ name: "test", version: "1" }, options);
  const server = {
    command: Deno.execPath(),
    args: [...LAUNCHER, "mcp", "serve", ...flags],
    cwd: w.workspace,
    env: { ...DENO_ENV, ...w.env },
    stderr: "ignore",
  };
  await client.connect(new StdioClientTransport(server));
  const text = async (name, args) =>
    (await client.callTool({ name, arguments: args })).content[0].text;
  return Object.assign(client, { text, [Symbol.asyncDispose]: () => client.close() });
}

Deno.test("an MCP client gets the admitted Tools, upstream ones too, with labels, the ledger and undo", async () => {
  await using w = world({
    a: "A",
    "dot.png": Uint8Array.fromBase64(DOT),
    ".env": "hunter2",
    "mcp.json": JSON.stringify({ mcpServers: { up: fixture("rough", "plain") } }),
  });
  {
    await using client = await connect(
      w,
      {},
      "--no-prompt",
      "--allow-write",
      "out",
      "--mcp-config",
      "mcp.json",
      "--allow-mcp",
      "up/echo",
    );
    const names = (await client.listTools()).tools.map(({ name }) => name);
    assert.deepEqual(
      ["read_file", "up__echo", "up__die", "run_command"].map((name) => names.includes(name)),
      [true, true, false, false],
    );
    assert.deepEqual([
      await client.text("read_file", { path: "a" }),
      await client.text("up__echo", { text: "x" }),
    ], ["A", "echo:x"]);
    const { content } = await client.callTool({
      name: "read_file",
      arguments: { path: "dot.png" },
    });
    assert.deepEqual(content[1], { type: "image", mimeType: "image/png", data: DOT });
    assert.match(await client.text("read_file", { path: ".env" }), /^The result is withheld/);
    assert.match(await client.text("write_file", { path: "a", content: "" }), /denied/);
    await client.text("write_file", { path: "out/b", content: "B" });
  }
  assert.equal(
    (await w.libos("undo", "last")).stdout,
    "Removed out/b\nCannot be undone: up__echo\n",
  );
  assert.equal((await w.libos("audit", "verify")).code, 0);
});

const FORMS = { elicitation: { form: {} } };

for (const mode of ["legacy", "auto"]) {
  Deno.test(`only a form's explicit field approves (${mode} negotiation)`, async () => {
    await using w = world();
    await using client = await connect(w, { capabilities: FORMS, versionNegotiation: { mode } });
    const answers = {
      yes: () => ({ action: "accept", content: { approve: true } }),
      no: () => ({ action: "accept", content: { approve: false } }),
      declined: () => ({ action: "decline" }),
      empty: () => ({ action: "accept", content: {} }),
      bare: () => ({ action: "accept" }),
      text: () => ({ action: "accept", content: { approve: "false" } }),
      defaults: ({ approve }) => ({ action: "accept", content: { approve: approve.default } }),
    };
    client.setRequestHandler(
      "elicitation/create",
      ({ params }) =>
        answers[/file:(\w+)/.exec(params.message)[1]](params.requestedSchema.properties),
    );
    const said = {};
    for (const path in answers) said[path] = await client.text("write_file", { path, content: "" });
    assert.deepEqual(Object.keys(answers).filter(w.exists), ["yes"]);
    assert.match(said.empty, /form did not approve it.*--no-forms/);
    assert.deepEqual((await w.libos("approvals", "--json")).json(), []);
  });
}

Deno.test("an approval in a terminal ends a call whose form is still open, and a form that fails denies", async () => {
  await using w = world();
  await using client = await connect(w, { capabilities: FORMS });
  const [shown, withdrawn] = [Promise.withResolvers(), Promise.withResolvers()];
  client.setRequestHandler("elicitation/create", ({ params }, { mcpReq }) => {
    if (params.message.includes("file:broken")) throw new Error("no screen");
    mcpReq.signal.addEventListener("abort", () => withdrawn.resolve({ action: "cancel" }));
    shown.resolve();
    return withdrawn.promise;
  });
  assert.match(await client.text("write_file", { path: "broken", content: "" }), /--no-forms/);
  const written = client.text("write_file", { path: "a", content: "" });
  await shown.promise;
  const waiting = await until(async () => {
    const requests = (await w.libos("approvals", "--json")).json();
    return requests.length > 0 && requests;
  });
  assert.equal(waiting.length, 1);
  await w.libos("approve", waiting[0].id);
  assert.equal(await written, "Wrote a.");
  await withdrawn.promise;
});

const UNASKED = {
  "a client with no forms": [{}],
  "a client that can only open links": [{ capabilities: { elicitation: { url: {} } } }],
  "--no-forms": [{ capabilities: FORMS, versionNegotiation: { mode: "auto" } }, "--no-forms"],
};
for (const [who, setUp] of Object.entries(UNASKED)) {
  Deno.test(`with ${who}, progress says how to approve, and the call waits for that`, async () => {
    await using w = world();
    await using client = await connect(w, ...setUp);
    const told = Promise.withResolvers();
    const written = client.callTool(
      { name: "write_file", arguments: { path: "a", content: "" } },
      { onprogress: told.resolve },
    );
    const [, id] = /libos approve (req_\w+)/.exec((await told.promise).message);
    assert.equal(w.exists("a"), false);
    await w.libos("approve", id);
    assert.equal((await written).content[0].text, "Wrote a.");
  });
}

Deno.test("the docs' example for Node runs", async () => {
  await using w = world();
  const [, example] = /```js\n([^]*?)```/.exec(Deno.readTextFileSync(`${ROOT}/docs/mcp.md`));
  const resolved = example.replace(/@model[^"]*/g, (name) => import.meta.resolve(name));
  const exported = Object.entries({ ...DENO_ENV, ...w.env }).map((pair) => pair.join("="));
  const line = joinWords(["env", ...exported, Deno.execPath(), ...LAUNCHER]);
  Deno.writeTextFileSync(`${w.home}/libos`, `#!/bin/sh\nexec ${line} "$@"`, { mode: 0o755 });
  const { stdout } = await new Deno.Command(Deno.execPath(), {
    args: [...LAUNCHER.slice(0, -1), w.write("example.js", resolved)],
    cwd: w.workspace,
    env: { ...DENO_ENV, PATH: `${w.home}:${w.env.PATH}` },
  }).output();
  assert.deepEqual([new TextDecoder().decode(stdout), w.read("out/a")], ["Wrote out/a.\n", "hi"]);
});

Deno.test("a release is never put to the client, and a call that it gives up is withdrawn", async () => {
  await using server = httpMcpServer({ send: () => "sent" });
  await using w = world({ "pay.txt": "hunter2" });
  const config = {
    mcpServers: { up: { url: server.url } },
    sinks: [
      { match: "mcp:client", trust: "trusted" },
      { match: "mcp:up", trust: "conditional" },
    ],
  };
  const flags = ["--config", w.write("config.json", JSON.stringify(config)), "--secret", "pay.txt"];
  await using client = await connect(w, { capabilities: FORMS }, ...flags, "--allow-mcp", "up");
  client.setRequestHandler("elicitation/create", () => assert.fail("The client was asked."));
  const logged = Promise.withResolvers();
  client.setNotificationHandler("notifications/message", logged.resolve);
  assert.equal(await client.text("read_file", { path: "pay.txt" }), "hunter2");
  const giveUp = new AbortController();
  const sent = client.callTool({ name: "up__send", arguments: {} }, { signal: giveUp.signal });
  assert.match((await logged.promise).params.data, /Waits for a release[^]*libos approve/);
  giveUp.abort();
  await assert.rejects(sent);
  await until(async () => (await w.libos("approvals", "--json")).json().length === 0);
  assert.deepEqual(server.calls, []);
});

Deno.test("an upstream server's new list of Tools reaches the client", async () => {
  const tools = {
    async *unlock() {
      tools.fresh = () => "new";
      yield* [{ method: "notifications/tools/list_changed" }, "unlocked"];
    },
  };
  await using server = httpMcpServer(tools);
  await using w = world({ "mcp.json": JSON.stringify({ up: { url: server.url } }) });
  await using client = await connect(w, {}, "--mcp-config", "mcp.json", "--allow-mcp", "up");
  const changed = Promise.withResolvers();
  client.setNotificationHandler("notifications/tools/list_changed", changed.resolve);
  await client.text("up__unlock", {});
  await changed.promise;
  assert.ok((await client.listTools()).tools.some(({ name }) => name === "up__fresh"));
});
