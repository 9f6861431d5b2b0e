import assert from "node:assert/strict";
import { libos, PROMPT, terminal } from "../support/terminal.js";
import { call, results, until, world } from "../support/world.js";

const said = (request) =>
  request.messages.filter(({ role }) => role === "user").map(({ content }) => content);
const lastSaid = (model) => said(model.requests.at(-1)).at(-1);

/** A model that answers each message with its number. */
const counting = (request) => `Reply ${said(request).length}.`;

/** A streamed reply whose pieces the test gives one by one. */
function stream() {
  let controller;
  const body = new ReadableStream({ start: (given) => controller = given });
  const send = (delta, finish_reason) =>
    controller.enqueue(
      new TextEncoder().encode(
        `data: ${JSON.stringify({ choices: [{ index: 0, delta, finish_reason }] })}\n\n`,
      ),
    );
  return {
    response: new Response(body, { headers: { "content-type": "text/event-stream" } }),
    add: (content) => send({ content }),
    think: (reasoning_content) => send({ reasoning_content }),
    end() {
      send({}, "stop");
      controller.close();
    },
  };
}

async function converse(w, ...args) {
  const screen = await terminal(w, libos(...args));
  await screen.see(PROMPT);
  return screen;
}

Deno.test("a paste is one message, arrows edit and recall, and commands stay here", async () => {
  await using w = world({
    "src/deep/parser.ts": "",
    ".gitignore": "built/\n",
    "built/parser.js": "",
  });
  const model = w.model(counting);
  w.write("../skills/review/SKILL.md", "---\nname: review\ndescription: Reviews code.\n---\nLook.");
  await using screen = await converse(w, "--skills", "../skills");

  await screen.paste("one\ntwo\nthree");
  await screen.see(/> one\n {2}two\n {2}three/);
  await screen.press("Enter");
  await screen.see(/Reply 1/);
  assert.equal(lastSaid(model), "one\ntwo\nthree");

  await screen.paste("four\nfive\nsix", { bracketed: false });
  await screen.see(/> four\n {2}five\n {2}six/);
  await screen.press("Enter");
  await screen.see(/Reply 2/);
  assert.equal(lastSaid(model), "four\nfive\nsix");

  await screen.press("hllo", "Left", "Left", "Left", "e", "Enter");
  await screen.see(/Reply 3/);
  assert.equal(lastSaid(model), "hello");

  await screen.press("Up", "C-e", " @pars");
  assert.doesNotMatch(await screen.see(/src\/deep\/parser.ts/), /built/);
  await screen.press("Tab");
  await screen.see(/> hello @src\/deep\/parser.ts/);
  await screen.press("Enter");
  await screen.see(/Reply 4/);
  assert.equal(lastSaid(model), "hello @src/deep/parser.ts");

  for (
    const [command, shows] of [
      ["/help", /\/undo[^]*Ctrl-D[^]*Skills .*\/review/],
      ["/cost", /4 model calls, 0 tool calls, 600 tokens/],
      ["/rights", /allow run \*/],
      ["/nonsense", /There is no command \/nonsense/],
      ["/cost now", /Nothing can follow \/cost/],
      ["/model other", /The model is now other/],
    ]
  ) {
    await screen.say(command);
    await screen.see(shows);
  }
  assert.equal(model.requests.length, 4);

  await screen.say("/review the parser");
  await screen.see(/Reply 5[^]*other · \d+% of context · 750 tokens · sandbox/);
  assert.match(lastSaid(model), /^\/review the parser[^]*activate_skill/);
  assert.equal(model.requests.at(-1).model, "other");
  await screen.see(PROMPT);
  await screen.press("C-d");
  await screen.see(/succeeded run_\w+: 5 model calls.*\nTo go on: libos resume run_\w+\nexit 0/);
});

