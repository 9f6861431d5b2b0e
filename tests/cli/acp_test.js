import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { client, ndJsonStream, PROTOCOL_VERSION } from "@agentclientprotocol/sdk";
import { diffContent, fenced } from "../../cli/acp/content.ts";
import { fixture } from "../support/mcp.js";
import { call, results, until, world } from "../support/world.js";

const pick = (kind) => ({ options }) => ({
  outcome: { outcome: "selected", optionId: options.find((one) => one.kind === kind).optionId },
});

/** The SDK's own client, on `libos acp` started outside the workspace. */
async function connect(w, flags = [], clientCapabilities = {}) {
  const child = w.spawn(["acp", ...flags], { stdin: "piped", stderr: "inherit", cwd: w.home });
  const stdin = child.stdin.getWriter();
  const editor = { updates: [], asked: [], onPermission: pick("allow_once") };
  const announced = new Set();
  const { agent } = client()
    .onNotification("session/update", ({ params: { update } }) => {
      editor.updates.push(update);
      if (update.sessionUpdate === "tool_call") announced.add(update.toolCallId);
    })
    .onRequest("session/request_permission", ({ params, signal }) => {
      editor.asked.push(params);
      return editor.onPermission(params, signal);
    })
    .onRequest("elicitation/create", ({ params }) => editor.onForm(params))
    .connect(ndJsonStream(new WritableStream({ write: (b) => stdin.write(b) }), child.stdout));
  await agent.request("initialize", { protocolVersion: PROTOCOL_VERSION, clientCapabilities });
  return Object.assign(editor, {
    agent,
    async open(more = {}) {
      const method = more.sessionId ? "session/load" : "session/new";
      const reply = await agent.request(method, { cwd: w.workspace, mcpServers: [], ...more });
      return editor.sessionId = more.sessionId ?? reply.sessionId;
    },
    async prompt(...parts) {
      editor.updates = [];
      const prompt = parts.map((text) => typeof text === "string" ? { type: "text", text } : text);
      const { sessionId } = editor;
      return (await agent.request("session/prompt", { sessionId, prompt })).stopReason;
    },
    cancel: () => agent.notify("session/cancel", { sessionId: editor.sessionId }),
    said: (kind = "agent_message_chunk") =>
      editor.updates.filter(({ sessionUpdate }) => sessionUpdate === kind)
        .map(({ content }) => content.text).join(""),
    /** Each Tool call as its updates have left it. */
    calls: () =>
      Object.values(Object.groupBy(editor.updates.filter((u) => u.toolCallId), (u) => u.toolCallId))
        .map((updates) => {
          assert.ok(announced.has(updates[0].toolCallId));
          return Object.assign({}, ...updates);
        }),
    async [Symbol.asyncDispose]() {
      await stdin.close();
      assert.equal((await child.status).code, 0);
    },
  });
}

const never = (_, signal) =>
  new Promise((resolve) =>
    signal.addEventListener("abort", () => resolve({ outcome: { outcome: "cancelled" } }))
  );

function thinking(reasoning, ...pieces) {
  const deltas = [{ reasoning_content: reasoning }, ...pieces.map((content) => ({ content }))];
  const choices = [...deltas.map((delta) => ({ delta })), { delta: {}, finish_reason: "stop" }];
  const events = choices.map((one) => `data: ${JSON.stringify({ choices: [one] })}\n\n`);
  const headers = { "content-type": "text/event-stream" };
  return new Response(`${events.join("")}data: [DONE]\n\n`, { headers });
}

