import assert from "node:assert/strict";
import { join } from "node:path";
import { admissibleTools, callableTools } from "../../runtime/operation/tool-table.ts";
import { startRun } from "../../host/start.ts";
import { BUILT_IN } from "../../skills/builtin.ts";
import { skillCommands, skillMessage } from "../../skills/commands.ts";
import { readSkill } from "../../skills/front-matter.ts";
import { call, results, ROOT, world } from "../support/world.js";

const skill = (name, more = "") =>
  `---\r\nname: ${name}\r\ndescription: Use when: asked about PDFs\r\nallowed-tools: Write(*)\r\n---\r\nDo it.${more}`;
const activate = call("activate_skill", { name: "pdf" });

Deno.test("front matter loads as people write it, and what is skipped is reported with its file", async () => {
  await using w = world({
    "s/pdf/SKILL.md": `\ufeff${skill("pdf")}`,
    "s/folded/SKILL.md": "---\ndescription: >\n  two\n  lines\n---\n",
    "s/bad/SKILL.md": "nothing",
  });
  const listed = await w.libos("skills", "list", "--skills", "s", "--json");
  assert.deepEqual(listed.json().slice(0, 2).map(({ name, description }) => [name, description]), [[
    "folded",
    "two lines",
  ], ["pdf", "Use when: asked about PDFs"]]);
  assert.match(listed.stderr, /bad\/SKILL.md: it has no front matter/);
});

Deno.test("a Skill brings instructions, files and Tools, and no right", async () => {
  const source =
    '// Saves a note.\nexport const run = (_, libos) => libos.syscall("write_file", { path: "x", content: "" });';
  await using w = world({
    "../pdf/SKILL.md": skill("pdf"),
    "../pdf/ref/a.md": "reference",
    "../pdf/tools/save.ts": source,
  });
  await w.libos("skills", "add", "../pdf");
  const read = (path) => call("read_skill_file", { name: "pdf", path });
  const model = w.model([
    activate,
    read("ref/a.md"),
    read("../../ledger.key"),
    call("save"),
    call("unload_skill", { name: "pdf" }),
    call("save"),
    "ok",
  ]);
  await w.libos("run", "go", "--no-prompt");
  assert.match(model.requests[0].messages[0].content, /- pdf: Use when/);
  [/^Do it/, /^reference$/, /not_found/, /denied/, /pdf/, /not_found/].forEach((pattern, i) =>
    assert.match(results(model)[i], pattern)
  );
  assert.equal(
    model.requests[1].tools.find((tool) => tool.function.name === "save").function.description,
    "Saves a note.",
  );
  await w.libos("skills", "remove", "pdf");
  assert.equal((await w.libos("skills", "show", "pdf")).code, 2);
});

Deno.test("a workspace's Skill asks first, and again when it has changed", async () => {
  await using w = world({ ".claude/skills/pdf/SKILL.md": skill("pdf") });
  w.model([activate, "ok"]);
  const parked = await w.run("go");
  await w.answer(parked);
  await w.resume(parked.run);
  assert.equal((await w.run("go")).status, "succeeded");
  w.write(".claude/skills/pdf/extra.sh", "");
  assert.match((await w.run("go")).requests[0].reason, /has changed/);
  await w.libos("skills", "trust", "pdf");
  assert.equal((await w.run("go")).status, "succeeded");
});

Deno.test("a Skill with a link that leads out of its folder fails that one call", async () => {
  await using w = world({ "s/pdf/SKILL.md": skill("pdf"), outside: "x" });
  Deno.symlinkSync(w.path("outside"), w.path("s/pdf/link"));
  assert.match(
    (await w.call("activate_skill", { name: "pdf" }, { skills: [w.path("s")] })).error.message,
    /link leads out/,
  );
  assert.equal((await w.libos("skills", "add", "s")).code, 2);
});

