import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { byGoal, call, results, world } from "../../support/world.js";

async function promptOf(w, options) {
  const model = w.model(["ok"]);
  const done = await w.run("go", options);
  assert.deepEqual([done.output, done.denied], ["ok", 0]);
  return model.requests[0].messages[0].content;
}

Deno.test("the prompt gives the folder, the platform and the date, and is short", async () => {
  await using w = world();
  const prompt = await promptOf(w);
  assert.ok(prompt.includes(`Folder: ${w.workspace}`));
  assert.match(prompt, /Platform: (Linux|macOS) \w+\nDate: \d{4}-\d\d-\d\d/);
  assert.match(prompt, /read the whole workspace\n.*git Skill.*\n.*the user is asked/);
  assert.ok(prompt.length < 2200, `${prompt.length} characters`);
});

Deno.test("the prompt names the rights that are held, and nothing that a denial hides", async () => {
  await using w = world();
  const policy = {
    allow: {
      read: ["."],
      write: ["src/*.{ts,js}", "merger/notes"],
      run: ["npm test", { match: "make", uses: 1 }],
    },
    ask: { net: ["example.com"] },
    deny: { read: ["layoffs.csv"], write: ["merger"] },
    labels: [{ path: "salaries", sensitivity: "secret" }],
  };
  const prompt = await promptOf(w, { policy });
  assert.match(prompt, /- write `src\/\*\.\{ts,js\}`\n- run `npm test`, `make` \(once\)\n/);
  assert.match(prompt, /asked before you:\n- connect to `example.com`\n.*exceptions.*is denied/);
  assert.doesNotMatch(prompt, /layoffs|merger|salaries/);
  assert.doesNotMatch(await promptOf(w, { policy, prompt: false }), /example\.com/);
  assert.doesNotMatch(await promptOf(w, { policy: { allow: { read: ["."] } } }), /Commands run/);
});

Deno.test("the prompt and a denial both name the command that may run", async () => {
  await using w = world();
  const model = w.model([call("run_command", { command: "pytest -q" }), "ok"]);
  await w.run("go", { prompt: false, rules: { allow: { run: [".venv/bin/pytest -q"] } } });
  assert.match(model.requests[0].messages[0].content, /run `\.venv\/bin\/pytest -q`/);
  assert.match(model.requests[0].messages[0].content, /admits exactly its line/);
  assert.match(results(model)[0], /denied.*\.venv\/bin\/pytest -q/s);
});

Deno.test("CLAUDE.md stands in for AGENTS.md, however it was saved", async () => {
  await using w = world({ "CLAUDE.md": Buffer.from("\ufeffUse tabs.\r\n", "utf16le") });
  assert.match(await promptOf(w), /CLAUDE\.md says:\n\nUse tabs\./);
  w.write("AGENTS.md", "Use spaces.");
  assert.doesNotMatch(await promptOf(w), /Use tabs/);
});

Deno.test("the notes at a repository's top are read where the rules allow, and none above it", async () => {
  await using w = world({
    "AGENTS.md": "Of another project.",
    "repo/.git/HEAD": "",
    "repo/AGENTS.md": "Of the top.",
    "repo/packages/app/CLAUDE.md": "Of the app.",
  });
  const workspace = w.path("repo/packages/app");
  const notes = (prompt) => prompt.match(/Of [\w ]+\./g);
  assert.deepEqual(notes(await promptOf(w, { workspace })), ["Of the app."]);
  const wide = await promptOf(w, { workspace, rules: { allow: { read: [w.workspace] } } });
  assert.deepEqual(notes(wide), ["Of the top.", "Of the app."]);
  const model = w.model(["ok"]);
  await w.libos("run", "go", "-C", workspace, "--allow-read", w.path("repo/AGENTS.md"));
  assert.deepEqual(notes(model.requests[0].messages[0].content), ["Of the top.", "Of the app."]);
});

Deno.test("a child is told its own rights, not its parent's", async () => {
  await using w = world();
  const spawn = call("spawn_process", { goal: "help", allow: { write: ["src/a"] }, wait: true });
  const model = w.model(byGoal({ go: [spawn, "ok"], help: ["helped"] }));
  await w.run("go", { rules: { allow: { write: ["src"], run: ["make"] } } });
  const { content } = model.requests[1].messages[0];
  assert.match(content, /you may:\n- write `src\/a`\nAny other/);
});

Deno.test("notes leave a small context most of its room, and Claude Code's folder may hold them", async () => {
  await using w = world({ ".claude/CLAUDE.md": "Use tabs.\n".repeat(1500) });
  const model = w.model(["ok"]);
  w.env.LIBOS_CONTEXT_TOKENS = "8000";
  await w.run("go");
  const prompt = model.requests[0].messages[0].content;
  assert.equal(prompt.match(/Use tabs/g).length, 600);
  assert.match(prompt, /\.claude\/CLAUDE\.md says:[^]*Read the file for the rest/);
});
