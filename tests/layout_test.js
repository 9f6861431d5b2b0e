import assert from "node:assert/strict";
import { globSync } from "node:fs";
import { dirname, join } from "node:path";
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
const levelOf = (file) => LEVELS[file.split("/")[0]];

/** By file: its text, and what it imports, for its types or late too. The console's built page is no source. */
const sources = new Map(
  globSync("{mod.ts,{cli,host,syscalls,wasm-tools,skills,runtime}/**/*.{ts,tsx}}", { cwd: ROOT })
    .filter((file) => file !== "cli/console/assets.ts").map((file) => {
      const text = Deno.readTextFileSync(join(ROOT, file));
      const names = [...text.matchAll(/(?:from |import\(|^import )"([^"]+)"/gm)].map(([, name]) =>
        name
      );
      const own = names.filter((name) => /^\..*\.tsx?$/.test(name)).map((name) =>
        join(dirname(file), name)
      );
      return [file, { text, own, outside: names.filter((name) => !name.startsWith(".")) }];
    }),
);

Deno.test("imports point one way, and providers reach the kernel only through its port", () => {
  assert.ok(sources.size > 100);
  for (const [file, { own }] of sources) {
    for (const target of own) {
      assert.ok(levelOf(target) <= levelOf(file), `${file} imports ${target}`);
      // The launcher's files take the errors alone, so that it loads none of the kernel.
      if (levelOf(file) === 1 && levelOf(target) === 0) {
        assert.match(target, /^runtime\/(mod|errors)\.ts$/, file);
      }
    }
  }
});

Deno.test("a face reaches providers only through the Host", () => {
  // The launcher starts before any Host, and must load little.
  const isLauncher = (file) => /^cli\/(fence\/|binary\/|(main|help|flags)\.ts)/.test(file);
  for (const [file, { own }] of sources) {
    if (!file.startsWith("cli/") || isLauncher(file)) continue;
    assert.deepEqual(
      own.filter((path) => levelOf(path) < 2 && path !== "runtime/mod.ts"),
      [],
      file,
    );
  }
});

Deno.test("no import goes round in a circle", () => {
  const done = new Set();
  const visit = (file, path) => {
    assert.ok(!path.includes(file), [...path.slice(path.indexOf(file)), file].join(" → "));
    // The table only names each command's code, and `completions` is made from the table.
    if (done.has(file) || file.startsWith("cli/table")) return;
    for (const target of sources.get(file)?.own ?? []) visit(target, [...path, file]);
    done.add(file);
  };
  for (const file of sources.keys()) visit(file, []);
});

Deno.test("the kernel reads in the order that the architecture page gives", () => {
  const page = Deno.readTextFileSync(join(ROOT, "docs/architecture.md"));
  const table = page.split("## Reading the kernel")[1].split("\n## ")[0].split("\n").filter((
    line,
  ) => line.startsWith("|")).slice(2).join();
  const order = [...table.matchAll(/`([\w/-]+)`/g)].map(([, name]) => `runtime/${name}.ts`);
  const kernel = [...sources.keys()].filter((file) =>
    levelOf(file) === 0 && file !== "runtime/mod.ts"
  );
  assert.deepEqual(
    kernel.filter((file) => !order.includes(file) && !file.startsWith("runtime/store/")),
    [],
  );
  for (const [position, file] of order.entries()) {
    assert.deepEqual(
      sources.get(file).own.filter((target) => !order.slice(0, position).includes(target)),
      [],
      file,
    );
  }
});

Deno.test("nothing in the kernel but the store does I/O, or reads the clock or the dice", () => {
  for (const [file, { text, outside }] of sources) {
    if (levelOf(file) > 0 || file.startsWith("runtime/store/")) continue;
    assert.doesNotMatch(
      text,
      /\bDeno\.|\bfetch\(|console\.|Date\.now|Math\.random|randomUUID|setTimeout/,
      file,
    );
    for (const name of outside) {
      assert.match(name, /^(zod|picomatch|node:(path|crypto|buffer))$/, file);
    }
  }
});
