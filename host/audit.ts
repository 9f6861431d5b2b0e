/** The ledger: reading it, checking its chain, and exporting it. */
import { HostError, messageOf } from "../runtime/errors.ts";
import { headMessage } from "../runtime/ledger/chain.ts";
import { readRecords } from "../runtime/ledger/explain.ts";
import type { LedgerRecord } from "../runtime/ledger/record.ts";
import {
  type Export,
  exportSchema,
  ledgerPages,
  type Verdict,
  verifyExport,
  verifyRun,
} from "../runtime/ledger/verify.ts";
import type { RunRow } from "../runtime/store/port.ts";
import { collect } from "../runtime/store/shared.ts";
import { readTextFile } from "../syscalls/kit/text.ts";
import type { Host } from "./host.ts";

const EXPORT_BYTES = 500 * 1024 * 1024;

export interface Verification {
  readonly ok: boolean;
  readonly publicKey: string;
  readonly runs: readonly Verdict[];
}

/** A run's records, a page at a time. */
export function recordsOf({ store }: Host, run: string): AsyncIterable<LedgerRecord[]> {
  return readRecords(store, run);
}

export async function verifyRuns(host: Host, ids: readonly string[]): Promise<Verification> {
  const { signer } = host.platform;
  const runs: Verdict[] = [];
  for (const id of ids) runs.push(await verifyRun(host.store, signer, id));
  return { ok: runs.every(({ ok }) => ok), publicKey: signer.publicKey, runs };
}

/** Checks an export, which needs no store. Without a `key`, it is held to the one that it names. */
export async function verifyFile(file: string, key?: string): Promise<Verification> {
  const exported = readExport(file);
  const publicKey = key ?? exported.publicKey;
  const verdict = await verifyExport({ ...exported, publicKey });
  return { ok: verdict.ok, publicKey, runs: [verdict] };
}

export async function exportLedger(host: Host, { id: run, head }: RunRow): Promise<Export> {
  const records = await collect(ledgerPages(host.store, run, head.seq + 1));
  const { signer } = host.platform;
  const publicKey = signer.signedBy(headMessage(run, head), head.signature) ?? signer.publicKey;
  return { format: 1, run, publicKey, head, records };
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
