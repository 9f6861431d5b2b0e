/** What the API reads from the store. Each is a page, so its cost does not grow with the run. */
import { messageFrom } from "../../runtime/agent/transcript.ts";
import { isGuarded } from "../../runtime/flow/label.ts";
import { type Explained, explainRecords } from "../../runtime/ledger/explain.ts";
import { peekText } from "../../runtime/ledger/lookup.ts";
import { EXTENSIONS, type Extensions } from "../../runtime/process/extensions.ts";
import type { Context, Entry } from "../../runtime/state/context.ts";
import type { Process } from "../../runtime/state/process.ts";
import { peekLog, peekTable } from "../../runtime/state/run-state.ts";
import type { Store } from "../../runtime/store/port.ts";

const RECORDS = 400;
/** An operation that begins in one page of records usually ends within this many more. */
const OVERLAP = 100;
const MESSAGES = 60;

/** The newest operations before a position in the ledger. */
export async function operationsPage(
  store: Store,
  run: string,
  before?: number,
): Promise<{ operations: Explained[]; before: number | null }> {
  const rows = await store.readLedger(run, {
    before: before && before + OVERLAP,
    fromEnd: true,
    limit: RECORDS + OVERLAP,
  });
  const operations = explainRecords(rows.map(({ body }) => JSON.parse(body))).filter((
    { tool, seq },
  ) => tool && seq < (before ?? Infinity));
  return { operations, before: rows[0]?.seq > 1 ? rows[0].seq : null };
}

/** The newest messages before an index. Results, and all of a process with guarded data, come only as hashes. */
export async function transcriptPage(
  store: Store,
  run: string,
  process: string,
  before?: number,
): Promise<object> {
  const context = new Map(await peekTable<Context>(store, run, "context")).get(process);
  const label = new Map(await peekTable<Process>(store, run, "process")).get(process)?.label;
  if (!context || !label) return { messages: [], before: null };
  const end = Math.min(before ?? Infinity, context.length);
  const start = Math.max(0, end - MESSAGES);
  const entries = await peekLog<Entry>(store, run, context.log, start, end - start);
  const messages = await Promise.all(entries.map(async (entry, i) => {
    const open = entry.role === "user" || entry.role === "assistant";
    const text = open && !isGuarded(label) ? await peekText(store, run, entry.payload) : undefined;
    return {
      index: start + i,
      ...entry,
      ...text !== undefined && messageFrom(entry, entry.operation ? JSON.parse(text) : text),
      extra: undefined,
    };
  }));
  return { messages, guarded: isGuarded(label), before: start > 0 ? start : null };
}

export async function ownTools(store: Store, run: string): Promise<object[]> {
  return (await peekTable<Extensions>(store, run, EXTENSIONS)).flatMap(([process, { tools }]) =>
    tools.map((tool) => ({ process, ...tool }))
  );
}
