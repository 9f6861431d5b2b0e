// What the pages on policies, labels and Skills promise, where no test of a part shows it already.
import assert from "node:assert/strict";
import { z } from "zod";
import { CallError } from "../../runtime/errors.ts";
import { defineSyscall } from "../../runtime/operation/syscall.ts";
import { byGoal, call, results, world } from "../support/world.js";

const write = (path) => call("write_file", { path, content: "x" });
const read = (path) => call("read_file", { path });
const codeOf = async (reply) => (await reply).error?.code ?? "ok";
const CLEARED = { sinks: [{ match: "llm:default", trust: "trusted", maxSensitivity: "secret" }] };

/** Fails in the way that it is told to, and otherwise returns text from outside. */
const remote = defineSyscall({
  name: "remote",
  description: "",
  input: z.object({ outcome: z.string().optional() }),
  perform({ outcome }) {
    if (outcome) throw new CallError("failed", "it broke", outcome);
    return "answer";
  },
});

Deno.test("with no policy the workspace is read, the outside is denied and the rest asks", async () => {
  await using w = world({ a: "", "../outside": "" });
  const prompt = { prompt: true };
  assert.equal(await codeOf(w.call("read_file", { path: "a" }, prompt)), "ok");
  assert.equal(await codeOf(w.call("read_file", { path: "../outside" }, prompt)), "denied");
  const status = async (policy) =>
    (await w.call("write_file", { path: "a", content: "" }, { ...prompt, policy })).summary.status;
  assert.deepEqual(
    [await status(), await status({}), await status({ otherwise: "ask" })],
    ["waiting_human", "failed", "waiting_human"],
  );
});

Deno.test("an approval is void once the rules have changed", async () => {
  await using w = world();
  const { summary } = await w.call("write_file", { path: "a", content: "" }, { prompt: true });
  await w.answer(summary);
  const again = await w.resume(summary.run, { rules: { deny: { read: ["private"] } } });
  assert.deepEqual([again.status, w.exists("a")], ["waiting_human", false]);
});

Deno.test("each term of a rule or a policy binds a call", async () => {
  await using w = world({ a: "old", "t/b": "" });
  const attempt = (policy, path = "a") =>
    codeOf(w.call("write_file", { path, content: "old" }, { policy }));
  const allow = { write: ["."] };
  assert.equal(await attempt({ allow }), "ok");
  assert.equal(await attempt({ allow, expires: "2020-01-01" }), "denied");
  assert.equal(
    await attempt({ allow: { write: [{ match: "a", expires: "2020-01-01" }] } }),
    "denied",
  );
  assert.equal(await attempt({ allow, effects: [] }), "denied");
  assert.equal(await attempt({ allow, effects: ["read"] }), "denied");
  assert.equal(await attempt({ allow, effects: ["write_file"] }), "ok");
  const literal = { allow: { write: [{ match: "*", literal: true }] } };
  assert.deepEqual([await attempt(literal), await attempt(literal, "*")], ["denied", "ok"]);
  const edit = { path: "a", old: "old", new: "" };
  assert.equal(await codeOf(w.call("edit_file", edit, { policy: { allow } })), "denied");
  const labels = [{ path: "t", tenant: "beta" }];
  const policy = { allow: { read: ["."] }, labels, receive: { tenants: ["acme"] } };
  assert.equal(await codeOf(w.call("read_file", { path: "t/b" }, { policy })), "flow_denied");
});

Deno.test("a use comes back only if its call never started", async () => {
  await using w = world({}, { syscalls: [remote] });
  const outcomes = ["not_started", "failed", undefined];
  const model = w.model([...outcomes.map((outcome) => call("remote", { outcome })), "ok"]);
  await w.run("go", { policy: { allow: { tool: [{ match: "remote", uses: 1 }] } } });
  [/broke/, /broke/, /used up/].forEach((told, i) => assert.match(results(model)[i], told));
});

Deno.test("a floor on integrity stops an agent once it has read from outside, and a spent call budget fails only calls", async () => {
  await using w = world({}, { syscalls: [remote] });
  const model = w.model([
    write("a"),
    call("remote"),
    write("b"),
    call("remote"),
    call("remote"),
    "ok",
  ]);
  const allow = { tool: ["remote"], write: [{ match: ".", minIntegrity: "unknown" }] };
  const { status } = await w.run("go", { policy: { allow, budget: { toolCalls: 3 } } });
  assert.deepEqual([status, w.exists("a"), w.exists("b")], ["succeeded", true, false]);
  assert.match(results(model)[2], /integrity/);
  assert.match(results(model)[4], /toolCalls budget/);
});

