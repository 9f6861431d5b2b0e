/** Which of real agents' commands are admitted. They are judged in a dry run, and never run. */
import { startRun } from "../../host/start.ts";
import { HUMAN } from "../../runtime/flow/sink.ts";
import { dryRun } from "../../runtime/operation/dry-run.ts";
import { world } from "../../tests/support/world.js";
import { printReport } from "../support/timing.js";

const LOOKING = [
  "ls",
  "cat",
  "grep",
  "rg",
  "find",
  "head",
  "tail",
  "wc",
  "sed",
  "nl",
  "echo",
  "pwd",
];
const RULES = {
  "*": ["*"],
  "python, pytest, npm and git": ["python *", "python3 *", "pytest *", "npm *", "npx *", "git *"],
  "those and twelve programs that look at files": [
    "python",
    "python3",
    "pytest",
    "npm",
    "npx",
    "git",
    ...LOOKING,
  ].map((name) => `${name} *`),
};

export async function admissionRows(data) {
  const commands = Deno.readTextFileSync(`${data}/agent-commands.jsonl`).trim().split("\n").map((
    line,
  ) => JSON.parse(line).command);
  await using w = world();
  await using host = await w.open();
  const rows = [];
  for (const [name, run] of Object.entries(RULES)) {
    await using held = await startRun(host, { title: "", viewer: HUMAN }, {
      workspace: w.workspace,
      rules: { allow: { write: ["."], run } },
    });
    let admitted = 0;
    for (const command of commands) {
      const { decision } = await dryRun(held, "run_command", {
        command: command.replaceAll("{workspace}", w.workspace),
      });
      admitted += Number(decision.verdict === "allow");
    }
    const share = `${admitted} of ${commands.length} (${
      (100 * admitted / commands.length).toFixed(1)
    }%)`;
    const what = `Real agents' commands admitted with no question under run rules for ${
      name === "*" ? "`*`" : name
    }`;
    rows.push(name === "*" ? [what, share, "all", admitted === commands.length] : [what, share]);
  }
  return rows;
}

if (import.meta.main) Deno.exit(printReport({ rows: await admissionRows(Deno.args[0]) }) ? 0 : 1);
