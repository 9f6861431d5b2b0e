// Writes the fixtures beside this file with the release's own code: deno run -A tests/release/make.js
// It needs the full history. The ledger key in them was made for this, and signs nothing else.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { hostname } from "node:os";
import { gzipSync } from "node:zlib";
import { scriptedModel } from "../../syscalls/model/scripted.ts";
import { cluster } from "../support/postgres.js";
import { processesWith, results, ROOT, until } from "../support/world.js";
import { claim, FILES, fixtureOf, launcher, placeOf, RELEASE, SCRIPT } from "./story.js";

async function make(checkout, store) {
  const place = placeOf(store);
  await using _ = await claim(place);
  await using server = store === "postgres" ? await cluster() : undefined;
  let stalled = false;
  await using model = scriptedModel((request) => {
    const stalls = request.messages.some(({ content }) => content === "killedModel") &&
      results(request).length === 1;
    stalled ||= stalls;
    return stalls ? new Promise(() => {}) : SCRIPT(request);
  });
  const { spawn, libos } = launcher(checkout, place, server?.url, model);
  for (const [name, text] of Object.entries(FILES)) {
    Deno.writeTextFileSync(`${place}/workspace/${name}`, text, { mode: 0o640 });
  }
  async function run(goal, code, ...flags) {
    const ended = await libos("run", goal, ...flags);
    assert.equal(ended.code, code, ended.all);
    assert.doesNotMatch(ended.all, /✗/);
  }
  async function kill(goal, when, ...flags) {
    const child = spawn("run", goal, ...flags);
    await until(when);
    // The runtime dies first, or it would see its launcher go and pause the run.
    const parentOf = (pid) =>
      /^PPid:\s*(\d+)/m.exec(Deno.readTextFileSync(`/proc/${pid}/status`))[1];
    const runtime = processesWith(goal).find((pid) => Number(parentOf(pid)) === child.pid);
    Deno.kill(runtime, "SIGKILL");
    await child.output();
  }
  const writes = ["--allow-write", "."];
  await run("finished", 0, ...writes, "--allow-delete", ".", "--allow-run", "echo *");
  const sinks = [{ match: "file:derived.txt", trust: "trusted", maxSensitivity: "secret" }];
  const config = `${place}/home/config.json`;
  Deno.writeTextFileSync(config, JSON.stringify({ sinks }));
  await run("labelled", 0, ...writes, "--secret", "pay.csv", "--config", config);
  await run("parkedWrite", 3);
  await run("parkedCommand", 3, ...writes);
  await run("parkedRedirection", 3, ...writes);
  await run("parkedQuestion", 3);
  // Listing would recover the killed runs, and that is left to the code under test.
  const listed = (await libos("runs", "--json")).json();
  const hasWritten = () => existsSync(`${place}/workspace/killed.log`);
  await kill("killedCommand", hasWritten, ...writes, "--allow-run", "*");
  await kill("killedModel", () => stalled, ...writes);

  const files = {};
  for (const path of readdirSync(place, { recursive: true })) {
    const { isFile, mode } = Deno.lstatSync(`${place}/${path}`);
    if (!isFile) continue;
    files[path] = { mode: mode & 0o777, base64: Deno.readFileSync(`${place}/${path}`).toBase64() };
  }
  const sql = server && execFileSync("pg_dump", ["--inserts", "--no-owner", server.url], {
    encoding: "utf8",
    maxBuffer: 1e8,
  }).replace(/^\\(un)?restrict .*$/gm, "").replaceAll(` on ${hostname()}'`, " on another'");
  const fixture = JSON.stringify({ listed, files, sql });
  Deno.writeFileSync(fixtureOf(store), gzipSync(fixture, { level: 9 }));
}

const checkout = Deno.makeTempDirSync({ prefix: "libos-release-" });
try {
  execFileSync("sh", ["-c", 'git archive "$0" | tar -x -C "$1"', RELEASE, checkout], { cwd: ROOT });
  for (const store of ["sqlite", "postgres"]) await make(checkout, store);
} finally {
  Deno.removeSync(checkout, { recursive: true });
}
Deno.exit();