Deno.test("a withheld result looks the same whatever its size, and whether or not the call worked", async () => {
  await using w = world({
    "s/short": "a",
    "s/long": "a".repeat(9000),
    "s/bad": Uint8Array.of(0, 0, 1),
  });
  const model = w.model([read("s/short"), read("s/long"), read("s/bad"), "ok"]);
  await w.run("go", { rules: { labels: [{ path: "s", sensitivity: "secret" }] } });
  const told = new Set(results(model).map((text) => text.replace(/obj_\w+/, "")));
  assert.equal(told.size, 1);
  assert.match([...told][0], /withheld/);
});

Deno.test("only a label on the very file lowers a secret name: not one on its folder, nor on a link to it", async () => {
  await using w = world({ "t/.env": "hunter2", data: "hunter2" });
  Deno.symlinkSync("t/.env", w.path("fixture"));
  Deno.symlinkSync("data", w.path("shortcut"));
  const isShown = async (path, label) => {
    const model = w.model([read(path), "ok"]);
    await w.run("go", { rules: { labels: [label] } });
    return results(model)[0] === "hunter2";
  };
  assert.equal(await isShown("t/.env", { path: "t/.env", sensitivity: "normal" }), true);
  assert.equal(await isShown("t/.env", { path: "t", sensitivity: "normal" }), false);
  assert.equal(await isShown("t/.env", { path: "fixture", sensitivity: "normal" }), false);
  const vouched = { path: "shortcut", sensitivity: "secret", trust: "verified" };
  assert.equal(await isShown("data", vouched), false);
});

Deno.test("a label passes to a child, a message and a written file, and outlasts a restore and a restart", async () => {
  const sinks = [...CLEARED.sinks, {
    match: "file:out",
    trust: "trusted",
    maxSensitivity: "secret",
  }];
  await using w = world({ ".env": "hunter2" }, { config: { sinks } });
  const model = w.model(byGoal({
    go: [
      call("create_checkpoint", { name: "clean" }),
      call("spawn_process", { goal: "listen", allow: { write: ["."] } }),
      read(".env"),
      call("send_message", { process: "p2", text: "hi" }),
      call("wait_process", { process: "p2" }),
      call("spawn_process", { goal: "child", allow: { write: ["."] }, wait: true }),
      write("out"),
    ],
    listen: [call("receive_message"), write("by-message")],
    child: [write("by-child")],
  }));
  const options = { prompt: false, rules: { allow: { write: ["."] } } };
  const { run } = await w.run("go", options);
  for (const text of results(model).slice(4, 6)) assert.match(text, /flow_denied/);

  const turns = [call("restore_checkpoint", { checkpoint: "clean" }), write("restored"), "ok"];
  const later = w.model(() => turns.shift());
  w.hostOptions.config = { sinks };
  await w.libos(
    "sinks",
    "pin",
    "llm:default",
    "--config",
    w.write("../c.json", JSON.stringify({ sinks })),
  );
  await w.resume(run, { message: "more" });
  assert.match(results(later).at(-1), /flow_denied/);
  assert.deepEqual([...Deno.readDirSync(w.workspace)].map(({ name }) => name).sort(), [
    ".env",
    "out",
  ]);
  assert.match((await w.libos("labels", "show", "out")).stdout, /^secret/);
  await w.libos("labels", "clear", "out");
  assert.match((await w.libos("labels", "show", "out")).stdout, /^normal/);
});

Deno.test("a child reads only the Objects that it was handed", async () => {
  await using w = world();
  const idIn = (request) => /obj_\w+/.exec(JSON.stringify(request.messages))[0];
  const spawn = (handed) => (request) =>
    call("spawn_process", {
      goal: `child ${idIn(request)}`,
      objects: handed ? [idIn(request)] : [],
      wait: true,
    });
  const model = w.model(byGoal({
    go: [call("write_object", { content: "the plan" }), spawn(false), spawn(true)],
    child: [(request) => call("read_object", { id: idIn(request) })],
  }));
  await w.run("go");
  assert.deepEqual(results(model).slice(1).map((text) => text.includes("the plan")), [false, true]);
});

