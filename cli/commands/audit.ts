import * as audit from "../../host/audit.ts";
import type { Host } from "../../host/host.ts";
import { listRuns } from "../../host/runs.ts";
import type { LedgerRecord } from "../../runtime/mod.ts";
import { EXIT } from "../exit.ts";
import type { Invocation } from "../flags.ts";
import { openIdle, runNamed } from "../options.ts";
import { plural, short } from "../terminal/describe.ts";
import { oneLine, print, printJson, show, styleOf } from "../terminal/print.ts";

/** The run that is named, or all of them, oldest first. */
async function runsOf(host: Host, { args: [name], flags }: Invocation): Promise<string[]> {
  if (name !== undefined) return [(await runNamed(host, flags, name)).id];
  return (await listRuns(host)).map(({ run }) => run).reverse();
}

export async function list(invocation: Invocation): Promise<void> {
  await using host = await openIdle(invocation.flags);
  const all: object[] = [];
  for (const run of await runsOf(host, invocation)) {
    for await (const page of audit.recordsOf(host, run)) {
      if (invocation.flags.json) all.push(...page.map((record) => ({ run, ...record })));
      else print(page.map((record) => recordLine(run, record)).join("\n"));
    }
  }
  if (invocation.flags.json) printJson(all);
}

function recordLine(run: string, { seq, at, type, ...rest }: LedgerRecord): string {
  const fields = JSON.stringify(rest).replace(/"([\da-f]{12})[\da-f]{52}"/g, '"$1…"');
  const place = `${short(run)} ${String(seq).padStart(4)} ${new Date(at).toISOString()}`;
  return `${place} ${oneLine(`${type} ${fields}`, 2000)}`;
}

export async function verify(invocation: Invocation): Promise<number> {
  const verification = await verificationOf(invocation);
  const { ok, publicKey, runs } = verification;
  show(invocation.flags, verification, () => {
    const { red, green } = styleOf("stdout");
    for (const { run, problem } of runs) {
      if (problem) print(`${red("✗")} ${oneLine(run)}: record ${problem.seq} ${problem.reason}`);
    }
    const records = plural(runs.reduce((sum, verdict) => sum + verdict.records, 0), "record");
    const verified = `${records} of ${plural(runs.length, "run")} verified`;
    if (ok) print(`${green("✓")} ${verified}, signed by ${oneLine(publicKey)}`);
  });
  return ok ? EXIT.done : EXIT.failed;
}

async function verificationOf(invocation: Invocation): Promise<audit.Verification> {
  const { args: [name], flags } = invocation;
  const file = flags.file ?? (name && namesFile(name) ? name : undefined);
  if (file) return await audit.verifyFile(String(file), flags.key as string | undefined);
  await using host = await openIdle(flags);
  return await audit.verifyRuns(host, await runsOf(host, invocation));
}

function namesFile(name: string): boolean {
  try {
    return /[./]/.test(name) || Deno.statSync(name).isFile;
  } catch {
    return false;
  }
}

export async function exportRun({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  printJson(await audit.exportLedger(host, await runNamed(host, flags, name)));
}
