import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { call, results, world } from "../../support/world.js";

const all = { rules: { allow: { write: ["."], delete: ["."] } } };
const latin1 = (text) => Buffer.from(text, "latin1");
const utf16 = (text) => Buffer.from(text, "utf16le");

Deno.test("a file reads as text in every saved form, and an edit changes no other byte", async () => {
  const forms = {
    plain: (text) => Buffer.from(text),
    bom: (text) => Buffer.from(`\ufeff${text}`),
    utf16: (text) => utf16(`\ufeff${text}`),
    utf16be: (text) => utf16(`\ufeff${text}`).swap16(),
    bare16: utf16,
    legacy: latin1,
  };
  await using w = world();
  for (const [name, save] of Object.entries(forms)) {
    w.write(name, save("café\nold\n"));
    assert.equal((await w.call("read_file", { path: name })).result.content, "café\nold\n", name);
    assert.equal(
      (await w.call("search_files", { pattern: "café", path: name })).result.matches.length,
      1,
      name,
    );
    assert.ok((await w.call("edit_file", { path: name, old: "old", new: "né" }, all)).ok, name);
    assert.deepEqual(Buffer.from(Deno.readFileSync(w.path(name))), save("café\nné\n"), name);
  }
});

Deno.test("stray bytes in UTF-8, and Cyrillic and Japanese code pages, survive an edit", async () => {
  const starts = {
    stray: ["\xc3\xa9\xc3\xa9 \xe9", "éé é"],
    cyrillic: ["\xef\xf0\xe8\xe2\xe5\xf2", "привет"],
    japanese: ["\x82\xb1\x82\xf1\x82\xc9", "こんに"],
  };
  await using w = world();
  for (const [path, [bytes, text]] of Object.entries(starts)) {
    w.write(path, latin1(`${bytes} old`));
    assert.equal((await w.call("read_file", { path })).result.content, `${text} old`);
    await w.call("edit_file", { path, old: "old", new: "new" }, all);
    assert.deepEqual(Buffer.from(Deno.readFileSync(w.path(path))), latin1(`${bytes} new`));
  }
  assert.match(
    (await w.call("edit_file", { path: "cyrillic", old: "new", new: "漢" }, all)).error.message,
    /has no "漢"/,
  );
});

Deno.test("an edit keeps line ends and the mode, and refuses text that is missing or ambiguous", async () => {
  await using w = world({ a: "one\r\ntwo\r\n", mixed: "x\r\nx\n" });
  Deno.chmodSync(w.path("a"), 0o751);
  await w.call("edit_file", { path: "a", old: "one\ntwo", new: "1\n2" }, all);
  assert.equal(w.read("a"), "1\r\n2\r\n");
  assert.equal(Deno.statSync(w.path("a")).mode & 0o777, 0o751);
  assert.equal(
    (await w.call("edit_file", { path: "a", old: "9", new: "" }, all)).error.code,
    "not_found",
  );
  assert.equal(
    (await w.call("edit_file", { path: "mixed", old: "x", new: "" }, all)).error.code,
    "conflict",
  );
  await w.call("edit_file", { path: "mixed", old: "x", new: "$&\ny", all: true }, all);
  assert.equal(w.read("mixed"), "$&\r\ny\r\n$&\ny\n");
});

Deno.test("a name is found whichever way its accents were saved, and a deny rule holds for both", async () => {
  await using w = world({ "cafe\u0301/a": "old" });
  const args = { path: "caf\u00e9/a", old: "old", new: "new" };
  const allow = { write: ["."] };
  const denied = await w.call("edit_file", args, {
    rules: { allow, deny: { read: ["cafe\u0301"] } },
  });
  assert.equal(denied.error.code, "denied");
  await w.call("edit_file", args, { rules: { allow } });
  assert.equal(w.read("cafe\u0301/a"), "new");
});

Deno.test("any file name can be written, listed, found and deleted", async () => {
  await using w = world();
  for (const path of ["-rf", "a b/ü [1]*.txt", "new\nline", "x".repeat(255)]) {
    assert.ok((await w.call("write_file", { path, content: "hit" }, all)).ok, path);
    assert.equal((await w.call("search_files", { pattern: "hit" })).result.matches[0].path, path);
    assert.ok((await w.call("delete_file", { path }, all)).ok);
  }
  assert.deepEqual((await w.call("list_directory")).result.entries, [{
    name: "a b",
    type: "directory",
  }]);
});

Deno.test("one huge line gives a bounded result, a visible cut and a way to the rest", async () => {
  await using w = world({ big: `${"x".repeat(1_000_000)}END\nlast\n` });
  const model = w.model([
    call("read_file", { path: "big" }),
    call("search_files", { pattern: "END" }),
    call("read_file", { path: "big", column: 999_999 }),
    "ok",
  ]);
  await w.run("go");
  const [read, found, rest] = results(model);
  assert.ok(read.length < 50_000 && found.length < 500);
  assert.match(read, /read on with offset 1 and column 48001/);
  assert.match(found, /xEND.*column 1000001/);
  assert.equal(rest, "xxEND\nlast\n");
});