Deno.test("a workspace cannot replace the user's Skill, nor an agent the user's image", async () => {
  const skill = (body) => `---\ndescription: d\n---\n${body}`;
  await using w = world({
    "../home/.agents/skills/pdf/SKILL.md": skill("mine"),
    ".claude/skills/pdf/SKILL.md": skill("planted"),
    ".claude/skills/git/SKILL.md": skill("planted"),
    "../i/image.yaml": "name: mine",
  });
  for (const name of ["pdf", "git"]) {
    assert.doesNotMatch((await w.call("activate_skill", { name })).result.instructions, /planted/);
  }
  await w.libos("images", "add", "../i");
  for (const name of ["mine", "review"]) {
    assert.equal(await codeOf(w.call("commit_image", { name })), "conflict");
  }
});

Deno.test("each way of growing is closed by its evolve rule", async () => {
  await using w = world({ "../home/.agents/skills/pdf/SKILL.md": "---\ndescription: d\n---\n" });
  const calls = {
    tools: ["create_tool", { name: "t", description: "d", source: "export const run = () => 1;" }],
    skills: ["activate_skill", { name: "pdf" }],
    processes: ["start_task", { tool: "now" }],
    checkpoints: ["create_checkpoint", {}],
    images: ["commit_image", { name: "i" }],
  };
  for (const [way, [tool, args]] of Object.entries(calls)) {
    const { error } = await w.call(tool, args, { rules: { deny: { evolve: [way] } } });
    assert.match(error.message, new RegExp(`deny evolve ${way}`));
  }
});

Deno.test("an agent cannot ask for the outside, or for what a restriction covers", async () => {
  await using w = world();
  const rules = { deny: { write: ["db"] }, ask: { run: ["rm *"] } };
  const status = async (allow, more = { rules }) =>
    (await w.call("request_rights", { allow, reason: "" }, { prompt: true, ...more })).summary
      .status;
  assert.equal(await status({ write: ["src"] }), "waiting_human");
  for (const allow of [{ read: ["/etc"] }, { write: ["db/a"] }, { run: ["rm a"] }]) {
    assert.equal(await status(allow), "failed", JSON.stringify(allow));
  }
  assert.equal(await status({ write: ["src"] }, { policy: {} }), "failed");
});

Deno.test("a release that is not used within an hour is asked for again", async () => {
  const sinks = [{ match: "llm:default", trust: "conditional", maxSensitivity: "secret" }];
  await using w = world({ ".env": "hunter2" }, { config: { sinks } });
  const model = w.model([read(".env"), "ok"]);
  const parked = await w.run("go");
  await w.answer(parked);
  const { now } = Date;
  Date.now = () => now() + 61 * 60_000;
  const late = await w.resume(parked.run).finally(() => Date.now = now);
  assert.deepEqual([late.status, late.requests[0].kind], ["waiting_human", "release"]);
  assert.doesNotMatch(JSON.stringify(model.requests), /hunter2/);
});

Deno.test("a child ends with its parent, and a namespace keeps the last ten versions", async () => {
  await using w = world();
  const note = { namespace: "notes", name: "a" };
  const writes = Array.from(
    { length: 11 },
    (_, i) => ["write_memory", { ...note, content: `v${i + 1}` }],
  );
  const model = w.model(byGoal({
    go: [
      call("spawn_process", { goal: "child" }),
      { calls: writes },
      { calls: [1, 2].map((version) => ["read_memory", { ...note, version }]) },
    ],
    child: [call("receive_message")],
  }));
  const { status, output } = await w.run("go", { rules: { allow: { memory: ["notes"] } } });
  assert.deepEqual([status, output], ["succeeded", "v2"]);
  assert.match(JSON.stringify(model.requests), /no notes\/a at version 1/);
  const listed = (await w.libos("ps", "--json")).json();
  assert.deepEqual(listed.map(({ status }) => status), ["exited", "exited"]);
});

Deno.test("write_file keeps a code page, and says so when the new text needs UTF-8", async () => {
  await using w = world({ a: Uint8Array.of(0x63, 0x61, 0x66, 0xe9, 0x21) });
  const save = async (content) =>
    (await w.call("write_file", { path: "a", content }, { rules: { allow: { write: ["a"] } } }))
      .result;
  assert.deepEqual(await save("thé vert"), { path: "a", bytes: 8 });
  assert.deepEqual((await save("茶")).remarks, ["It was in windows-1252, and is now in UTF-8."]);
});
