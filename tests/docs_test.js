import assert from "node:assert/strict";
import { existsSync, globSync } from "node:fs";
import { dirname, join } from "node:path";
import wabt from "wabt";
import { parse } from "yaml";
import { pages } from "../evidence/reference/main.js";
import { GLOBS } from "../evidence/reference/settings.js";
import { configSchema } from "../host/config-schema.ts";
import { compilePattern, segmentsOf } from "../runtime/authority/pattern.ts";
import { policySchema } from "../runtime/authority/policy.ts";
import { joinWords } from "../runtime/authority/resource.ts";
import { compileSource } from "../wasm-tools/source.ts";
import { call, DENO_ENV, LAUNCHER, results, ROOT, world } from "./support/world.js";
import { eventStream } from "./syscalls/model/strict/server.js";

const DOCS = Object.fromEntries(
  globSync("{README.md,docs/*.md}", { cwd: ROOT })
    .map((file) => [file, Deno.readTextFileSync(join(ROOT, file))]),
);
const blocks = (text, language) =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"))].map(([, code]) =>
    code
  );
const commandsIn = (text) =>
  blocks(text, "sh").join("").replaceAll("\\\n", "").split("\n")
    .filter((line) => /^libos |\| libos /.test(line));
const section = (title) => DOCS["README.md"].split(/^## /m).find((text) => text.startsWith(title));

const PLUGIN = (await wabt())
  .parseWat("", '(module (func (export "count_vowels") (result i32) i32.const 0))')
  .toBinary({}).buffer;
const BROKEN = "exports.sum = (a, b) => a - b;\n";
const FIX = [
  call("run_command", { command: "npm test" }),
  call("read_file", { path: "src/sum.js" }),
  call("edit_file", { path: "src/sum.js", old: "a - b", new: "a + b" }),
  call("run_command", { command: "npm test" }),
  "sum subtracted. It adds now, and the test passes.",
];

/** A reader's project with a failing test, `libos` on the PATH, and a scripted model under every name. */
function reader(script) {
  const w = world({
    "package.json": '{ "scripts": { "test": "node test.js" } }',
    "test.js": 'require("assert").equal(require("./src/sum").sum(1, 2), 3); console.log("passes");',
    "src/sum.js": BROKEN,
    "data/customers.csv": "ada,4200\n",
    "count_vowels.wasm": PLUGIN,
  });
  const model = w.model(script);
  const named = Object.values(DOCS).join("\n").matchAll(/--model ([\w.:-]+)/g);
  const profile = { baseUrl: model.url, model: "scripted", price: { input: 3, output: 15 } };
  const models = ["scripted", ...named.map(([, name]) => name)].map((name) => [name, profile]);
  w.write(
    "../home/.config/libos/config.yaml",
    JSON.stringify({ models: Object.fromEntries(models) }),
  );
  function program(name, line) {
    Deno.chmodSync(w.write(`../home/.local/bin/${name}`, `#!/bin/sh\n${line}\n`), 0o755);
  }
  program("libos", `exec ${joinWords([Deno.execPath(), ...LAUNCHER])} "$@"`);
  // A stand-in for the other agents that the docs wrap.
  for (const name of ["codex", "claude", "pi"]) program(name, "sed -i s/-/+/ src/sum.js");
  w.env.PATH = `${w.home}/.local/bin:${w.env.PATH}`;
  async function type(line, expected = 0) {
    const { code, stdout, stderr } = await new Deno.Command("bash", {
      args: ["-c", line],
      cwd: w.workspace,
      clearEnv: true,
      env: { ...DENO_ENV, ...w.env },
      stdin: "null",
    }).output();
    const said = new TextDecoder().decode(stderr) + new TextDecoder().decode(stdout);
    assert.equal(code, expected, `${line}\n${said}`);
    return said;
  }
  async function follow(text) {
    const said = [];
    for (const line of commandsIn(text)) said.push(await type(line));
    assert.ok(said.length > 0);
    return said;
  }
  return Object.assign(w, { scripted: model, type, follow });
}

Deno.test("the generated pages are up to date", async () => {
  for (const [name, text] of Object.entries(await pages())) {
    assert.ok(DOCS[`docs/${name}`] === text, `docs/${name} is stale. Run: deno task reference`);
  }
});

Deno.test("the docs' policies, configs and Tools are valid", () => {
  for (const text of Object.values(DOCS)) {
    for (const block of blocks(text, "yaml")) {
      if (block.startsWith("# policy")) policySchema.parse(parse(block));
      if (block.startsWith("# config")) configSchema.parse(parse(block));
    }
    for (const block of blocks(text, "ts").filter((source) => source.includes("function run"))) {
      compileSource(block);
    }
  }
});

Deno.test("each link leads to a page and a heading that exist, and the README lists every page", () => {
  const anchorOf = (title) => title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-");
  const broken = Object.entries(DOCS).flatMap(([file, text]) =>
    [...text.matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)/g)].filter(([, path, anchor]) => {
      const target = path ? join(dirname(file), path) : file;
      if (!anchor) return !existsSync(join(ROOT, target));
      const titles = [...(DOCS[target] ?? "").matchAll(/^#+ (.*)/gm)];
      return !titles.some(([, title]) => anchorOf(title) === anchor);
    }).map(([link]) => `${file}: ${link}`)
  );
  const unlisted = Object.keys(DOCS).filter((file) => !DOCS["README.md"].includes(`(${file}`));
  assert.deepEqual([broken, unlisted], [[], ["README.md"]]);
});

Deno.test("the globs match what the reference says", () => {
  for (const [pattern, matched, missed] of GLOBS) {
    const { test } = compilePattern({ kind: "read", pattern }, "/w");
    const found = [...matched, ...missed].filter((path) => test(segmentsOf("read", path, "/w")));
    assert.deepEqual(found, matched, pattern);
  }
});

Deno.test("the README fixes a test, shows the change and takes it back", async () => {
  await using w = reader(FIX);
  const [, diff, explanation] = await w.follow(section("Fix a test"));
  assert.match(results(w.scripted).at(-1), /passes/);
  assert.match(diff, /\+exports\.sum = \(a, b\) => a \+ b/);
  assert.match(explanation, /allow run npm test/);
  assert.equal(w.read("src/sum.js"), BROKEN);
});

Deno.test("the README's unattended run denies what would ask, and leaves a patch that applies", async () => {
  await using w = reader([call("write_file", { path: "deploy.sh", content: "" }), ...FIX]);
  await w.follow(section("Run unattended"));
  assert.ok(!w.exists("deploy.sh"));
  await w.type("git apply --reverse ../fix.patch");
  assert.equal(w.read("src/sum.js"), BROKEN);
});

Deno.test("the README's secret does not reach the model", async () => {
  await using w = reader([call("read_file", { path: "data/customers.csv" }), "I cannot see it."]);
  await w.follow(section("Keep a secret"));
  assert.match(results(w.scripted)[0], /obj_/);
  assert.doesNotMatch(JSON.stringify(w.scripted.requests), /ada,4200/);
});

Deno.test("the README's cap on cost stops a run, and a higher one lets it go on", async () => {
  await using w = reader((request) => {
    const step = request.messages.filter(({ role }) => role === "assistant").length;
    const listing = { name: "list_directory", arguments: "{}" };
    const calls = step < 8 ? [{ id: `c${step}`, type: "function", function: listing }] : undefined;
    const message = { role: "assistant", content: "Looking.", tool_calls: calls };
    const written = Math.min(5000, request.max_completion_tokens ?? request.max_tokens);
    const usage = { prompt_tokens: 1000, completion_tokens: written };
    return Response.json({ usage, choices: [{ message, finish_reason: "stop" }] });
  });
  const text = section("Cap the cost");
  await w.type(commandsIn(text)[0], 1);
  const { cost } = JSON.parse(await w.type("libos show last --json")).usage;
  assert.ok(cost > 0.3 && cost <= 0.5, String(cost));
  assert.match(await w.type(/`(libos resume[^`]*)`/.exec(text)[1]), /succeeded/);
});

Deno.test("the README wraps an agent, and its change lands", async () => {
  await using w = reader([]);
  await w.follow(section("Wrap"));
  assert.match(w.read("src/sum.js"), /a \+ b/);
});

Deno.test("the README's library example prints a streamed answer whole", async () => {
  const pieces = [
    { choices: [{ index: 0, delta: { role: "assistant", content: "Do" } }] },
    { choices: [{ index: 0, delta: { content: "ne." }, finish_reason: "stop" }] },
  ];
  await using w = reader([
    call("refund", { cents: 500 }),
    () => eventStream([...pieces, "[DONE]"]),
  ]);
  const [example] = blocks(section("As a library"), "ts");
  w.write("refund.ts", example.replace('"libos"', `"${ROOT}/mod.ts"`));
  const said = await w.type(joinWords([Deno.execPath(), ...LAUNCHER.slice(0, -1), "refund.ts"]));
  assert.deepEqual([said, results(w.scripted)], ["Done.\nsucceeded\n", ["Paid 500 cents."]]);
});

Deno.test("the first run goes from a supervised fix to the same under its suggested policy", async () => {
  await using w = reader([...FIX, "It needs none."]);
  const said = await w.follow(DOCS["docs/first-run.md"]);
  assert.doesNotMatch(said.at(-1), /denied/);
  assert.match(results(w.scripted).at(-1), /passes/);
});

Deno.test("the other pages' commands run", async () => {
  await using w = reader(["done"]);
  await w.type(`libos call write_file '{"path": "src/a", "content": ""}' --allow-write src`);
  const others = Object.keys(DOCS).filter((file) => !/README|first-run/.test(file));
  await w.follow(others.map((file) => DOCS[file]).join("\n"));
});
