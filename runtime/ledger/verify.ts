/** Checks a run's chain against its signed head, from a store or from an export. */

import { z } from "zod";
import { sha256 } from "../digest.ts";
import { LIMITS } from "../limits.ts";
import type { Head, LedgerRow, PayloadRow, Store } from "../store/port.ts";
import { pages } from "../store/shared.ts";
import { genesis, headMessage, isSignedBy, link, type Signer } from "./chain.ts";

export interface Verdict {
  readonly run: string;
  readonly ok: boolean;
  /** How many records hold. */
  readonly records: number;
  /** The first record that does not. */
  readonly problem?: { readonly seq: number; readonly reason: string };
}

/** A ledger that needs no store. Each `body` is the exact text that was hashed. */
export interface Export {
  readonly format: 1;
  readonly run: string;
  readonly publicKey: string;
  readonly head: Head;
  readonly records: readonly LedgerRow[];
}

export const exportSchema: z.ZodType<Export> = z.object({
  format: z.literal(1),
  run: z.string(),
  publicKey: z.string(),
  head: z.object({ seq: z.number(), hash: z.string(), signature: z.string() }),
  records: z.array(z.object({ seq: z.number(), body: z.string(), hash: z.string() })),
});

export function ledgerPages(
  store: Store,
  run: string,
  before?: number,
): AsyncGenerator<LedgerRow[]> {
  return pages((last?: LedgerRow) =>
    store.readLedger(run, { after: last?.seq ?? 0, before, limit: LIMITS.pageRows })
  );
}

export async function verifyRun(store: Store, signer: Signer, run: string): Promise<Verdict> {
  const { head } = (await store.getRun(run))!;
  const named = new Map<string, number>();
  const verdict = await verifyChain(
    run,
    head,
    ledgerPages(store, run, head.seq + 1),
    signer.signedBy,
    ({ seq, body }) => {
      const { args, reply, payload } = JSON.parse(body);
      for (const hash of [args, reply, payload]) if (hash && !named.has(hash)) named.set(hash, seq);
    },
  );
  if (!verdict.ok) return verdict;
  // A live run may have gone on meanwhile, but then its head has too.
  const [last] = await store.readLedger(run, { fromEnd: true, limit: 1 });
  if (last.seq > (await store.getRun(run))!.head.seq) {
    return broken(run, head.seq + 1, "was added after the signed head");
  }
  for await (
    const page of pages((last?: PayloadRow) =>
      store.listPayloads(run, last?.hash ?? "", LIMITS.pageRows)
    )
  ) {
    for (const { hash, form, body } of page) {
      if (form !== "full" || sha256(body) === hash) named.delete(hash);
    }
  }
  const [altered] = named.values();
  return altered ? broken(run, altered, "names a payload that was edited or removed") : verdict;
}

/** An export vouches only for the key in it: compare that with one that you know. */
export function verifyExport({ run, head, records, publicKey }: Export): Promise<Verdict> {
  return verifyChain(
    run,
    head,
    [records],
    (message, signature) => isSignedBy(publicKey, message, signature),
  );
}

async function verifyChain(
  run: string,
  head: Head,
  source: AsyncIterable<readonly LedgerRow[]> | Iterable<readonly LedgerRow[]>,
  isSigned: (message: string, signature: string) => unknown,
  onRecord?: (row: LedgerRow) => void,
): Promise<Verdict> {
  let [seq, hash] = [0, genesis(run)];
  for await (const page of source) {
    for (const row of page) {
      if (row.seq !== ++seq) return broken(run, seq, "was removed or moved");
      hash = link(hash, row.body);
      if (row.hash !== hash) {
        return broken(
          run,
          seq,
          row.body.startsWith(`{"seq":${seq},`) ? "was edited" : "was reordered or replaced",
        );
      }
      onRecord?.(row);
    }
  }
  if (seq < head.seq) {
    return broken(run, seq + 1, `was removed: the tail is cut, and the head is at ${head.seq}`);
  }
  const signed = isSigned(headMessage(run, head), head.signature);
  if (!signed) {
    return broken(
      run,
      head.seq,
      "ends a chain that this key did not sign: it was rewritten or cut, or the key is another",
    );
  }
  return seq === head.seq && hash === head.hash
    ? { run, ok: true, records: seq }
    : broken(run, head.seq, "ends a chain that was rewritten");
}

function broken(run: string, seq: number, reason: string): Verdict {
  return { run, ok: false, records: Math.max(0, seq - 1), problem: { seq, reason } };
}