Deno.test("a pipe, a device, a binary file and a runaway pattern each fail their one call", async () => {
  await using w = world({
    binary: Uint8Array.of(0, 1, 2, 0, 0, 255, 0, 0),
    slow: `${"a".repeat(60)}!`,
  });
  await new Deno.Command("mkfifo", { args: [w.path("pipe")] }).output();
  Deno.symlinkSync("/dev/zero", w.path("device"));
  for (const path of ["pipe", "device", "binary"]) {
    const { error } = await w.call("read_file", { path }, { rules: { allow: { read: ["/dev"] } } });
    assert.match(error.message, /not a file|binary/);
  }
  assert.equal((await w.call("search_files", { pattern: "(a+)+$" })).error.code, "timeout");
  assert.equal((await w.call("search_files", { pattern: "(" })).error.code, "invalid_arguments");
});

Deno.test("search honours .gitignore, the read rules and labels", async () => {
  const files = [
    "src/a.ts",
    "src/b.js",
    "src/keep.log",
    "x.log",
    "build/c.ts",
    "private/d.ts",
    ".env",
    ".git/e",
  ];
  await using w = world({
    ...Object.fromEntries(files.map((name) => [name, "needle\r\n"])),
    ".gitignore": "*.log\r\nbuild/\r\n",
    "src/.gitignore": "!keep.log",
  });
  const found = async (args, options) =>
    (await w.call("search_files", { pattern: "needle$", ...args }, options)).result.matches.map((
      { path },
    ) => path);
  assert.deepEqual(await found({}, { rules: { deny: { read: ["private"] } } }), [
    "src/a.ts",
    "src/b.js",
    "src/keep.log",
  ]);
  assert.deepEqual(await found({ glob: "*.ts" }, { policy: { allow: { read: ["src"] } } }), [
    "src/a.ts",
  ]);
  assert.deepEqual(await found({ path: "build" }), ["build/c.ts"]);
  assert.equal(
    (await w.call("search_files", { pattern: "x", path: "private" }, {
      policy: { allow: { read: ["src"] } },
    })).error.code,
    "denied",
  );
});

Deno.test("a denial tells nothing of what exists, and a link is judged where it leads", async () => {
  await using w = world({ "private/a": "x", "src/a": "y", ".git/config": "" });
  Deno.symlinkSync("../private/a", w.path("src/link"));
  Deno.symlinkSync("../made", w.path("src/dangling"));
  const policy = { allow: { read: ["src", ".git"], write: ["src"] } };
  const denial = async (path) => (await w.call("read_file", { path }, { policy })).error;
  assert.equal(
    (await denial("private/a")).message,
    (await denial("private/b")).message.replaceAll("private/b", "private/a"),
  );
  for (const path of ["src/link", "src/../private/a", ".git/config"]) {
    assert.equal((await denial(path)).code, "denied", path);
  }
  assert.equal(
    (await w.call("write_file", { path: "src/dangling", content: "" }, { policy })).error.code,
    "denied",
  );
  assert.equal(w.exists("made"), false);
});

Deno.test("file tools never reach the store, or change the policy in use", async () => {
  await using w = world({ "policy.yaml": "allow: { read: [/], write: [/] }" });
  const options = { policy: w.path("policy.yaml") };
  assert.equal(
    (await w.call("read_file", { path: `${w.state}/ledger.key` }, options)).error.code,
    "denied",
  );
  assert.equal(
    (await w.call("write_file", { path: "policy.yaml", content: "" }, options)).error.code,
    "denied",
  );
});

Deno.test("an approval is void once the file has changed since its preview", async () => {
  await using w = world({ a: "one\n" });
  const { summary } = await w.call("write_file", { path: "a", content: "two\n" }, { prompt: true });
  await w.answer(summary);
  w.write("a", "mine\n");
  const again = await w.resume(summary.run);
  assert.equal(again.status, "waiting_human");
  assert.notEqual(again.requests[0].id, summary.requests[0].id);
  assert.equal(w.read("a"), "mine\n");
});

Deno.test("undo restores bytes and modes, and changes nothing if a file has changed since", async () => {
  await using w = world({ edited: "old", gone: Uint8Array.of(0, 255) });
  Deno.chmodSync(w.path("gone"), 0o700);
  w.model([
    call("edit_file", { path: "edited", old: "old", new: "new" }),
    call("delete_file", { path: "gone" }),
    call("write_file", { path: "deep/er/made", content: "1" }),
    call("run_command", { command: "true" }),
    "done",
  ]);
  await w.run("go", { sandbox: false, rules: { allow: { ...all.rules.allow, run: ["true"] } } });
  w.write("edited", "mine");
  const refused = await w.libos("undo", "last");
  assert.equal(refused.code, 1);
  assert.match(refused.stderr, /edited: it has changed/);
  assert.ok(w.exists("deep/er/made"));
  w.write("edited", "new");
  assert.match((await w.libos("undo", "last")).stdout, /Cannot be undone: run_command true/);
  assert.deepEqual([w.read("edited"), w.exists("deep"), [...Deno.readFileSync(w.path("gone"))]], [
    "old",
    false,
    [0, 255],
  ]);
  assert.equal(Deno.statSync(w.path("gone")).mode & 0o777, 0o700);
});
