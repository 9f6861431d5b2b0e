import assert from "node:assert/strict";
import { ANY, commandWorld, SANDBOX } from "../../support/commands.js";
import { call, testWith } from "../../support/world.js";

const WRITE = { rules: { allow: { write: ["."], delete: ["."] } } };
const write = (path, content) => call("write_file", { path, content });

Deno.test("undo brings back a file that became a folder, and keeps a mode that the user set since", async () => {
  await using w = commandWorld({ a: "a file", b: "old" });
  w.model([call("delete_file", { path: "a" }), write("a/inner", "x"), write("b", "new"), "ok"]);
  const { run } = await w.run("go", WRITE);
  assert.equal(w.read("a/inner"), "x");
  Deno.chmodSync(w.path("b"), 0o600);
  assert.equal((await w.undo(run)).ok, true);
  assert.deepEqual([w.read("a"), w.read("b"), w.sh("stat -c %a b")], ["a file", "old", "600\n"]);
});

Deno.test("undo gives a file that a secret was written to its old label", async () => {
  const sinks = ["llm:default", "file:plain"].map((match) => ({ match, trust: "trusted" }));
  await using w = commandWorld({ ".env": "KEY=hunter2", plain: "old" }, undefined, { sinks });
  w.model([call("read_file", { path: ".env" }), write("plain", "hunter2"), "ok"]);
  const { run } = await w.run("go", WRITE);
  const labels = async () => (await w.libos("labels", "list", "--json")).json().length;
  assert.equal(await labels(), 1);
  await w.undo(run);
  assert.deepEqual([w.read("plain"), await labels()], ["old", 0]);
});

Deno.test("undo can take the last turn alone, refuses the user's later edit, and keeps that when forced", async () => {
  await using w = commandWorld({ a: "0" });
  w.model([write("a", "1"), "ok", write("a", "2"), write("b", "2"), "ok"]);
  const { run } = await w.run("go", WRITE);
  await w.resume(run, { message: "more" });
  await w.undo(run, { lastTurn: true });
  assert.deepEqual([w.read("a"), w.exists("b")], ["1", false]);
  w.write("a", "the user's");
  assert.deepEqual([(await w.undo(run)).ok, w.read("a")], [false, "the user's"]);
  await w.undo(run, { force: true });
  const { detail } = (await w.explain(run)).flatMap(({ notes }) => notes).find(({ topic }) =>
    topic === "replaced"
  );
  await using host = await w.open();
  const [{ body }] = await host.store.readPayloads(run, [detail.payload]);
  assert.deepEqual([w.read("a"), new TextDecoder().decode(body)], ["0", "the user's"]);
});

Deno.test("twenty small edits of a megabyte store less than five", async () => {
  const text = Array.from({ length: 50_000 }, (_, i) => `line ${i} of the file.\n`).join("");
  await using w = commandWorld({ big: text });
  const edit = (i) =>
    call("edit_file", { path: "big", old: `line ${i * 2400} of`, new: `edited ${i} in` });
  w.model([...Array.from({ length: 20 }, (_, i) => edit(i)), "ok"]);
  const { run } = await w.run("go", WRITE);
  assert.equal(w.read("big").match(/edited/g).length, 20);
  assert.ok(parseInt(w.sh(`du -sb ${w.state}`)) < 5_000_000);
  await w.undo(run);
  assert.equal(w.read("big"), text);
});

testWith(
  SANDBOX,
  "a command that would remove more than undo can keep must ask, unless that is ignored output",
  async () => {
    await using w = commandWorld({ ".gitignore": "out\n" }, "overlay");
    w.sh("truncate -s 200M mine out");
    assert.deepEqual((await w.exec("rm mine", ANY)).refused, ["mine"]);
    const { run } = await w.exec("rm out", ANY);
    assert.deepEqual([w.exists("mine"), w.exists("out"), (await w.undo(run)).notKept], [
      true,
      false,
      ["out"],
    ]);
  },
);
