/** What the console reads of a run. Each is a page, so its cost does not grow with the run. */
import { digestOf } from "../runtime/digest.ts";
import { HostError } from "../runtime/errors.ts";
import { describeLabel, isGuarded, type Label, LOCAL } from "../runtime/flow/label.ts";
import { type Explained, explainRecords, explainRun } from "../runtime/ledger/explain.ts";
import { peekText } from "../runtime/ledger/lookup.ts";
import { EXTENSIONS, type Extensions, type OwnTool } from "../runtime/process/extensions.ts";
import { peekTable } from "../runtime/state/run-state.ts";
import type { RunSummary } from "../runtime/state/summary.ts";
import type { Host } from "./host.ts";
import { commandIn, ownerClearance } from "./runs.ts";
import {
  COMMAND_TOOLS,
  hasFailedCommand,
  readTranscript,
  type Transcript,
  type TranscriptMessage,
} from "./transcript.ts";
import type { ShownOperation } from "./views.ts";

export { flowsOf } from "../runtime/ledger/flows.ts";
export { findId } from "../runtime/ledger/lookup.ts";

const RECORDS = 400;
/** An operation that begins in one page of records usually ends within this many more. */
const OVERLAP = 100;
const MESSAGES = 60;
const RUNS = 50;
/** No rule can name its owner, so only a Sink that may see everything is cleared for it. */
const HIGHEST: Label = { ...LOCAL, sensitivity: "secret", tenants: [""], principals: [""] };

/** The newest operations before a position in the ledger. */
export async function operationsPage(
  host: Host,
  run: string,
  before?: number,
): Promise<{ operations: ShownOperation[]; before: number | null }> {
  const query = { before: before && before + OVERLAP, fromEnd: true, limit: RECORDS + OVERLAP };
  const rows = await host.store.readLedger(run, query);
  const operations = explainRecords(rows.map(({ body }) => JSON.parse(body)))
    .filter(({ tool, seq }) => tool && seq < (before ?? Infinity));
  return {
    operations: await withCommands(host, run, operations),
    before: rows[0]?.seq > 1 ? rows[0].seq : null,
  };
}

/** Adds to each command its line, and whether it failed. */
export function withCommands(
  { store }: Host,
  run: string,
  operations: readonly Explained[],
): Promise<ShownOperation[]> {
  return Promise.all(operations.map(async (operation) => {
    const { tool, args, reply, label, resultLabel } = operation;
    if (!COMMAND_TOOLS.includes(tool)) return operation;
    const guarded = [label, resultLabel].some((one) => one && isGuarded(one));
    const command = guarded ? undefined : await commandIn(store, run, args);
    const { result } = JSON.parse(reply && await peekText(store, run, reply) || "{}");
    return { ...operation, guarded, command, commandFailed: hasFailedCommand(result) };
  }));
}

/**
 * The newest messages before an index. The system prompt, results that did not fail, and all of a
 * process with labelled data come only as hashes, for a person to open.
 */
export async function transcriptPage(
  host: Host,
  run: string,
  process: string,
  before?: number,
): Promise<Transcript> {
  const transcript = await readTranscript(host, run, { process, before, limit: MESSAGES });
  const messages = transcript.messages.map((message): TranscriptMessage => {
    const { text: _text, calls: _calls, reasoning: _reasoning, ...closed } = message;
    const isOpen = message.role === "user" || message.role === "assistant" || message.failed;
    return isOpen && !transcript.guarded ? message : closed;
  });
  return { ...transcript, messages };
}

/** A stored body, or null once it is pruned. Throws if the Human is not cleared for it. */
export async function readPayload(host: Host, run: string, hash: string): Promise<string | null> {
  const isCleared = await ownerClearance(host, run);
  if (!isCleared(HIGHEST)) {
    const all = await explainRun(host.store, run);
    const owners = all.filter(({ args, reply }) => args === hash || reply === hash);
    // A body that is no call's, such as a message between processes, may hold any data of the run.
    const labels = (owners.length > 0 ? owners : all)
      .flatMap(({ label, resultLabel }) => [label ?? [], resultLabel ?? []].flat());
    const refused = labels.find((label) => !isCleared(label));
    if (refused) {
      throw new HostError(
        "usage",
        `Withheld: human:owner is not cleared for ${describeLabel(refused)} data.`,
      );
    }
  }
  return await peekText(host.store, run, hash) ?? null;
}

export async function ownTools(
  { store }: Host,
  run: string,
): Promise<(OwnTool & { process: string })[]> {
  const rows = await peekTable<Extensions>(store, run, EXTENSIONS);
  return rows.flatMap(([process, { tools }]) => tools.map((tool) => ({ process, ...tool })));
}

/** The newest runs, and a version that changes with any run that is new, running or asking. */
export async function newestRuns(
  { store }: Host,
): Promise<{ version: string; runs: RunSummary[] }> {
  const [newest, ...others] = await Promise.all([
    store.listRuns({ limit: RUNS }),
    store.listRuns({ limit: RUNS, asking: true }),
    store.listRuns({ limit: RUNS, status: "running" }),
  ]);
  return {
    version: digestOf([newest, ...others].flat().map(({ head }) => head.hash)).slice(0, 16),
    runs: newest.map(({ summary }) => summary),
  };
}
