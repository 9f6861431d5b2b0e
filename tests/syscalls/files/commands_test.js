// The file Tools beside real commands in the sandbox.
import assert from "node:assert/strict";
import { suggestPolicy } from "../../../host/suggest.ts";
import { call, results, world } from "../../support/world.js";

const sh = (command) => call("run_command", { command });
const read = (path) => call("read_file", { path });
const write = (path) => call("write_file", { path, content: "agent\n" });
const any = { prompt: false, rules: { allow: { write: ["."], run: ["*"] } } };

Deno.test("the agent's own command causes no conflict, and does not hide the user's save before it", async () => {
  await using w = world({ a: "one\n", b: "one\n" });
  const model = w.model([
    read("a"),
    read("b"),
    () => {
      w.write("b", "one\nmine\n");
      return sh("sed -i s/one/1/ a b");
    },
    write("a"),
    write("b"),
    "ok",
  ]);
  await w.run("go", any);
  assert.deepEqual([w.read("a"), w.read("b")], ["agent\n", "1\nmine\n"]);
  assert.match(results(model)[4], /conflict/);
});

Deno.test("a command's temporary output is read, listed and searched, under the rules and labels", async () => {
  await using w = world({ ".gitignore": "out/\n" });
  const model = w.model([
    sh(
      "mkdir -p out/no; for f in log no/x; do echo needle > out/$f; done; ln -s /etc/passwd out/l",
    ),
    read("out/log"),
    call("list_directory"),
    call("list_directory", { path: "out" }),
    call("search_files", { pattern: "needle|root", path: "out" }),
    read("out/no/x"),
    read("out/l"),
    call("edit_file", { path: "out/log", old: "needle", new: "" }),
    "ok",
  ]);
  await w.run("go", {
    prompt: false,
    rules: { allow: { run: ["*"] }, deny: { read: ["out/no/x"] } },
  });
  const told = results(model).slice(1);
  assert.deepEqual(told.slice(0, 2), ["needle\n", ".gitignore\nout/"]);
  assert.match(told[2], /^log$/m);
  assert.equal(told[3], "out/log:1:needle");
  assert.match(told[4], /denied/);
  assert.doesNotMatch(told[5], /root:/);
  assert.equal(w.exists("out"), false);
});

Deno.test("commands do not see what a link called .env leads to, or a settings file with a token", async () => {
  await using w = world({ "config/dev.conf": "K=hunter2", ".npmrc": "_auth=hunter2", a: "shown" });
  Deno.symlinkSync("config/dev.conf", w.path(".env"));
  const model = w.model([sh("cat a config/dev.conf .env .npmrc"), "ok"]);
  await w.run("go", any);
  assert.match(results(model)[0], /shown/);
  assert.doesNotMatch(results(model)[0], /hunter2/);
});

Deno.test("a suggested policy lets commands write only what they changed, and the work passes under it", async () => {
  await using w = world({ "src/a": "one\n", "src/b": "kept\n", old: "" });
  const many = "mkdir gen; for i in $(seq 30); do touch gen/$i; done";
  w.model([sh("sed -i s/one/two/ src/a"), sh("rm old"), sh(many), "ok"]);
  const { run } = await w.run("go", any);
  await using host = await w.open();
  const { policy, caveats } = await suggestPolicy(host.store, run);
  assert.deepEqual([policy.allow, caveats], [{
    read: ["."],
    write: ["gen", "old", "src/a"],
    run: ["*"],
  }, []]);
  await w.libos("undo", run);
  assert.equal((await w.run("go", { policy, prompt: false })).denied, 0);
  assert.deepEqual([w.read("src/a"), w.exists("old"), w.exists("gen/30")], ["two\n", false, true]);
});

Deno.test("leave for a command to write the workspace is suggested as what it wrote", async () => {
  await using w = world();
  w.model([sh("touch made"), "ok"]);
  const suggested = async ({ run }) => {
    await using host = await w.open();
    return (await suggestPolicy(host.store, run)).policy.allow;
  };
  const ruled = await w.run("go", {
    rules: { allow: { run: [{ match: "touch *", write: ["."] }] } },
  });
  assert.deepEqual(await suggested(ruled), {
    read: ["."],
    run: [{ match: "touch made", write: ["made"] }],
  });

  Deno.removeSync(w.path("made"));
  const counted = await w.run("go", {
    rules: { allow: { run: ["*"], write: [{ match: ".", uses: 3 }] } },
  });
  assert.deepEqual((await suggested(counted)).write, [{ match: "made", uses: 1 }]);
});
