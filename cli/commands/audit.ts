import { HostError, messageOf } from "../../runtime/errors.ts";
import { headMessage } from "../../runtime/ledger/chain.ts";
import { readRecords } from "../../runtime/ledger/explain.ts";
import {
  type Export,
  exportSchema,
  ledgerPages,
  type Verdict,
  verifyExport,
  verifyRun,
} from "../../runtime/ledger/verify.ts";
import { runPages } from "../../runtime/ledger/lookup.ts";
import { collect } from "../../runtime/store/shared.ts";
import type { Host } from "../../host/host.ts";
import { readTextFile } from "../../syscalls/kit/text.ts";
import { EXIT } from "../exit.ts";
import type { Invocation } from "../flags.ts";
import { openIdle, runNamed } from "../options.ts";
import { plural, short } from "../terminal/describe.ts";
import { oneLine, print, printJson, show, styleOf } from "../terminal/print.ts";

const EXPORT_BYTES = 500 * 1024 * 1024;

async function runsOf(host: Host, { args: [name], flags }: Invocation): Promise<string[]> {
  if (name !== undefined) return [(await runNamed(host, flags, name)).id];
  return (await collect(runPages(host.store))).map(({ id }) => id).reverse();
}

export async function list(invocation: Invocation): Promise<void> {
  await using host = await openIdle(invocation.flags);
  const all: object[] = [];
  for (const run of await runsOf(host, invocation)) {
    for await (const page of readRecords(host.store, run)) {
      if (invocation.flags.json) all.push(...page.map((record) => ({ run, ...record })));
      else {
        print(
          page.map(({ seq, at, type, ...rest }) => {
            const fields = JSON.stringify(rest).replace(/"([\da-f]{12})[\da-f]{52}"/g, '"$1…"');
            return `${short(run)} ${String(seq).padStart(4)} ${new Date(at).toISOString()} ${
              oneLine(`${type} ${fields}`, 2000)
            }`;
          }).join("\n"),
        );
      }
    }
  }
  if (invocation.flags.json) printJson(all);
}

export async function verify(invocation: Invocation): Promise<number> {
  const { args: [name], flags } = invocation;
  const file = flags.file as string | undefined ??
    (name && (/[./]/.test(name) || isFile(name)) ? name : undefined);
  const verdicts: Verdict[] = [];
  let publicKey: string;
  if (file) {
    const exported = readExport(file);
    publicKey = flags.key as string | undefined ?? exported.publicKey;
    verdicts.push(await verifyExport({ ...exported, publicKey }));
  } else {
    await using host = await openIdle(flags);
    publicKey = host.platform.signer.publicKey;
    for (const run of await runsOf(host, invocation)) {
      verdicts.push(await verifyRun(host.store, host.platform.signer, run));
    }
  }
  const ok = verdicts.every((verdict) => verdict.ok);
  show(flags, { ok, publicKey, runs: verdicts }, () => {
    const { red, green } = styleOf("stdout");
    for (const { run, problem } of verdicts) {
      if (problem) print(`${red("✗")} ${oneLine(run)}: record ${problem.seq} ${problem.reason}`);
    }
    const records = plural(verdicts.reduce((sum, verdict) => sum + verdict.records, 0), "record");
    if (ok) {
      print(
        `${green("✓")} ${records} of ${plural(verdicts.length, "run")} verified, signed by ${
          oneLine(publicKey)
        }`,
      );
    }
  });
  return ok ? EXIT.done : EXIT.failed;
}

export async function exportLedger({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const { id: run, head } = await runNamed(host, flags, name);
  const records = await collect(ledgerPages(host.store, run, head.seq + 1));
  const { signer } = host.platform;
  const publicKey = signer.signedBy(headMessage(run, head), head.signature) ?? signer.publicKey;
  printJson({ format: 1, run, publicKey, head, records } satisfies Export);
}

function readExport(file: string): Export {
  try {
    const parsed = exportSchema.safeParse(JSON.parse(readTextFile(file, EXPORT_BYTES)));
    if (parsed.success) return parsed.data;
    throw new Error('it is not what "libos audit export" writes');
  } catch (error) {
    throw new HostError("usage", `Cannot verify ${file}: ${messageOf(error)}.`);
  }
}

function isFile(path: string): boolean {
  try {
    return Deno.statSync(path).isFile;
  } catch {
    return false;
  }
}
