import assert from "node:assert/strict";
import { byGoal, call, results, world } from "../support/world.js";

const WRITE = call("write_file", { path: "a", content: "" });
const writable = { prompt: false, rules: { allow: { write: ["."], run: ["*"] } } };
const namesIn = (request) => request.tools.map((tool) => tool.function.name);

Deno.test("the review image cannot write, whatever the rules allow", async () => {
  await using w = world();
  const model = w.model([
    WRITE,
    call("run_command", { command: "touch a" }),
    call("exec_process", { image: "coding", goal: "write" }),
    call("list_directory"),
    "ok",
  ]);
  await w.run("go", { ...writable, image: "review" });
  for (const text of results(model).slice(0, 3)) assert.match(text, /no Tool/);
  assert.match(results(model)[3], /empty/);
  assert.doesNotMatch(model.requests[0].messages[0].content, /processes \(/);
});

Deno.test("an image's Tool table binds its children and its Tools' calls, outlasts an exec, and grants nothing", async () => {
  const tools = "[spawn_process, exec_process, delete_f*]";
  await using w = world({
    "../i/image.yaml": `{ name: i, tools: ${tools} }`,
    "../i/tools/save.ts":
      'export const run = (_, libos) => libos.syscall("write_file", { path: "a", content: "" });',
    b: "",
  });
  const model = w.model(byGoal({
    go: [
      call("save"),
      call("delete_file", { path: "b" }),
      call("spawn_process", { goal: "child", allow: { write: ["."] }, wait: true }),
      call("exec_process", { image: "coding", goal: "again" }),
    ],
    child: [WRITE],
    again: [WRITE],
  }));
  const { output } = await w.run("go", { ...writable, image: w.path("../i") });
  assert.deepEqual(namesIn(model.requests[0]).sort(), ["exec_process", "save", "spawn_process"]);
  const told = results(model.requests.at(-3));
  [/no Tool "write_file"/, /denied/, /no Tool "write_file"/]
    .forEach((pattern, i) => assert.match(told[i], pattern));
  assert.match(output, /no Tool "write_file"/);
  assert.deepEqual([w.exists("a"), w.exists("b")], [false, true]);
});

Deno.test("an image picks the model unless the user does, within the rules, and needs its modules", async () => {
  await using w = world({
    "../i/image.yaml": "{ name: i, model: small, context: { maxTokens: 9000, compaction: cut } }",
    "../m/image.yaml": "{ name: m, modules: [pty] }",
  });
  const model = w.model(["ok"]);
  w.hostOptions.config = { models: { small: { model: "tiny", baseUrl: model.url } } };
  const image = w.path("../i");
  const { events } = await w.run("go", { image });
  await w.run("go", { image, model: "other" });
  assert.deepEqual(model.requests.map(({ model }) => model), ["tiny", "other"]);
  assert.equal(events.find(({ type }) => type === "usage").limit, 9000);
  const denied = await w.run("go", { image, rules: { deny: { model: ["small"] } } });
  assert.deepEqual([denied.status, model.requests.length], ["failed", 2]);

  await assert.rejects(w.run("go", { image: w.path("../m") }), /needs the module pty/);
  w.hostOptions.config = { modules: [{ builtin: "pty" }] };
  assert.equal((await w.run("go", { image: w.path("../m") })).status, "succeeded");
});

Deno.test("a running child can be given a right that its parent holds, and no other", async () => {
  await using w = world();
  const give = (allow) => call("delegate_rights", { process: "p2", allow });
  const model = w.model(byGoal({
    go: [
      call("spawn_process", { goal: "child" }),
      call("receive_message"),
      give({ write: ["a"], delete: ["a"] }),
      give({ write: ["a"] }),
      call("send_message", { process: "p2", text: "now" }),
      call("wait_process", { process: "p2" }),
    ],
    child: [
      WRITE,
      (request) => call("send_message", { process: "parent", text: results(request)[0] }),
      call("receive_message"),
      WRITE,
      call("write_file", { path: "b", content: "" }),
    ],
  }));
  const { output } = await w.run("go", writable);
  assert.match(results(model)[1], /denied/);
  assert.match(results(model)[2], /does not hold "allow delete a"/);
  assert.match(output, /not given writing b/);
  assert.deepEqual([w.exists("a"), w.exists("b")], [true, false]);
  assert.match(JSON.stringify(model.requests), /Your parent has given you: allow write a/);
});

Deno.test("a denied built-in Tool is neither shown nor callable, by a child either", async () => {
  await using w = world();
  const ask = call("ask_human", { question: "which?" });
  const model = w.model(byGoal({
    go: [ask, call("spawn_process", { goal: "child", wait: true })],
    child: [ask],
  }));
  const { code } = await w.libos("run", "go", "--deny-tool", "ask_human");
  assert.equal(code, 0);
  assert.ok(model.requests.every((request) => !namesIn(request).includes("ask_human")));
  for (const text of results(model)) assert.match(text, /deny tool ask_human/);
});

Deno.test("model rules say which profiles a child may use, and none is needed while no allow names any", async () => {
  await using w = world();
  const model = w.model(byGoal({
    go: [call("spawn_process", { goal: "child", model: "big", wait: true })],
    child: ["thought"],
  }));
  w.hostOptions.config = { models: { big: { model: "huge", baseUrl: model.url } } };
  const outcome = async (rules) => (await w.run("go", { rules, prompt: false })).output;
  assert.match(await outcome({ deny: { model: ["other"] } }), /thought/);
  assert.match(await outcome({ allow: { model: ["default", "big"] } }), /thought/);
  const used = model.requests.filter(({ model }) => model === "huge").length;
  assert.match(await outcome({ deny: { model: ["big"] } }), /deny model big/);
  assert.match(await outcome({ ask: { model: ["big"] } }), /nobody can be asked/);
  assert.match(await outcome({ allow: { model: ["default"] } }), /no rule allows/);
  assert.equal(model.requests.filter(({ model }) => model === "huge").length, used);
});

Deno.test("Skill rules say which Skills are offered and load", async () => {
  const skill = "---\ndescription: helps\n---\nDo it.";
  await using w = world({ "../s/pdf/SKILL.md": skill, "../s/xls/SKILL.md": skill });
  const names = ["pdf", "xls", "memory"];
  const loaded = async (rules) => {
    const model = w.model([...names.map((name) => call("activate_skill", { name })), "ok"]);
    await w.run("go", { rules, prompt: false, skills: [w.path("../s")] });
    const prompt = model.requests[0].messages[0].content;
    const passed = names.filter((_, i) => !/denied/.test(results(model)[i]));
    return { passed, offered: names.filter((name) => new RegExp(`${name}(:| \\()`).test(prompt)) };
  };
  const both = (list) => ({ passed: list, offered: list });
  assert.deepEqual(await loaded({}), both(names));
  assert.deepEqual(await loaded({ deny: { skill: ["pdf", "memory"] } }), both(["xls"]));
  assert.deepEqual((await loaded({ allow: { skill: ["pdf"] } })).passed, ["pdf", "memory"]);
});

Deno.test("an image's mistyped names are told, and a Skill claims no Tool that the image leaves out", async () => {
  await using w = world({
    "../i/image.yaml": "{ name: i, tools: [activate_skill, read_fil, shop__a], skills: [gti] }",
    "../s/pdf/SKILL.md": "---\ndescription: d\n---\nStatus: !`git status`",
    "../s/pdf/tools/save.ts": "export const run = () => 1;",
    "../s/ship/SKILL.md": "---\ndescription: d\nmetadata:\n  disable_model_invocation: true\n---\n",
  });
  const model = w.model([...["pdf", "ship"].map((name) => call("activate_skill", { name })), "ok"]);
  const { events } = await w.run("go", { image: w.path("../i"), skills: [w.path("../s")] });
  const notices = events.filter(({ type }) => type === "notice").map(({ message }) => message);
  assert.deepEqual(notices.map((text) => /mean "(\w+)"/.exec(text)[1]), ["read_file", "git"]);
  assert.doesNotMatch(results(model)[0], /You now have/);
  assert.match(results(model).join(), /leaves out[^]*were not run[^]*only the user/);
});
