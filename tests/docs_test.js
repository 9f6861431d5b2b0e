import assert from "node:assert/strict";
import { existsSync, globSync } from "node:fs";
import { dirname, join } from "node:path";
import { parse } from "yaml";
import { pages } from "../evidence/reference/main.js";
import { policySchema } from "../runtime/authority/policy.ts";
import { joinWords } from "../runtime/authority/resource.ts";
import { configSchema } from "../host/config-schema.ts";
import { compileSource } from "../wasm-tools/source.ts";
import { call, DENO_ENV, LAUNCHER, results, ROOT, world } from "./support/world.js";

const DOCS = globSync("{README.md,docs/*.md}", { cwd: ROOT }).map((
  file,
) => [file, Deno.readTextFileSync(join(ROOT, file))]);
const blocks = (text, language) =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"))].map((match) =>
    match[1]
  );
const run = (w, command, ...args) =>
  new Deno.Command(command, {
    args,
    cwd: w.workspace,
    env: { ...DENO_ENV, ...w.env },
    stdin: "null",
  }).output();

Deno.test("the generated pages are up to date", async () => {
  for (const [name, text] of Object.entries(await pages())) {
    assert.equal(Deno.readTextFileSync(`${ROOT}/docs/${name}`), text, "run: deno task reference");
  }
});

Deno.test("the docs' policies, configs and Tools are valid, and their links lead somewhere", () => {
  for (const [file, text] of DOCS) {
    for (const block of blocks(text, "yaml")) {
      (block.startsWith("# policy") ? policySchema : configSchema).parse(parse(block));
    }
    for (const block of blocks(text, "ts").filter((source) => source.includes("function run"))) {
      compileSource(block);
    }
    for (const [, link] of text.matchAll(/\]\(([^)#]+)/g)) {
      assert.ok(existsSync(join(ROOT, dirname(file), link)), `${file}: ${link}`);
    }
  }
});

Deno.test("the docs' commands run", async () => {
  await using w = world();
  w.model([call("write_file", { path: "src/a", content: "" }), "done"]);
  await w.call("now");
  const lines = DOCS.flatMap(([, text]) => blocks(text, "sh")).join("").split("\n").filter((line) =>
    line.startsWith("libos ")
  );
  assert.ok(lines.length > 10);
  for (const line of lines) {
    const { code, stderr } = await run(
      w,
      "sh",
      "-c",
      line.replace("libos", joinWords([Deno.execPath(), ...LAUNCHER])),
    );
    assert.equal(code, 0, `${line}: ${new TextDecoder().decode(stderr)}`);
  }
});

Deno.test("the README's library example runs", async () => {
  await using w = world();
  const model = w.model([call("refund", { cents: 500 }), "Done."]);
  const [example] = blocks(DOCS.find(([file]) => file === "README.md")[1], "js");
  const { stdout } = await run(
    w,
    Deno.execPath(),
    ...LAUNCHER.slice(0, -1),
    w.write("example.js", example.replace('"libos"', `"${ROOT}/mod.ts"`)),
  );
  assert.deepEqual([new TextDecoder().decode(stdout), results(model)], ["Done.\nsucceeded\n", [
    "Paid 500 cents.",
  ]]);
});
