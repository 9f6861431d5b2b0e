// What the page on commands promises, where no test of a part shows it already.
import assert from "node:assert/strict";
import { pruneStore } from "../../host/upkeep.ts";
import { ANY, commandWorld } from "../support/commands.js";
import { hurry, skipAhead } from "../support/time.js";
import { call, results, until } from "../support/world.js";

const run = (command, more) => call("run_command", { command, ...more });
const DAY_MS = 86_400_000;

Deno.test("a command has no input, no credential of the user's, and no way to change their caches", async () => {
  await using w = commandWorld({
    "../home/.npmrc":
      "registry=https://r.example/\n@me:registry=https://me:hunter2@s.example/\n//r.example/:_authToken=hunter2\n",
    "../home/.npm/_cacache/old": "cached\n",
    "../outside/counted": "counted",
  }, "overlay");
  w.sh("git config --global http.extraHeader 'Authorization: hunter2'");
  const rules = { allow: { ...ANY.allow, read: [{ match: `${w.root}/outside`, uses: 1 }] } };
  const { stdout, hint } = await w.exec(
    `cat; cat ~/.npmrc ~/.gitconfig ~/.npm/_cacache/old ../outside/counted; env
    echo new >~/.npm/_cacache/old; mkfifo pipe`,
    rules,
  );
  assert.match(stdout, /r\.example[^]*Ada[^]*cached/);
  assert.doesNotMatch(stdout, /hunter2|counted/);
  assert.deepEqual([w.read("../home/.npm/_cacache/old"), w.exists("pipe")], ["cached\n", false]);
  assert.match(hint, /pipe/);
});

Deno.test("background commands are 16 at most, unseen by other commands, and land nothing when libos exits", async () => {
  await using w = commandWorld({}, "overlay");
  const start = ["run_command", { command: "touch made; exec sleep 600", background: true }];
  const model = w.model([
    { calls: Array(17).fill(start) },
    run("cat /proc/[0-9]*/comm; touch /tmp/mine"),
    call("read_file", { path: "/tmp/mine" }),
    "ok",
  ]);
  await w.run("go", { rules: { allow: { ...ANY.allow, read: ["/tmp/mine"] } } });
  const [last, refused, others, file] = results(model).slice(15);
  assert.match(`${last} ${refused}`, /cmd16[^]*may have 16/);
  assert.doesNotMatch(others, /sleep/);
  assert.match(file, /^Error/);
  assert.equal(w.exists("made"), false);
});

Deno.test("a command is stopped after two minutes, and at its budgets of memory and traffic", async () => {
  await using site = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response(new Uint8Array(3_000_000)),
  );
  await using w = commandWorld({}, "overlay");
  const host = `127.0.0.1:${site.addr.port}`;
  const allow = { ...ANY.allow, net: [host] };
  const fetched = await w.exec(`curl -s ${host} | wc -c`, { allow, budget: { netBytes: 100_000 } });
  assert.ok(Number(fetched.stdout) < 1_000_000, JSON.stringify(fetched.stdout ?? fetched.message));
  const hog =
    "/usr/bin/python3 -c 'import time; x = bytes([1]) * 200_000_000; time.sleep(60)' && touch a";
  const starved = await w.exec(hog, { allow, budget: { memoryBytes: 50_000_000 } });
  assert.match(starved.message ?? starved.stderr, /memory/i);
  using _ = hurry([120_000]);
  assert.deepEqual([(await w.exec("touch a; sleep 600")).code, w.exists("a")], ["timeout", false]);
});

Deno.test("what did not land goes with a prune, or 14 days after its run has finished", async () => {
  await using w = commandWorld({}, "overlay");
  const refusedWrite = async () => (await w.exec("touch a", { allow: { run: ["*"] } })).run;
  const isKept = (run) => w.exists(`../state/layers/${run}`);
  const [pruned, old] = [await refusedWrite(), await refusedWrite()];
  w.model([run("touch a"), "ok"]);
  const waiting = await w.run("go", { rules: { allow: { run: ["*"] } } });
  assert.deepEqual([pruned, old, waiting.run].map(isKept), [true, true, true]);
  {
    await using host = await w.open();
    await pruneStore(host, { only: (await host.store.getRun(pruned)).summary, olderThanMs: 0 });
  }
  using clock = skipAhead(13 * DAY_MS);
  await w.exec("true");
  assert.deepEqual([pruned, old].map(isKept), [false, true]);
  clock.ms = 15 * DAY_MS;
  await w.exec("true");
  await until(() => !isKept(old));
  assert.equal(isKept(waiting.run), true);
  await w.answer(waiting, { verdict: "deny" });
  await w.resume(waiting.run);
  await w.exec("true");
  assert.equal(isKept(waiting.run), true);
});

Deno.test("past 2,000 old files of installed packages, undo says that it has none of them", async () => {
  await using w = commandWorld({ ".gitignore": "node_modules\n" }, "overlay");
  w.sh("mkdir -p node_modules/a; touch node_modules/a/{0..2000}");
  const { run } = await w.exec("rm -r node_modules");
  assert.deepEqual((await w.undo(run)).notKept, ["node_modules/"]);
});

Deno.test("diff leaves out a repository's own files and an ignored folder of many, and undo keeps what the user added", async () => {
  await using w = commandWorld({ a: "1\n", ".gitignore": "out\n" }, "overlay");
  w.commit();
  const { run } = await w.exec(
    "mkdir out new; touch out/{1..4} new/b; echo 2 >a; git commit -qam x",
  );
  const { stdout } = await w.libos("diff", run);
  assert.deepEqual(stdout.match(/^diff --git \S+/gm), ["diff --git a/a", "diff --git a/new/b"]);
  w.write("new/mine", "");
  await w.undo(run);
  assert.equal(w.sh("find new a; cat a"), "new\nnew/mine\na\n1\n");
});
