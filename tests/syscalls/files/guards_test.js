import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { call, results, world } from "../../support/world.js";

const all = { rules: { allow: { write: ["."], delete: ["."] } }, prompt: false };
const PNG = Buffer.from(
  "iVBORw0KGgoAAAANSUhEUgAAAAIAAAABCAIAAAB7QOjdAAAAD0lEQVR4nGP4z8DA8J8BAAf/Af9/SNeCAAAAAElFTkSuQmCC",
  "base64",
);
const read = (path, more) => call("read_file", { path, ...more });
const write = (path, content = "agent\n") => call("write_file", { path, content });
/** A turn before which the user saves a file. */
const afterSave = (w, path, content, turn) => () => {
  w.write(path, content);
  return turn;
};

Deno.test("what the user saved after the agent read a file is not overwritten or deleted until it reads again", async () => {
  await using w = world({ a: "one\ntwo\n" });
  const model = w.model([
    read("a"),
    afterSave(w, "a", "mine\none\ntwo\n", write("a")),
    call("delete_file", { path: "a" }),
    read("a", { offset: 3 }),
    call("edit_file", { path: "a", old: "two", new: "2" }),
    write("./a"),
    read("a"),
    write("a"),
    write("a", "again\n"),
    "ok",
  ]);
  await w.run("go", all);
  const conflicts = results(model).flatMap((text, i) => /conflict/.test(text) ? i : []);
  assert.deepEqual(conflicts, [1, 2, 5]);
  assert.equal(results(model)[6], "mine\none\n2\n");
  assert.equal(w.read("a"), "again\n");
});

Deno.test("a save of the same bytes is no conflict, and a file that the user made where there was none is one", async () => {
  await using w = world({ a: "one\n" });
  const model = w.model([
    read("a"),
    afterSave(w, "a", "one\n", write("a")),
    read("b"),
    afterSave(w, "b", "mine\n", write("b")),
    "ok",
  ]);
  await w.run("go", all);
  assert.deepEqual([w.read("a"), w.read("b")], ["agent\n", "mine\n"]);
  assert.match(results(model)[3], /conflict/);
});

Deno.test("what the agent saw outlasts a restart, and an approval does not cover a save since", async () => {
  await using w = world({ a: "one\n" });
  const model = w.model([read("a"), write("a"), "ok"]);
  const parked = await w.run("go");
  w.write("a", "mine\n");
  await w.answer(parked);
  await w.resume(parked.run);
  assert.match(results(model)[1], /conflict/);
  assert.equal(w.read("a"), "mine\n");
});

Deno.test("a tilde is the home folder, under the rules like any path outside", async () => {
  await using w = world();
  for (const path of ["~/notes/a", "$HOME/notes/a"]) {
    assert.equal((await w.call("write_file", { path, content: "" }, all)).error.code, "denied");
  }
  assert.deepEqual([...Deno.readDirSync(w.workspace)], []);
  const rules = { allow: { write: ["~/notes", "."] } };
  await w.call("write_file", { path: "~/notes/a", content: "x" }, { rules });
  assert.equal(Deno.readTextFileSync(`${w.home}/notes/a`), "x");
  await w.call("write_file", { path: "~$lock.docx", content: "" }, { rules });
  assert.ok(w.exists("~$lock.docx"));
});

Deno.test("a write keeps a file's extended attributes, and tells of read-only, hard links and line ends", async () => {
  await using w = world({ tagged: "old", locked: "old", linked: "old", dos: "a\r\nb\r\n" });
  const python = (code) =>
    new Deno.Command("python3", { args: ["-c", `import os; ${code}`], cwd: w.workspace })
      .outputSync();
  // Where the disk has no attributes, the inode that would hold them is still checked.
  const hasAttributes = python('os.setxattr("tagged", "user.tag", b"red")').success;
  const { ino } = Deno.statSync(w.path("tagged"));
  Deno.chmodSync(w.path("locked"), 0o444);
  Deno.linkSync(w.path("linked"), w.path("twin"));
  const edit = async (path) =>
    (await w.call("edit_file", { path, old: "old", new: "n" }, all)).result.remarks?.join(" ");

  assert.equal(await edit("tagged"), undefined);
  assert.deepEqual([w.read("tagged"), Deno.statSync(w.path("tagged")).ino], ["n", ino]);
  assert.equal(python('assert os.getxattr("tagged", "user.tag") == b"red"').success, hasAttributes);
  assert.match(await edit("locked"), /read-only/);
  assert.equal(Deno.statSync(w.path("locked")).mode & 0o777, 0o444);
  assert.match(await edit("linked"), /hard link with 1 other name/);
  assert.deepEqual([w.read("linked"), w.read("twin")], ["n", "old"]);
  const { result } = await w.call("write_file", { path: "dos", content: "a\n" }, all);
  assert.match(result.remarks[0], /CRLF/);
  assert.equal([...Deno.readDirSync(w.workspace)].length, 5);
});

