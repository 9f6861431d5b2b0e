// deno task evidence [REPORT…] [--data DIR] [--peers DIR] [--live] [--out DIR], or: deno task evidence check
import { dirname } from "node:path";
import { parseArgs } from "node:util";
import { problemsOf, writeReport } from "./manifest.js";
import { SUITES } from "./suites.js";
import { printReport } from "./support/timing.js";

const ROOT = dirname(import.meta.dirname);
const text = { type: "string" };
const { values, positionals } = parseArgs({
  args: Deno.args,
  allowPositionals: true,
  options: { data: text, peers: text, out: text, live: { type: "boolean" } },
});
const git = (...args) =>
  new TextDecoder().decode(new Deno.Command("git", { args, cwd: ROOT }).outputSync().stdout).trim();

if (positionals[0] === "check") {
  const problems = problemsOf(ROOT);
  console.log(problems.join("\n") || "Every report matches the manifest.");
  Deno.exit(problems.length ? 1 : 0);
}

for (const name of positionals.length ? positionals : Object.keys(SUITES)) {
  if (!SUITES[name]) {
    throw new Error(`There is no report "${name}". These exist: ${Object.keys(SUITES).join(", ")}`);
  }
  const [file, , , needs] = SUITES[name];
  console.log(`== ${name}`);
  if (needs && !values[needs]) {
    console.log(`Left as it is: it needs --${needs}.`);
    continue;
  }
  const live = values.live && file.startsWith("workflows/");
  const origin = {
    command: `deno task evidence ${name}${needs ? " --data DIR" : ""}${live ? " --live" : ""}`,
    revision: git("rev-parse", "HEAD"),
    clean: git(
      "status",
      "--porcelain",
      "--",
      ".",
      ":!evidence/reports",
      ":!evidence/manifest.json",
      ":!docs/evidence.md",
    ) === "",
    // The address is left out, since it may name a private host or hold a key.
    model: live
      ? { id: Deno.env.get("LIBOS_MODEL"), endpoint: "redacted" }
      : needs
      ? "recorded"
      : "scripted",
    host: `${Deno.build.target}, ${navigator.hardwareConcurrency} cores, Deno ${Deno.version.deno}`,
  };
  const report = await (await import(`./${file}`)).measure(values);
  printReport(report);
  writeReport(values.out ?? ROOT, name, report, origin);
}
Deno.exit();
