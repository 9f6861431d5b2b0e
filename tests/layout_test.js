import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { ROOT } from "./support/world.js";

const LEVELS = {
  cli: 3,
  "mod.ts": 3,
  host: 2,
  syscalls: 1,
  "wasm-tools": 1,
  skills: 1,
  runtime: 0,
};
const sources = globSync("{mod.ts,{cli,host,syscalls,wasm-tools,skills,runtime}/**/*.ts}", {
  cwd: ROOT,
})
  .map((file) => [file, Deno.readTextFileSync(join(ROOT, file))]);
const importsOf = (text) =>
  [...text.matchAll(/(?:from |import\()"([^"]+)"/g)].map((match) => match[1]);

Deno.test("imports point one way", () => {
  assert.ok(sources.length > 100);
  for (const [file, text] of sources) {
    for (
      const target of importsOf(text).filter((name) => name.startsWith(".") && name.endsWith(".ts"))
    ) {
      assert.ok(
        LEVELS[relative(ROOT, join(ROOT, dirname(file), target)).split("/")[0]] <=
          LEVELS[file.split("/")[0]],
        `${file} imports ${target}`,
      );
    }
  }
});

Deno.test("nothing in the kernel but the store does I/O, or reads the clock or the dice", () => {
  for (
    const [file, text] of sources.filter(([file]) =>
      file.startsWith("runtime/") && !file.startsWith("runtime/store/")
    )
  ) {
    assert.doesNotMatch(
      text,
      /\bDeno\.|\bfetch\(|console\.|Date\.now|Math\.random|randomUUID|setTimeout/,
      file,
    );
    for (const name of importsOf(text).filter((name) => !name.startsWith("."))) {
      assert.match(name, /^(zod|picomatch|node:(path|crypto|buffer))$/, file);
    }
  }
});
