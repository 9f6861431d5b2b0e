import assert from "node:assert/strict";
import { repository } from "../support/git.js";
import { libos, terminal } from "../support/terminal.js";
import { call, DENO_ENV, ROOT, until, world } from "../support/world.js";

const SUM = {
  "src/sum.sh": "echo $(($1 - $2))\n",
  "test.sh": 'got=$(sh src/sum.sh 2 3); [ $got = 5 ] || { echo "expected 5, got $got"; exit 1; }\n',
};
const TEST = call("run_command", { command: "sh test.sh" });
const FIX = call("edit_file", { path: "src/sum.sh", old: "$1 - $2", new: "$1 + $2" });
const goalOf = (model) =>
  model.requests.at(-1).messages.find(({ role }) => role === "user").content;

Deno.test("from a bare libos, fixing a test asks once for each change, and never for a command that changes nothing", async () => {
  await using w = repository(SUM);
  w.model([TEST, FIX, TEST, call("run_command", { command: "echo fixed > NEWS" }), "Green."]);
  await using screen = await terminal(w, libos());
  await screen.see(/sandbox.*\/help/);
  await screen.say("fix the failing test");
  await screen.see(/\? Allow edit_file src\/sum.sh\?[^]*Yes, once/);
  await screen.press("y");
  await screen.see(/✓ run_command sh test.sh[^]*\n\? .*[^]*\+fixed[^]*Yes, once/);
  assert.ok(!w.exists("NEWS"));
  await screen.press("y");
  await screen.see(/Green\./);
  assert.equal(w.git("status", "-s"), "M src/sum.sh\n?? NEWS");
});

Deno.test("a failing test shows as failed with its output, an allowed edit as a diff, and the ending names what was denied", async () => {
  await using w = world(SUM);
  w.model([TEST, FIX, call("run_command", { command: "echo hi | tee a" }), "All tests pass."]);
  const rules = ["--allow-run", "sh test.sh", "--allow-run", "echo hi", "--allow-write", "src"];
  await using screen = await terminal(w, libos("run", "fix it", ...rules, "--no-prompt"));
  const text = await screen.see(/exit 0/);

  assert.match(text, /✗ run_command sh test.sh {2}exit code 1.*\n {2}│ expected 5, got -1\n/);
  assert.match(text, /✓ edit_file src\/sum.sh {2}\+1 -1\n {2}│ 1 -echo .*\n {2}│ 1 \+echo /);
  assert.match(
    text,
    /succeeded run_.*\nChanged: src\/sum.sh .*libos undo.*\nDenied: run_command tee a\n/,
  );
  const styled = await screen.styled();
  for (const part of ["\x1b[31m✗", "\x1b[31m-echo", "\x1b[32m+echo"]) {
    assert.ok(styled.includes(part), part);
  }
});

Deno.test("an answer from elsewhere ends the question, and Ctrl-C pauses a run that has its goal", async () => {
  await using w = world();
  w.model([
    call("write_file", { path: "a", content: "" }),
    call("ask_human", { question: "Which one?" }),
  ]);
  await using screen = await terminal(w, libos("run", "write"));
  await screen.see(/for this run: allow write a/);
  await w.libos("approve", (await w.libos("approvals", "--json")).json()[0].id);
  await screen.see(/decided elsewhere[^]*Which one\?/);
  await screen.press("C-c");
  await screen.see(/paused[^]*libos resume run_[^]*exit 130/);
});

Deno.test("with stdout redirected, a question is asked by line and the file gets only the answer", async () => {
  await using w = world(SUM);
  w.model([FIX, "Fixed."]);
  await using screen = await terminal(w, `${libos("run", "fix it")} > ../answer`);
  await screen.see(/Approve\?/);
  await screen.say("y");
  await screen.see(/exit 0/);
  assert.equal(Deno.readTextFileSync(`${w.root}/answer`), "Fixed.\n");
  assert.match(w.read("src/sum.sh"), /\+/);
});