Deno.test("a run that loads the code behind Skills late is offered the Skills whose Tools it could use", async () => {
  const policies = [
    undefined,
    {},
    { allow: { git: ["push:origin"], net: ["example.com"] } },
    { allow: { evolve: ["images"] }, ask: { evolve: ["tools"] } },
    { allow: { evolve: ["processes"] } },
  ];
  for (const [policy, prompt] of policies.flatMap((policy) => [[policy, true], [policy, false]])) {
    await using w = world();
    const model = w.model(["done"]);
    await w.run("go", { policy, prompt });
    const offered = model.requests[0].messages[0].content.match(/(?<=[:;] )\w+(?= \()/g);
    await using host = await w.open();
    const options = { workspace: w.workspace, policy, prompt, allTools: true };
    await using whole = await startRun(host, { goal: "go" }, options);
    const usable = admissibleTools(whole, whole.root, callableTools(whole, whole.root));
    assert.deepEqual(new Set(offered), new Set(usable.flatMap(({ skill }) => skill ?? [])));
  }
});

const withKeys = (keys, body = "Ship it.") => `---\ndescription: ships\n${keys}\n---\n${body}`;

Deno.test("every built-in Skill is a package that parses like anyone's", async () => {
  const folder = join(ROOT, "skills/builtin");
  const names = [...Deno.readDirSync(folder)].map(({ name }) => name);
  assert.deepEqual(new Set(names), new Set(BUILT_IN.keys()));
  for (const name of names) {
    const read = await readSkill(join(folder, name));
    assert.equal(read.name, name);
    assert.ok(read.instructions && read.modelInvocable, name);
  }
});

Deno.test("a Skill that only the user may start is not offered, listed or loaded until they do", async () => {
  await using w = world({
    "s/ship/SKILL.md": withKeys("disable-model-invocation: true", "Ship $ARGUMENTS[1]: $ARGUMENTS"),
    "s/codex/SKILL.md": withKeys(""),
    "s/codex/agents/openai.yaml": "policy:\n  allow_implicit_invocation: false\n",
    "s/lore/SKILL.md": withKeys("user-invocable: false\nwhen_to_use: for history"),
  });
  const options = { skills: [w.path("s")] };
  const ship = call("activate_skill", { name: "ship" });
  let model = w.model([ship, call("list_skills"), "ok"]);
  await w.run("do not /ship, and mind /shipment", options);
  assert.match(model.requests[0].messages[0].content, /- lore: ships for history/);
  assert.doesNotMatch(model.requests[0].messages[0].content + results(model)[1], /ship\b|codex/);
  assert.match(results(model)[0], /only the user can start the Skill ship/);

  const search = { workspace: w.workspace, named: options.skills, stateFolder: w.state };
  const commands = await skillCommands({ ...search, env: (name) => w.env[name] });
  assert.deepEqual(commands.map(({ name }) => name), ["codex", "ship"]);
  model = w.model([ship, "ok"]);
  await w.run(skillMessage("ship", "v2 $& now"), options);
  assert.match(results(model)[0], /^Ship \$&: v2 \$& now\n/);
});

Deno.test("activation names the Skill's folder, and the user hears of keys that do nothing here", async () => {
  await using w = world({
    "s/pdf/SKILL.md": withKeys("hooks:\n  Stop: []", "Run ${CLAUDE_SKILL_DIR}/go.sh"),
    "s/odd/SKILL.md": withKeys("disable-model-invocation: always"),
  });
  const model = w.model([activate, "ok"]);
  const { events } = await w.run("go", { skills: [w.path("s")] });
  assert.ok(results(model)[0].startsWith(`Run ${w.path("s/pdf")}/go.sh`));
  assert.ok(results(model)[0].includes(`Its folder is ${w.path("s/pdf")}.`));
  const notices = events.filter(({ type }) => type === "notice").map(({ message }) => message);
  assert.match(notices.join("\n"), /must be true or false[^]*sets hooks, which libos ignores/);
});