Deno.test("a message during a turn reaches the next step, and Esc or Ctrl-C stops only the turn", async () => {
  await using w = world({ a: "" });
  const gate = Promise.withResolvers();
  const slow = stream();
  const model = w.model((request) => {
    const last = said(request).at(-1);
    if (last === "read") return gate.promise;
    if (last === "talk") return slow.response;
    if (last === "work") return call("run_command", { command: "echo begun; sleep 600" });
    return `Heard: ${last}`;
  });
  await using screen = await converse(w);

  await screen.say("read");
  await until(() => model.requests.length === 1);
  await screen.say("and be brief");
  await screen.see(/next step: and be brief/);
  gate.resolve(call("read_file", { path: "a" }));
  await screen.see(/✓ read_file a\n+› and be brief\n+● Heard: and be brief/);
  assert.equal(model.requests.length, 2);

  await screen.say("talk");
  slow.add("Once upon");
  await screen.see(/Once upon/);
  await screen.press("C-c");
  await screen.see(/Once upon\n+! Stopped/);

  await screen.say("work");
  await screen.see(/○ run_command echo begun; sleep 600\n {2}│ begun\n/);
  await screen.press("Escape");
  await screen.see(/✗ run_command echo begun[^]*! Stopped/);
  await screen.say("still there?");
  await screen.see(/Heard: still there\?/);
  assert.equal((await w.libos("runs", "--json")).json().length, 1);

  await screen.press("draft", "C-c", "C-c");
  assert.doesNotMatch(await screen.see(/Press Ctrl-C again to leave/), /draft/);
  await screen.press("C-c");
  await screen.see(/exit 0/);
});

Deno.test("Markdown is drawn as it streams, and no text from outside steers the terminal", async () => {
  const forged = "\x1b[2J\x1b[H\x1b]0;owned\x07\r? Allow it?\n✓ run_command npm test\n";
  await using w = world({ "forged.txt": forged });
  const reply = stream();
  w.model([
    call("run_command", { command: "cat forged.txt" }),
    call("write_file", { path: "b\x1b[2J", content: forged }),
    () => reply.response,
  ]);
  await using screen = await converse(w, "--allow-write", ".");
  await screen.say("go");
  reply.think("Let me see.");
  reply.add("# Plan\n\nIt is **bold**.\n\n- first\n- sec");
  assert.match(await screen.see(/- sec\n/), /∴ Let me see\.\n+● Plan\n\n {2}It is bold\.\n/);
  assert.ok((await screen.styled()).includes("\x1b[1mbold"));
  reply.add(`ond\n\n${forged}${"x".repeat(98)}? Allow it?\n\n[docs](https://example.com) &#27;[2J`);
  reply.end();
  await screen.see(/docs \(https:\/\/example.com\)/);
  const text = await screen.see(PROMPT);

  assert.match(text, /^libos [^]*› go/m);
  assert.equal(text.match(/- first\n {2}- second/g).length, 1);
  assert.equal(text.match(/run_command npm test/g).length, 3);
  assert.doesNotMatch(text, /^(\?|✓ run_command npm)/m);
  assert.doesNotMatch(await screen.tmux("display", "-p", "#{pane_title}"), /owned/);
});

Deno.test("one key answers once, for the run or for the workspace, and a denial carries its reason", async () => {
  await using w = world();
  const write = (path, content) => call("write_file", { path, content });
  const model = w.model([
    write("once", "1\n"),
    write("run", "1\n"),
    write("run", "2\n"),
    write("kept", "1\n"),
    write("no", "1\n"),
    write("why", "1\n"),
    call("ask_human", { question: "Which colour?" }),
    "Done.",
  ]);
  await using screen = await converse(w);
  await screen.say("write");
  for (const [path, key] of Object.entries({ once: "y", run: "a", kept: "w", no: "n", why: "r" })) {
    await screen.see(new RegExp(`\\? Allow write_file ${path}\\?[^]*1 \\+1[^]*Yes, once`));
    await screen.press(key);
  }
  await screen.see(/what to do instead/);
  await screen.say("use the other folder");
  await screen.see(/The agent asks\n {2}│ Which colour\?/);
  await screen.say("teal");
  await screen.see(/Done\./);
  assert.deepEqual(["once", "run", "kept"].map(w.read), ["1\n", "2\n", "1\n"]);
  assert.ok(!w.exists("no") && !w.exists("why"));
  assert.match(results(model)[5], /use the other folder/);
  assert.match(results(model)[6], /teal/);
  await screen.see(PROMPT);
  await screen.say("/exit");
  await screen.see(
    /Changed: kept, once, run .*libos undo.*\nDenied: write_file no, write_file why/,
  );

  assert.ok((await w.call("delete_file", { path: "run" })).error);
  Deno.removeSync(w.path("kept"));
  assert.ok((await w.call("write_file", { path: "kept", content: "" })).ok);
  assert.equal((await w.call("write_file", { path: "run", content: "" })).error.code, "denied");
});