Deno.test("piped input joins the goal, and a silent pipe does not hang the run", async () => {
  await using w = world();
  const model = w.model(["It is **full**."]);
  await using screen = await terminal(w, `echo "disk: ENOSPC" | ${libos("run", "explain this")}`);
  await screen.see(/● It is full\.[^]*exit 0/);
  assert.match(goalOf(model), /^explain this\n[^]*disk: ENOSPC/);

  const child = w.spawn(["run", "explain this"], { stdin: "piped" });
  const [code] = await Promise.all([child.status, child.stdout.cancel(), child.stderr.cancel()]);
  await child.stdin.close();
  assert.ok(code.success);
  assert.equal(goalOf(model), "explain this");
});

Deno.test("what a parent program writes too late to its socket is not dropped in silence", async () => {
  await using w = world();
  let said = "";
  w.model(async () => {
    await writer.write(new TextEncoder().encode("late\n"));
    await until(() => said.includes("stdin was silent"), "the warning");
    return "Done.";
  });
  // As with Node's children, socat gives its program a socket.
  const script = w.write("../start", `#!/bin/sh\nexec ${libos("run", "explain")}`);
  const child = new Deno.Command("socat", {
    args: ["-", `EXEC:sh ${script},stderr`],
    cwd: w.workspace,
    clearEnv: true,
    env: { ...DENO_ENV, ...w.env },
    stdin: "piped",
    stdout: "piped",
  }).spawn();
  const writer = child.stdin.getWriter();
  for await (const text of child.stdout.pipeThrough(new TextDecoderStream())) said += text;
  await Promise.all([child.status, writer.close()]);
  assert.match(said, /warning: stdin was silent[^]*Done/);
});

Deno.test("without a terminal the output is plain, and --events gives lines of JSON that end with the summary", async () => {
  await using w = world(SUM);
  w.model([FIX, "It is **fixed**.", "Again."]);
  const plain = await w.libos("run", "fix it", "--allow-write", ".");
  assert.equal(plain.stdout, "It is **fixed**.\n");
  assert.match(
    plain.stderr,
    /^✓ edit_file src\/sum.sh\n\nsucceeded run_.*\nChanged: src\/sum.sh .*\n$/,
  );

  for (const args of [["resume", "last", "more"], ["run", "fix it", "--allow-write", "."]]) {
    const { stdout } = await w.libos(...args, "--events");
    const events = stdout.trimEnd().split("\n").map((line) => JSON.parse(line));
    const types = new Set(events.map(({ type }) => type));
    assert.ok(types.has("text") && types.has("result") && !types.has("records"));
    assert.equal(events.at(-1).type, "summary");
    assert.equal(events.at(-1).summary.status, "succeeded");
  }
});

Deno.test("what run loads before it knows of a terminal holds none of the conversation", async () => {
  const { stdout } = await new Deno.Command(Deno.execPath(), {
    args: ["info", "--json", "cli/fence/inside.ts"],
    cwd: ROOT,
    env: DENO_ENV,
  }).output();
  const { roots, modules } = JSON.parse(new TextDecoder().decode(stdout));
  const loaded = new Set(roots);
  for (const name of loaded) {
    const { dependencies = [] } = modules.find(({ specifier }) => specifier === name) ?? {};
    for (const { code, isDynamic } of dependencies) {
      if (code && !isDynamic) loaded.add(code.specifier);
    }
  }
  assert.ok([...loaded].some((name) => name.endsWith("cli/commands/run.ts")));
  assert.deepEqual([...loaded].filter((name) => /cli\/conversation|pi-tui/.test(name)), []);
});

Deno.test("a question shows a long command once, and a landing that is refused in part says what landed", async () => {
  await using w = world({ "src/a": "old\n", b: "old\n" });
  w.model([
    call("run_command", { command: "sed -i s/old/new/ src/a b && echo it is all done now" }),
    "Done.",
  ]);
  await using screen = await terminal(w, libos("run", "edit", "--allow-write", "src"));
  const asked = await screen.see(/\? Run this command\?[^]*No, with a reason/);
  assert.equal(asked.slice(asked.indexOf("│")).match(/s\/old\/new/g).length, 1);
  await screen.press("y");
  await screen.see(/Keep what the command changed\?[^]*No, with a reason/);
  await screen.press("n");
  await screen.see(/only\s+the\s+changes\s+below\s+landed[^]*src\/a {2}\+1 -1[^]*Changed: src\/a /);
  assert.deepEqual(["src/a", "b"].map(w.read), ["new\n", "old\n"]);
});