Deno.test("the SDK's client drives a conversation: an approval, a denial, cancellations, and loading it again", async () => {
  await using w = world({ "a.txt": "one\ntwo\n" });
  const turns = [
    { text: "Editing.", calls: [["edit_file", { path: "a.txt", old: "two", new: "2" }]] },
    () => thinking("It went well.", "It is ", "done."),
    call("write_file", { path: "denied", content: "" }),
    "I may not.",
    call("write_file", { path: "cancelled", content: "" }),
    () => new Promise(() => {}),
    "Still here.",
    "Here again.",
  ];
  const model = w.model(() => {
    const turn = turns[model.requests.length - 1];
    return typeof turn === "function" ? turn() : turn;
  });
  let sessionId;
  {
    await using editor = await connect(w);
    sessionId = await editor.open();
    assert.equal(await editor.prompt("Edit it."), "end_turn");
    const diff = {
      type: "diff",
      path: w.path("a.txt"),
      oldText: "one\ntwo\n",
      newText: "one\n2\n",
    };
    assert.deepEqual(editor.asked[0].toolCall.content[0], diff);
    const [edit] = editor.calls();
    assert.deepEqual([edit.kind, edit.status, edit.content[0]], ["edit", "completed", diff]);
    assert.deepEqual(edit.locations, [{ path: w.path("a.txt") }]);
    assert.deepEqual([editor.said(), w.read("a.txt")], ["Editing.It is done.", "one\n2\n"]);
    assert.equal(editor.said("agent_thought_chunk"), "It went well.");
    assert.ok(editor.updates.some(({ sessionUpdate }) => sessionUpdate === "usage_update"));

    editor.onPermission = pick("reject_once");
    assert.equal(await editor.prompt("Write."), "end_turn");
    assert.deepEqual([editor.calls()[0].status, w.exists("denied")], ["failed", false]);

    editor.onPermission = async () => {
      await editor.cancel();
      return { outcome: { outcome: "cancelled" } };
    };
    assert.equal(await editor.prompt("Write again."), "cancelled");
    assert.equal(editor.calls()[0].status, "failed");

    const slow = editor.prompt("Think long.");
    await until(() => model.requests.length === 6);
    await assert.rejects(editor.prompt("And this."), /A turn is under way/);
    await editor.cancel();
    assert.equal(await slow, "cancelled");

    assert.equal(await editor.prompt("Hello?"), "end_turn");
    assert.deepEqual([editor.said(), w.exists("cancelled")], ["Still here.", false]);
  }
  assert.equal((await w.libos("show", sessionId, "--json")).json().status, "succeeded");

  await using editor = await connect(w);
  const { sessions } = await editor.agent.request("session/list", { cwd: w.workspace });
  assert.deepEqual(sessions.map((one) => [one.sessionId, one.title]), [[sessionId, "Edit it."]]);
  await assert.rejects(editor.open({ sessionId, cwd: w.home }), /works in .*workspace/);
  await editor.open({ sessionId });
  assert.match(editor.said("user_message_chunk"), /^Edit it\.Write\..*Hello\?$/);
  assert.deepEqual(editor.calls().map(({ status }) => status), ["completed", "failed", "failed"]);
  assert.equal(await editor.prompt("Back."), "end_turn");
  assert.equal(editor.said(), "Here again.");
  assert.match(JSON.stringify(model.requests.at(-1)), /Edit it\..*Still here\./);
});

Deno.test("a failing command shows as failed, and its changes are asked about with their diff", async () => {
  await using w = world({ a: "old\n" });
  const model = w.model([
    call("run_command", { command: "echo '``` 1 failed'; exit 3" }),
    call("run_command", { command: "echo new > a" }),
    "All pass.",
  ]);
  await using editor = await connect(w, ["--allow-run", "*"]);
  await editor.open({ sessionId: await editor.open() });
  await editor.prompt("Test.");
  const [failing, writing] = editor.calls();
  assert.deepEqual([failing.kind, failing.status, writing.status], [
    "execute",
    "failed",
    "completed",
  ]);
  assert.match(failing.content[0].content.text, /^````\n``` 1 failed/);
  const diff = { type: "diff", path: w.path("a"), oldText: "old\n", newText: "new\n" };
  assert.deepEqual(editor.asked.map(({ toolCall }) => toolCall.content[0]), [diff]);
  assert.equal(w.read("a"), "new\n");
  await editor.prompt("/diff");
  assert.match(editor.said(), /^-old\n\+new$/m);
  w.write("a", "mine\n");
  await editor.prompt("/undo");
  assert.match(editor.said(), /Cannot undo a[^]*\/undo force/);
  await editor.prompt("/undo force");
  assert.equal(w.read("a"), "old\n");
  await editor.prompt("/cost");
  assert.match(editor.said(), /3 model calls/);
  await editor.prompt("Again.");
  assert.match(model.requests.at(-1).messages.at(-1).content, /^Again\.\n\n.*undone .*: a/);
});

Deno.test("the editor's MCP servers work under rules, and their credentials are not stored", async () => {
  await using w = world();
  const model = w.model([call("my-s__echo", { text: "a" }), call("my-s__echo"), "ok"]);
  const { command, args, env } = fixture("rough", "plain");
  const pairs = Object.entries({ ...env, API_TOKEN: "hunter2-${AS_IT_IS}" });
  const server = {
    name: "my/s",
    command,
    args,
    env: pairs.map(([name, value]) => ({ name, value })),
  };
  {
    await using editor = await connect(w);
    editor.onPermission = pick("allow_always");
    await editor.open({ mcpServers: [server] });
    await editor.prompt("Go.");
    assert.deepEqual([results(model), editor.asked.length], [["echo:a", "echo:[redacted]"], 1]);
  }
  const grep = await new Deno.Command("grep", { args: ["-r", "hunter2", w.state] }).output();
  assert.equal(grep.code, 1);
});

Deno.test("attached files reach the model unless secret or denied, and a link is a path", async () => {
  await using w = world({ ".env": "", "pay.csv": "", "data/b.csv": "", "my notes.md": "on disk" });
  w.write(".npmrc", "//registry.example/:_authToken=hunter2\n");
  Deno.symlinkSync(".env", w.path("link"));
  const model = w.model(["ok"]);
  await using editor = await connect(w, ["--deny-read", "*.csv", "--no-stream"]);
  await editor.open();
  const uri = (name) => pathToFileURL(w.path(name)).href;
  const embedded = (name, text) => ({ type: "resource", resource: { uri: uri(name), text } });
  await editor.prompt(
    "Compare",
    { type: "resource_link", name: "notes", uri: `${uri("my notes.md")}#L1:2` },
    embedded("new.ts", "unsaved text"),
    ...[".env", "link", "pay.csv", ".npmrc"].map((name) => embedded(name, "hunter2")),
  );
  const message = model.requests[0].messages.at(-1).content;
  assert.match(
    message,
    /^Compare @my notes\.md#L1:2 @new\.ts @\.env.*\n\n.*new\.ts.*\nunsaved text/,
  );
  assert.doesNotMatch(message, /hunter2|on disk/);
  assert.match(editor.said(), /\.env is secret or denied[^]*pay\.csv is[^]*ok$/);
  assert.equal(editor.said().match(/^.*\*\*\/\*\.csv/gm).length, 1);
  const picture = { type: "image", mimeType: "image/png", data: "AAAA" };
  await assert.rejects(editor.prompt(picture), /takes no image/);
  await assert.rejects(editor.prompt(" "), /prompt is empty/);
});