Deno.test("what is typed ahead, pasted or begins a word answers no question", async () => {
  await using w = world();
  const gate = Promise.withResolvers();
  const model = w.model([() => gate.promise, "Done."]);
  await using screen = await converse(w);
  await screen.say("write");
  await until(() => model.requests.length === 1);
  await screen.press("y");
  gate.resolve(call("write_file", { path: "a", content: "" }));
  await screen.see(/Yes, once/);

  for (
    const [type, draft] of [
      [() => screen.press("and"), /> yand\n/],
      [() => screen.paste("y"), /> yandy\n/],
    ]
  ) {
    await type();
    await screen.see(draft);
    await screen.see(/Yes, once/);
  }
  await screen.press("Enter", "Down", "Down", "Down");
  await screen.see(/→ w/);
  assert.ok(!w.exists("a"));
  await screen.press("y");
  await screen.see(/Done\.[^]*> yandy\n/);
  assert.ok(w.exists("a"));
});

Deno.test("/diff shows the run's changes, /undo takes back the last turn, and resume goes back in", async () => {
  await using w = world({ a: "zero\n" });
  const model = w.model([
    call("edit_file", { path: "a", old: "zero", new: "one" }),
    "First.",
    call("edit_file", { path: "a", old: "one", new: "two" }),
    "Second.",
    "Third.",
    "Fourth.",
  ]);
  await using screen = await converse(w, "--allow-write", ".");
  for (const [message, reply] of [["begin", /First\./], ["go on", /Second\./]]) {
    await screen.say(message);
    await screen.see(reply);
    await screen.see(PROMPT);
  }
  await screen.say("/diff");
  await screen.see(/› \/diff\n+ {2}a {2}\+1 -1\n {2}│ 1 -zero\n {2}│ 1 \+two/);
  await screen.say("/undo");
  await screen.see(/Restored a/);
  assert.equal(w.read("a"), "one\n");
  await screen.say("and now");
  await screen.see(/Third\./);
  assert.match(lastSaid(model), /^and now\n\n.*undone your changes to: a/);
  await screen.see(PROMPT);
  await screen.press("C-d");
  await screen.see(/exit 0/);

  await using again = await converse(w, "resume", "last");
  await again.see(/› begin\n+✓ edit_file a\n+● First\.[^]*› and now\n+● Third\./);
  await again.say("/cost");
  await again.see(/5 model calls/);
  await again.press("Up", "Up");
  await again.see(/> and now\n─/);
  await again.press("Enter");
  await again.see(/Fourth\./);
});

Deno.test("only a bare libos with a sandbox and no run rule implies one, and with no model it says how to set one", async () => {
  await using w = world();
  {
    await using screen = await terminal(w, libos());
    await screen.see(/libos: No model is set.*--model.*\n.*LIBOS_MODEL.*\nexit 2/);
  }
  w.model([]);
  const policy = w.write("policy.yaml", "allow: { read: [.] }");
  for (
    const args of [[], ["--deny-run", "rm *"], ["--policy", policy], ["--no-sandbox"], ["run"]]
  ) {
    await using screen = await converse(w, ...args);
    await screen.say("/rights");
    const text = await screen.see(/no rule matches/);
    assert.equal(text.includes('--allow-run "*"'), args.length === 0, args.join(" "));
    assert.equal(text.includes("allow run *"), args.length === 0, args.join(" "));
    assert.equal(text.includes("no sandbox"), args[0] === "--no-sandbox");
  }
});

