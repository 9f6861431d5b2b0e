import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { requiredLiterals } from "../../../syscalls/files/literals.ts";
import { siftFiles } from "../../../syscalls/files/ripgrep.ts";
import { world } from "../../support/world.js";

Deno.test("whatever a pattern matches holds one of the literals that ripgrep is given", () => {
  const pieces = String
    .raw`aaa aab bab a b . \. \b \d \x61 \u0061 \141 \1 \k<n> [ab] [^a] [)|] [] \[ ^ $ { } ] 1 \cA \c (?:aaa|bbb)`
    .split(" ");
  const repeat = fc.constantFrom("", "", "", "?", "*", "+", "{2}", "{0,1}", "+?", "{,2}");
  const open = fc.constantFrom("(", "(?:", "(?=", "(?!", "(?<=", "(?<!", "(?<n>", "(?i:");
  const { pattern } = fc.letrec((tie) => ({
    atom: fc.oneof(
      { maxDepth: 2 },
      { weight: 4, arbitrary: fc.constantFrom(...pieces) },
      fc.tuple(open, tie("pattern")).map((parts) => `${parts.join("")})`),
    ),
    branch: fc.array(fc.tuple(tie("atom"), repeat), { minLength: 1, maxLength: 3 })
      .map((atoms) => atoms.flat().join("")),
    pattern: fc.array(tie("branch"), { minLength: 1, maxLength: 2 }).map((all) => all.join("|")),
  }));
  const unit = fc.constantFrom("a", "b", "aaa", "aab", "bab", "AAA", ".", "1", "{", "[", "]");
  const texts = fc.array(fc.string({ unit, maxLength: 6 }), { minLength: 30, maxLength: 30 });
  let checked = 0;
  const holds = (source, texts) => {
    let compiled;
    try {
      compiled = new RegExp(source);
    } catch {
      return;
    }
    const literals = requiredLiterals(compiled);
    for (const text of literals ? texts.filter((text) => compiled.test(text)) : []) {
      checked++;
      assert.ok(literals.some((literal) => text.includes(literal)), `${text}: ${literals}`);
    }
  };
  fc.assert(fc.property(pattern, texts, holds), { seed: 15, numRuns: 3000 });
  assert.ok(checked > 500, `${checked} matches`);
});

Deno.test("a search through ripgrep gives what reading every file gives", async () => {
  const text = "café\r\nthe Needle(1)\r\n";
  const plain = [
    "a.ts",
    "a/b.ts",
    "a-b.ts",
    ".hidden/c",
    "new\nline",
    "x.log",
    "src/keep.log",
    "src/y.log",
    "build/d",
    "src/build/e",
    "src/gen/f",
    "src/deep/g",
    "private/h",
    "local",
    ".git/i",
    "nested/.git/HEAD",
    "nested/z.log",
    "labelled/j",
    ".env",
    "skipped-by-rg",
  ];
  await using w = world({
    ...Object.fromEntries(plain.map((name) => [name, text])),
    utf16: Buffer.from(`\ufeff${text}`, "utf16le"),
    bare16be: Buffer.from(text, "utf16le").swap16(),
    legacy: Buffer.from(text, "latin1"),
    binary: Buffer.from(`\0\0\0\xff${text}`),
    "labelled/no-match": "",
    ".gitignore": "\ufeff*.log\r\nbuild/\r\n/src/gen\r\n",
    "src/.gitignore": "!keep.log",
    ".ignore": "skipped-by-rg",
    ".git/info/exclude": "local",
  });
  Deno.symlinkSync("private/h", w.path("link"));
  const sieve = { root: w.workspace, workspace: w.workspace, keeps: () => false };
  const { signal } = new AbortController();
  assert.ok(
    [...await siftFiles({ ...sieve, pattern: /Needle/, signal })].includes(w.path("utf16")),
  );

  const rules = { deny: { read: ["private"] }, labels: [{ path: "labelled", tenant: "acme" }] };
  const counted = { ...rules, budget: { readBytes: 1e9 } };
  for (const path of [".", "src", "src/deep", "src/gen", "build", "labelled"]) {
    for (const pattern of ["(?i)NEEDLE\\(\\d", "café|absent"]) {
      const sifted = await w.call("search_files", { pattern, path }, { rules });
      const walked = await w.call("search_files", { pattern, path }, { rules: counted });
      assert.ok(walked.result.matches.length > 0, path);
      assert.deepEqual(sifted, walked, `${pattern} in ${path}`);
    }
  }
});
