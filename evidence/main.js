// deno task evidence [REPORT…] [--data DIR] [--peers DIR] [--live] [--out DIR], or: deno task evidence check
import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { parseArgs } from "node:util";
import { problemsOf, writeReport } from "./manifest.js";
import { SUITES } from "./suites.js";
import { printReport } from "./support/timing.js";

const ROOT = dirname(import.meta.dirname);
const OUTPUTS = ["evidence/reports", "evidence/manifest.json", "docs/evidence.md", "README.md"];
const text = { type: "string" };
const { values, positionals } = parseArgs({
  args: Deno.args,
  allowPositionals: true,
  options: { data: text, peers: text, out: text, live: { type: "boolean" } },
});
values.data ??= Deno.env.get("LIBOS_DATA");

const git = (...args) =>
  new TextDecoder().decode(new Deno.Command("git", { args, cwd: ROOT }).outputSync().stdout).trim();

function check() {
  const problems = problemsOf(ROOT);
  console.log(problems.join("\n") || "Every report matches the manifest.");
  return problems.length === 0;
}

async function make(name) {
  const { file, needs } = SUITES[name];
  if (needs && !(values[needs] && existsSync(values[needs]))) {
    console.log(`Left as it is: it needs --${needs} DIR.`);
    return true;
  }
  const live = values.live && file.startsWith("workflows/");
  // The address is left out, since it may name a private host or hold a key.
  const liveModel = { id: Deno.env.get("LIBOS_MODEL"), endpoint: "redacted" };
  const standIn = needs ? "recorded" : "scripted";
  const origin = {
    command: `deno task evidence ${name}${needs ? " --data DIR" : ""}${live ? " --live" : ""}`,
    revision: git("rev-parse", "HEAD"),
    clean: git("status", "--porcelain", "--", ".", ...OUTPUTS.map((path) => `:!${path}`)) === "",
    model: live ? liveModel : standIn,
    machine:
      `${Deno.build.target}, ${navigator.hardwareConcurrency} cores, Deno ${Deno.version.deno}`,
  };
  const began = performance.now();
  const report = await (await import(`./${file}`)).measure(values);
  origin.seconds = Math.round((performance.now() - began) / 1000);
  printReport(report);
  console.log(`It took ${origin.seconds} s.`);
  using turn = Deno.openSync(import.meta.filename);
  turn.lockSync(true);
  writeReport(resolve(values.out ?? ROOT), name, report, origin);
  return true;
}

/** Each report has a process of its own, so that one's failure or leftovers cannot touch the next. */
async function makeEach(names) {
  const flags = Object.entries(values).filter(([, value]) => value)
    .map(([flag, value]) => value === true ? `--${flag}` : `--${flag}=${value}`);
  const failed = [];
  async function work(queue) {
    while (queue.length > 0) {
      const name = queue.shift();
      const args = ["run", "-A", import.meta.filename, name, ...flags];
      const command = new Deno.Command(Deno.execPath(), { args, stderr: "inherit" });
      const { success, stdout } = await command.output();
      console.log(`== ${name}\n${new TextDecoder().decode(stdout).trimEnd()}`);
      if (!success) failed.push(name);
    }
  }
  const { light = [], alone = [] } = Object.groupBy(
    names,
    (name) => SUITES[name].light && !values.live ? "light" : "alone",
  );
  await Promise.all([work(light), work(light)]);
  await work(alone);
  if (failed.length > 0) console.log(`These could not be made: ${failed.join(" ")}`);
  return failed.length === 0;
}

function main() {
  if (positionals[0] === "check") return check();
  const names = positionals.length > 0 ? positionals : Object.keys(SUITES);
  const unknown = names.find((name) => !Object.hasOwn(SUITES, name));
  if (!unknown) return names.length === 1 ? make(names[0]) : makeEach(names);
  console.error(`There is no report "${unknown}". These exist: ${Object.keys(SUITES).join(", ")}`);
  return false;
}

Deno.exit(await main() ? 0 : 1);