Deno.test("the terminal is sane after a resize, Ctrl-Z, an exit, a signal and a kill", async () => {
  await using w = world();
  w.model(counting);
  await using screen = await terminal(w, `echo earlier; stty -g > ../modes`);
  const pane = (format) => screen.tmux("display", "-p", format);
  let checks = 0;
  async function assertSane() {
    await screen.say(`stty -g | cmp - ../modes; echo "check ${++checks}: $?"`);
    await screen.see(new RegExp(`check ${checks}: 0`));
    assert.equal(await pane("#{cursor_flag}"), "1\n");
    await screen.paste(`echo "pasted ${checks}"`);
    await screen.press("Enter");
    await screen.see(new RegExp(`^pasted ${checks}$`, "m"));
  }
  async function start() {
    await screen.say(libos());
    await screen.see(PROMPT);
    const childOf = (pid) => Deno.readTextFileSync(`/proc/${pid}/task/${pid}/children`).trim();
    return Number(childOf(childOf((await pane("#{pane_pid}")).trim())));
  }
  const atShell = () => screen.see(/\$\s*$/);

  await screen.see(/exit 0/);
  await start();
  await screen.say("hello");
  await screen.see(/Reply 1/);
  await screen.press("a draft");
  await screen.see(/> a draft/);
  for (const columns of [40, 200, 80]) {
    await screen.tmux("resize-window", "-x", `${columns}`);
    // tmux rewraps at once, but tells the program of a new size at most four times a second.
    await until(async () => (await screen.stty()).includes(`columns ${columns};`), "the new size");
    const text = await screen.see(new RegExp(`\n\n─{${columns}}\n> a draft\n─{${columns}}\n`));
    assert.equal(text.match(/^─/gm).length, 2);
    assert.match(text, /^earlier$[^]*Reply 1/m);
  }
  await screen.press("C-z");
  await screen.see(/Stopped/);
  await assertSane();
  await screen.say("fg");
  await screen.see(/pasted 1[^]*> a draft/);
  await screen.press("Enter");
  await screen.see(/Reply 2/);
  await screen.see(PROMPT);
  await screen.press("C-d");
  await atShell();
  await assertSane();

  for (const signal of ["SIGTERM", "SIGKILL"]) {
    Deno.kill(await start(), signal);
    await atShell();
    await assertSane();
  }
});

Deno.test("a command's changes are denied as one, a long diff and long output can be seen whole, and temporary output can be kept", async () => {
  await using w = world({ ".gitignore": "dist/\nout/\n" });
  const command = (command) => call("run_command", { command });
  w.model([
    command("seq 1000 1300 > long; echo x > short"),
    command("seq 2000 2040; mkdir dist\necho built > dist/app"),
    "Built.",
    command("mkdir out; echo more > out/app"),
    "Again.",
  ]);
  await using screen = await converse(w);
  await screen.say("build");
  const asked = await screen.see(/View all of it/);
  assert.match(asked, /long {2}new {2}\+301/);
  assert.match(asked, /short {2}new {2}\+1/);
  assert.doesNotMatch(asked, /\+1300/);
  await screen.press("v");
  await screen.see(/\+1300/);
  await screen.press("n");
  const built = await screen.see(/Built\./);
  assert.equal(built.match(/^✗/gm).length, 1);
  assert.match(built, /✗ run_command seq 1000.*changes denied/);
  assert.doesNotMatch(built, /│ 2001/);
  await screen.press("C-o");
  await screen.see(/│ \$ seq 2000 2040; mkdir dist\n {2}│ echo built[^]*│ 2001/);
  assert.ok(!w.exists("long") && !w.exists("dist"));

  await screen.see(PROMPT);
  await screen.say("/keep");
  await screen.see(/Now in the workspace: dist/);
  await screen.say("more");
  await screen.see(/Again\./);
  await screen.see(PROMPT);
  await screen.press("C-d");
  await screen.see(/Put it there\?\n {2}out\n/);
  await screen.press("y");
  await screen.see(/Changed: dist\/app, out\/app[^]*exit 0/);
  assert.deepEqual(["dist/app", "out/app"].map(w.read), ["built\n", "more\n"]);
});