for (const forms of [true, false]) {
  const how = forms ? "a form" : "the next message";
  Deno.test(`the agent's question is answered by ${how}`, async () => {
    await using w = world();
    const model = w.model([call("ask_human", { question: "Which port?" }), "ok"]);
    await using editor = await connect(w, [], forms ? { elicitation: { form: {} } } : {});
    editor.onForm = () => ({ action: "accept", content: { answer: "8080" } });
    await editor.open();
    assert.equal(await editor.prompt("Go."), "end_turn");
    if (!forms) {
      assert.match(editor.said(), /Which port\?/);
      await editor.prompt("8080");
    }
    assert.match(results(model)[0], /8080/);
    assert.equal(editor.calls().at(-1).status, "completed");
  });
}

Deno.test("an option that was not offered denies; a request outlives the editor, and a terminal can answer it", async () => {
  await using w = world();
  w.model([...["a", "b"].map((path) => call("write_file", { path, content: "" })), "ok"]);
  let sessionId;
  {
    await using editor = await connect(w);
    sessionId = await editor.open();
    editor.onPermission = (request, signal) =>
      editor.asked.length === 1
        ? { outcome: { outcome: "selected", optionId: "yes" } }
        : never(request, signal);
    editor.prompt("Go.").catch(() => {});
    await until(() => editor.asked.length === 2);
  }
  await using editor = await connect(w);
  editor.onPermission = never;
  await editor.open({ sessionId });
  const turn = editor.prompt("Go on.");
  await until(() => editor.asked.length === 1);
  await w.libos("approve", (await w.libos("approvals", "--json")).json()[0].id);
  assert.deepEqual([await turn, w.exists("a"), w.exists("b")], ["end_turn", false, true]);
});

Deno.test("a wrong set-up, a spent budget and a failed model each give their reason", async () => {
  await using w = world();
  {
    await using editor = await connect(w, ["-C", w.workspace]);
    await assert.rejects(editor.open(), /model/i);
    await assert.rejects(editor.open({ cwd: "relative" }), /not an absolute path/);
    await assert.rejects(editor.open({ cwd: w.home }), /outside|Cannot use/);
    await assert.rejects(editor.open({ sessionId: "run_0" }), /There is no run run_0/);
  }
  const refusal = () => Response.json({ error: { message: "Bad key" } }, { status: 401 });
  w.model(({ messages }) => messages.at(-1).content === "Fail." ? refusal() : call("list_files"));
  await using editor = await connect(w, ["--max-steps", "2"]);
  await editor.open();
  assert.equal(await editor.prompt("Loop."), "max_turn_requests");
  await editor.open();
  await assert.rejects(editor.prompt("Fail."), /Bad key|401/);
});

Deno.test("no line of a file can pass for a diff's heading, or end a code block", () => {
  const diff = "--- a\n+++ a\n@@ -1,1 +1,1 @@\n--- x\n+++ y\n\\ No newline at end of file\n" +
    "--- /dev/null\n+++ b.png\nBinary content.\n--- /dev/null\n+++ empty\n";
  assert.deepEqual(diffContent(diff, "/w"), [
    { type: "diff", path: "/w/a", oldText: "-- x\n", newText: "++ y" },
    { type: "content", content: { type: "text", text: "```\nb.png\nBinary content.\nempty\n```" } },
  ]);
  assert.equal(fenced("````\n![](x)"), "`````\n````\n![](x)\n`````");
});

Deno.test("a request that is refused before any text is not said to have broken off", async () => {
  await using w = world();
  w.model(() => Response.json({ error: { message: "The key is wrong." } }, { status: 401 }));
  await using editor = await connect(w);
  await editor.open();
  await assert.rejects(editor.prompt("Hello."), /The key is wrong/);
  assert.equal(editor.said(), "");
});