Deno.test("an edit that nearly matches is told where the file differs", async () => {
  await using w = world({
    a: "start\r\nif (ready) {\r\n\treturn “yes”;\r\n}\r\nconst total = price * count;\r\n",
  });
  const cases = {
    "if (ready) {\n    return": /line 3, column 1: the file has a tab where `old` has a space/,
    "  return “yes”;": /line 3, column 1: the file has a tab/,
    '\treturn "yes";': /column 9: the file has "“" \(U\+201C\)/,
    "if (ready) { \n\treturn": /line 2, column 13: the file has a line end where `old` has a space/,
    "const total = price * amount;": /line 5, column 23.*"const total = price \* count;"/,
    "nothing like it at all": /copy the text exactly/,
  };
  for (const [old, clue] of Object.entries(cases)) {
    assert.match((await w.call("edit_file", { path: "a", old, new: "" }, all)).error.message, clue);
  }
});

Deno.test("the model sees a picture, unless it is labelled, damaged or too large", async () => {
  const wide = Buffer.from(PNG);
  wide.writeUInt32BE(9000, 16);
  await using w = world({ "a.png": PNG, "b.png": PNG, cut: PNG.subarray(0, 40), wide });
  const model = w.model([read("b.png"), read("cut"), read("wide"), read("a.png"), "ok"]);
  await w.run("go", { rules: { labels: [{ path: "b.png", sensitivity: "secret" }] } });
  [/withheld/, /damaged or cut short/, /9000x1 pixels, and the limit/, /2x1 pixels/]
    .forEach((pattern, i) => assert.match(results(model)[i], pattern));
  const sent = model.requests.map((one) => JSON.stringify(one).includes(PNG.toString("base64")));
  assert.deepEqual(sent, [false, false, false, false, true]);
});

Deno.test("the budget for reading binds every Tool that reads", async () => {
  const big = "needle\n".repeat(100);
  await using w = world({ big, [`d/${"n".repeat(200)}`]: "" });
  const allow = { read: ["."], write: ["."], memory: ["notes"] };
  const memo = { namespace: "notes", name: "a" };
  await w.call("write_memory", { ...memo, content: big }, { policy: { allow } });
  const calls = {
    read_file: { path: "big", limit: 1 },
    edit_file: { path: "big", old: "needle\nx", new: "" },
    list_directory: { path: "d" },
    search_files: { pattern: "needle" },
    file_to_object: { path: "big" },
    read_memory: memo,
    search_memory: { namespace: "notes" },
  };
  for (const [tool, args] of Object.entries(calls)) {
    const { error } = await w.call(tool, args, { policy: { allow, budget: { readBytes: 100 } } });
    assert.equal(error?.code, "budget_exhausted", tool);
  }
  const policy = { allow, budget: { writeBytes: 100 } };
  const content = "é".repeat(60);
  for (const [tool, args] of Object.entries({ write_file: { path: "a" }, write_memory: memo })) {
    const { error } = await w.call(tool, { ...args, content }, { policy });
    assert.equal(error?.code, "budget_exhausted", tool);
  }
});

Deno.test("one answer can allow writing any file in the workspace, short of what an ask rule covers", async () => {
  await using w = world();
  w.model([write("a"), write("src/b"), write("db/c"), "ok"]);
  const parked = await w.run("go", { rules: { ask: { write: ["db"] } } });
  await w.answer(parked, { verdict: "approve", always: true, offer: 1 });
  const { requests } = await w.resume(parked.run);
  assert.deepEqual([w.exists("a"), w.exists("src/b"), requests[0].resource], [
    true,
    true,
    "file:db/c",
  ]);
});

Deno.test("a file that the agent saw only in a search is not overwritten once the user has saved it", async () => {
  await using w = world({ a: "one\n", b: "one\n" });
  const save = async () => {
    await new Promise((resolve) => setTimeout(resolve, 20));
    w.write("a", "mine\n");
    return write("a");
  };
  const model = w.model([call("search_files", { pattern: "one" }), save, write("b"), "ok"]);
  await w.run("go", all);
  assert.match(results(model)[1], /conflict/);
  assert.deepEqual([w.read("a"), w.read("b")], ["mine\n", "agent\n"]);
});

Deno.test("a path that starts as in a shell or on Windows makes no folder of that name", async () => {
  await using w = world();
  const odd = ["$PWD/a", "${TMPDIR}/a", "%USERPROFILE%/a", "~ada/a", "C:\\a", "file:///tmp/a"];
  w.model([...[...odd, "./$PWD/b", "$lang/c"].map((path) => write(path)), "ok"]);
  await w.run("go", all);
  assert.deepEqual([...odd, "$PWD/b", "$lang/c"].filter(w.exists), ["$PWD/b", "$lang/c"]);
});

Deno.test("an agent that may not read its own output does not overwrite the user's edit of it", async () => {
  await using w = world({ a: "old" });
  const model = w.model([write("a"), write("a", "2"), afterSave(w, "a", "mine", write("a")), "ok"]);
  await w.run("go", { policy: { allow: { write: ["a"] } } });
  assert.match(results(model).join(), /^Wrote a\.,Wrote a\.,.*conflict.*another file/);
  assert.equal(w.read("a"), "mine");
});