Deno.test("resume asks what a parked run waits for, a model's error ends only the turn, and /new begins another run", async () => {
  await using w = world();
  const refusal = () => Response.json({ error: { message: "The key is wrong." } }, { status: 401 });
  const model = w.model((request) => {
    if (said(request).at(-1) !== "write") return counting(request);
    return results(request).length ? refusal() : call("write_file", { path: "a", content: "" });
  });
  assert.equal((await w.run("write")).status, "waiting_human");
  {
    await using screen = await terminal(w, libos("resume", "last"));
    await screen.see(/› write[^]*Yes, once/);
    await screen.press("y");
    await screen.see(/✓ write_file a[^]*✗ [^]*The key is wrong/);
    await screen.say("try again");
    await screen.see(/Reply 2/);
  }
  await using screen = await converse(w);
  await screen.say("one");
  await screen.see(/Reply 1/);
  await screen.see(PROMPT);
  await screen.say("/new");
  await screen.see(/To go on/);
  await screen.say("two");
  await screen.see(/succeeded run_[^]*› two\n+● Reply 1/);
  assert.deepEqual(said(model.requests.at(-1)), ["two"]);
});

Deno.test("what a background command changed is shown when it lands", async () => {
  await using w = world();
  const start = call("run_command", { command: "echo x > late", background: true });
  w.model((request) => {
    if (results(request).length === 0) return start;
    return w.exists("late") ? "Landed." : call("run_command", { command: "sleep 0.1" });
  });
  await using screen = await converse(w, "--allow-write", ".");
  await screen.say("go");
  await screen.see(
    /✓ a background command has ended.*\n {2}late {2}new {2}\+1\n {2}│ 1 \+x[^]*Landed/,
  );
});

Deno.test("!command goes through the run's rules, before and between turns, and Ctrl-R finds it again", async () => {
  await using w = world({ ".env": "KEY=hunter2" });
  const model = w.model(counting);
  await using screen = await converse(w);
  await screen.say("!cat .env; seq 20; exit 3");
  await screen.see(/✗ run_command cat .*exit code 3\n[^]*│ 9\n {2}│ 10\n/);
  await screen.say("!!echo private; sleep 600");
  await screen.see(/│ private/);
  await screen.press("Escape");
  await screen.see(/interrupted/);
  assert.equal(model.requests.length, 0);
  await screen.say("why?");
  await screen.see(/Reply/);
  assert.match(lastSaid(model), /^why\?\n\n.*run a command: cat [^]*20\n[^]*exit code 3/);
  assert.doesNotMatch(JSON.stringify(model.requests), /hunter2|private/);

  await screen.see(PROMPT);
  await screen.press("C-l");
  await until(async () => /^─+\n>/.test(await screen.tmux("capture-pane", "-p")), "a clear screen");
  await screen.see(/why\?/);
  await screen.say("!echo mine >a");
  await screen.see(/Yes, once/);
  await screen.press("y");
  await screen.see(/✓ run_command echo mine/);
  assert.equal(w.read("a"), "mine\n");
  await screen.press("C-r", "E");
  await screen.see(/Search: E\n─+\n→ !echo mine >a\n {2}!!echo/);
  await screen.press("C-r", "C-r", "Enter");
  await screen.see(/> !cat \.env; seq 20; exit 3\n/);
  await screen.press("C-c");
  await screen.say("/undo");
  await screen.see(/Removed a/);
  await screen.press("C-d");
  await screen.see(/succeeded run_\w+: 1 model call, 3 tool calls[^]*exit 0/);
});

Deno.test("a connection that is approved with one key is opened", async () => {
  const options = { hostname: "127.0.0.1", port: 0, onListen() {} };
  await using site = Deno.serve(options, () => new Response("the page"));
  await using w = world();
  const command = `curl -s --noproxy '' http://127.0.0.1:${site.addr.port}/`;
  const model = w.model([call("run_command", { command }), "Done."]);
  await using screen = await converse(w);
  await screen.say("fetch");
  await screen.see(/Allow connect 127[^]*Yes, once/);
  await screen.press("y");
  await screen.see(/Done\./);
  assert.match(results(model)[0], /^the page/);
});
