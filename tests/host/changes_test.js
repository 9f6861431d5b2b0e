import assert from "node:assert/strict";
import { patch } from "../../host/changes.ts";
import { call, world } from "../support/world.js";

const rules = { allow: { write: ["."], delete: ["."] } };

Deno.test("git apply takes what diff prints, byte for byte, and makes the files that the run made", async () => {
  const legacy = (word) => Uint8Array.from(`caf\xe9\r\n${word}\r\n`, (char) => char.charCodeAt(0));
  const files = { "old menu.txt": legacy("tea"), gone: "bye\n" };
  await using w = world(files);
  await using copy = world(files);
  w.model([
    call("edit_file", { path: "old menu.txt", old: "tea", new: "milk" }),
    call("write_file", { path: "new/ü.txt", content: "\x1b[1mno line end" }),
    call("delete_file", { path: "gone" }),
    "done",
  ]);
  await w.run("go", { rules });
  const { stdout } = await w.spawn(["diff", "last"]).output();
  const args = ["apply", copy.write("../patch", stdout)];
  assert.ok((await new Deno.Command("git", { args, cwd: copy.workspace }).output()).success);
  assert.deepEqual(Deno.readFileSync(copy.path("old menu.txt")), legacy("milk"));
  assert.deepEqual([copy.read("new/ü.txt"), copy.exists("gone")], ["\x1b[1mno line end", false]);
});

Deno.test("a patch names a file that the Human is not cleared for, and has none of its content", async () => {
  const config = { sinks: [{ match: "human:owner", trust: "untrusted" }] };
  await using w = world({ ".env": "KEY=hunter2\n", "dev.conf": "KEY=hunter2\n" }, { config });
  Deno.symlinkSync("dev.conf", w.path(".env.local"));
  w.model([
    call("write_file", { path: ".env", content: "" }),
    call("write_file", { path: "dev.conf", content: "" }),
    call("write_file", { path: "a", content: "plain\n" }),
    "done",
  ]);
  const { run } = await w.run("go", { rules });
  await using host = await w.open();
  const text = new TextDecoder().decode(await patch(host, run));
  assert.match(text, /Left out: \.env.*\n.*Left out: dev\.conf[^]*\+plain/);
  assert.doesNotMatch(text, /hunter2/);
});
