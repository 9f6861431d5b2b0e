import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { byGoal, call, results, world } from "../support/world.js";

const spawn = (goal, more) => call("spawn_process", { goal, wait: true, ...more });
const write = (path) => call("write_file", { path, content: "x" });

Deno.test("an agent writes and mends a Tool, delegates, is killed, resumes and commits an image that a new run boots", async () => {
  await using w = world({ "src/a": "1\n2\n3", "other/b": "1" });
  const counter = (sum) =>
    call("create_tool", {
      ...{
        name: "count",
        description: "Count lines.",
        tests: [{ args: { path: "x" }, syscalls: { read_file: { content: "a\nb" } }, expect: 2 }],
      },
      source:
        `export async function run({ path }, libos) { return (await libos.syscall("read_file", { path })).content.split("\\n").length${sum}; }`,
    });
  const count = (path) => call("count", { path });
  const kill =
    async () => (child?.kill("SIGKILL"), await child?.status, child = undefined, count("other/b"));
  const model = w.model(byGoal({
    root: [
      call("activate_skill", { name: "tools" }),
      counter(" - 1"),
      counter(""),
      count("src/a"),
      spawn("child", { allow: { read: ["src"] } }),
      call("create_checkpoint", { name: "c" }),
      call("commit_image", { name: "counter", checkpoint: "c" }),
      "done",
    ],
    child: [count("src/a"), kill, (request) => results(request).join(" | ")],
    again: [count("other/b"), count("src/a"), (request) => results(request).join(" | ")],
  }));
  let child = w.spawn(["run", "root"]);
  await child.output();
  assert.equal((await w.libos("resume", "last")).stdout, "done\n");
  const [declared, failed, mended, counted, delegated] = results(model);
  assert.match(declared, /syscall\(name: "read_file", args: \{ path: string/);
  assert.match(failed, /expected 2, but got 1/);
  assert.deepEqual([mended, counted], ["Registered count; 1 of 1 tests passed.", "3"]);
  assert.match(delegated, /3 \| Error \(denied\)/);
  w.write("p.yaml", "allow: { read: [other] }");
  assert.match(
    (await w.libos("run", "again", "--image", "counter", "--policy", "p.yaml")).stdout,
    /^1 \| Error \(denied\)/,
  );
});

Deno.test("a child with a right that its parent lacks is not started at all", async () => {
  await using w = world();
  w.model(
    byGoal({
      root: [spawn("child", { allow: { write: ["out/a", "src"] } })],
      child: [write("out/a")],
    }),
  );
  const done = await w.run("root", { rules: { allow: { write: ["out"] } } });
  assert.match(done.output, /denied.*allow write src/);
  assert.deepEqual([w.exists("out"), (await w.libos("ps", "--json")).json().length], [false, 1]);
});

Deno.test("a reply that writes and asks writes once, in a child too", async () => {
  await using w = world({ log: "." });
  const both = {
    calls: [["edit_file", { path: "log", old: ".", new: "x." }], ["ask_human", { question: "?" }]],
  };
  w.model(
    byGoal({
      root: [both, spawn("child", { allow: { read: ["log"], write: ["log"] } })],
      child: [both],
    }),
  );
  let summary = await w.run("root", { rules: { allow: { write: ["log"] } } });
  for (const text of ["one", "two"]) {
    await w.answer(summary, { verdict: "answer", text });
    summary = await w.resume(summary.run);
  }
  assert.deepEqual([w.read("log"), summary.output], ["xx.", "p2 answered:\ntwo"]);
});

Deno.test("a child's spent budget is laid to its parent's grant, and not to the run's flags", async () => {
  await using w = world();
  const model = w.model(byGoal({
    root: [
      call("spawn_process", { goal: "child", budget: { llmCalls: 1 } }),
      call("wait_process", { process: "p2" }),
      "done",
    ],
    child: [call("now"), "never"],
  }));
  await w.run("root");
  assert.match(JSON.stringify(model.requests), /a larger budget.llmCalls when it is started/);
});

Deno.test("messages, signals and revocation work between processes, and a spawn storm meets its budget", async () => {
  await using w = world();
  const signal = (name) => call("signal_process", { process: "p2", signal: name });
  const revoke = (request) =>
    call("revoke_right", { id: JSON.parse(results(request).at(-1)).rules[0].id });
  const model = w.model(byGoal({
    root: [
      call("spawn_process", { goal: "child", allow: { write: ["out"] } }),
      call("receive_message"),
      signal("pause"),
      call("list_rights"),
      revoke,
      call("send_message", { process: "p2", text: "go" }),
      signal("resume"),
      call("wait_process", { process: "p2" }),
      { calls: Array(5).fill(["spawn_process", { goal: "idle" }]) },
      call("exit_process", { answer: "bye" }),
    ],
    child: [
      write("out/1"),
      call("send_message", { process: "parent", text: "ready" }),
      call("receive_message"),
      write("out/2"),
    ],
    idle: [call("receive_message")],
  }));
  const done = await w.run("root", {
    prompt: false,
    rules: { allow: { write: ["out"] }, budget: { processes: 3 } },
  });
  assert.deepEqual([done.output, done.usage.processes, w.exists("out/1"), w.exists("out/2")], [
    "bye",
    3,
    true,
    false,
  ]);
  assert.match(JSON.stringify(model.requests), /was revoked.*processes budget has 0 left/);
});

Deno.test("an agent may ask a person for a right, but only within its ceiling", async () => {
  await using w = world();
  const ask = (path) => call("request_rights", { allow: { write: [path] }, reason: "r" });
  const model = w.model([ask("locked/x"), ask("/etc"), ask("out"), write("out/a"), "ok"]);
  const parked = await w.run("go", { rules: { deny: { write: ["locked"] } } });
  await w.answer(parked);
  assert.deepEqual([(await w.resume(parked.run)).denied, w.exists("out/a")], [2, true]);
  assert.match(results(model)[0], /beyond what this run may ask for/);
});

Deno.test("Objects have versions, links and selection, and move to and from files unseen", async () => {
  await using w = world({ ".env": "hunter2", a: "A" }, {
    config: { sinks: [{ match: "file:vault", trust: "trusted" }] },
  });
  const model = w.model([
    call("write_object", { name: "n", content: "one" }),
    call("write_object", { name: "n", content: "two", ifVersion: 0 }),
    call("write_object", { name: "n", content: "the second" }),
    call("file_to_object", { path: ".env", name: "s" }),
    call("object_to_file", { id: "s", path: "out" }),
    call("object_to_file", { id: "s", path: "vault/s" }),
    call("start_task", { tool: "read_file", args: { path: "a" } }),
    call("finish_task", { task: "p2", name: "t" }),
    call("link_objects", { id: "n", relation: "from", to: "t" }),
    call("read_object", { id: "t" }),
    call("search_objects", { query: "SECOND" }),
    call("select_objects", { ids: ["n", "s"] }),
    "ok",
  ]);
  const { run } = await w.run("go", { rules: { allow: { write: ["."] } } });
  assert.deepEqual([
    /conflict/.test(results(model)[1]),
    w.exists("out"),
    w.read("vault/s"),
    results(model)[9],
  ], [true, false, "hunter2", "A"]);
  assert.match(results(model)[10], /"version":2.*"relation":"from"/);
  assert.match(model.requests.at(-1).messages.at(-1).content, /the second/);
  assert.doesNotMatch(JSON.stringify(model.requests), /hunter2/);
  assert.deepEqual(
    (await w.explain(run)).at(-1).notes[0].detail.objects.map(({ reason }) => reason),
    ["selected", "flow_denied"],
  );
});

Deno.test("only the Host's exact word declassifies an Object", async () => {
  await using w = world({ ".env": "hunter2" });
  const read = (request) => call("read_object", { id: /obj_\w+/.exec(results(request)[0])[0] });
  const model = w.model([call("read_file", { path: ".env" }), read, "held", read, "ok"]);
  const { run } = await w.run("go");
  await w.libos("objects", "declassify", /obj_\w+/.exec(results(model)[0])[0]);
  await w.resume(run, { message: "again" });
  assert.deepEqual(results(model).map((text) => text === "hunter2"), [false, false, true]);
});

Deno.test("a shared namespace lasts across runs, under its rule", async () => {
  await using w = world();
  const policy = { allow: { memory: ["notes"] } };
  await w.call("write_memory", { namespace: "notes", name: "a", content: "kept" }, { policy });
  assert.equal(
    (await w.call("read_memory", { namespace: "notes", name: "a" }, { policy })).result.content,
    "kept",
  );
  assert.equal(
    (await w.call("search_memory", { namespace: "notes", query: "KEPT" }, { policy })).result
      .objects.length,
    1,
  );
  assert.equal(
    (await w.call("read_memory", { namespace: "notes", name: "a" }, { policy: {} })).error.code,
    "denied",
  );
});

Deno.test("a restore brings back Objects and the conversation, and nothing that was spent", async () => {
  await using w = world();
  const model = w.model(byGoal({
    root: [
      call("write_object", { name: "n", content: "old" }),
      call("create_checkpoint", { name: "c" }),
      call("write_object", { name: "n", content: "new" }),
      write("a"),
      call("diff_checkpoint", { checkpoint: "c" }),
      call("restore_checkpoint", { checkpoint: "c" }),
    ],
    "[You were restored": [write("b"), call("read_object", { id: "n" })],
  }));
  const done = await w.run("root", {
    policy: { allow: { evolve: ["*"], write: [{ match: ".", uses: 1 }] } },
  });
  assert.deepEqual([done.output, w.exists("a"), w.exists("b"), done.usage.llmCalls], [
    "old",
    true,
    false,
    9,
  ]);
  assert.match(JSON.stringify(model.requests), /version 1.*version 2/);
  const [{ id }] = (await w.libos("checkpoints", "--json")).json();
  assert.equal((await w.libos("checkpoints", "restore", id, "--json")).json().status, "paused");
});

Deno.test("an image package gets a private workspace, and none of the rights that it declares", async () => {
  await using w = world({
    "pkg/image.yaml": "name: seeded\nprompt: Be brief.\nrequires: { write: [src] }",
    "pkg/workspace/notes.txt": "seed",
    "p.yaml": "{}",
  });
  const own = ({ messages }) => /private workspace at (\S+)\./.exec(messages[0].content)[1];
  const model = w.model([
    (request) => call("read_file", { path: `${own(request)}/notes.txt` }),
    (request) => write(`${own(request)}/b`),
    write("src/a"),
    "ok",
  ]);
  await w.libos("images", "add", "pkg");
  assert.match(
    (await w.libos("run", "go", "--image", "seeded", "--policy", "p.yaml")).stderr,
    /expects rights.*allow write src/,
  );
  assert.deepEqual(results(model).map((text) => text.slice(0, 5)), ["seed", "Wrote", "Error"]);
  Deno.symlinkSync("/etc/hostname", w.path("pkg/workspace/out"));
  assert.match((await w.libos("images", "add", "pkg")).stderr, /leads out of its folder/);
  assert.equal((await w.libos("run", "go", "--image", "absent")).code, 2);
});

Deno.test("a Runtime Module adds a syscall only while its hash holds, and grants nothing", async () => {
  const source = `export default ({ defineSyscall, z }: any) => ({
    syscalls: [defineSyscall({ name: "greet", description: "", input: z.object({}), perform: () => "hello" })],
    images: [{ name: "polite", description: "" }],
  });`;
  const config = {
    modules: [{ path: "m.ts", sha256: createHash("sha256").update(source).digest("hex") }],
  };
  await using w = world({ "m.ts": source, "c.json": JSON.stringify(config) });
  const greet = (...flags) =>
    w.libos("call", "greet", "--config", "c.json", "--no-prompt", "--image", "polite", ...flags);
  assert.deepEqual([(await greet()).code, (await greet("--allow-tool", "greet")).stdout], [
    1,
    "hello\n",
  ]);
  w.write("m.ts", `${source} `);
  assert.match((await greet()).stderr, /its sha256 is/);
});
