import type { Amounts } from "../authority/budget.ts";
import type { NeedTuple } from "../authority/resource.ts";
import type { ErrorCode, Outcome } from "../errors.ts";
import type { Label, Source } from "../flow/label.ts";
import { LIMITS } from "../limits.ts";
import type { Rollback } from "../operation/syscall.ts";
import type { LedgerRow, NameRow, Store } from "../store/port.ts";
import { pages } from "../store/shared.ts";
import type { LedgerRecord } from "./record.ts";

/** One operation, as its evidence tells it. `args` and `reply` name payloads. */
export interface Explained {
  id: string;
  parent: string | null;
  tool: string;
  decision: "allowed" | "denied" | "pending";
  reason: string;
  outcome: Outcome | null;
  /** Whether every record that its history calls for is there. `missing` names those that are not. */
  complete: boolean;
  missing: string[];
  process: string;
  cause?: string;
  resource?: string;
  needs?: readonly NeedTuple[];
  sinks?: readonly string[];
  code?: ErrorCode;
  fix?: string;
  rules?: readonly string[];
  manifest?: number;
  rollback?: Rollback;
  /** The label of what it could send, and of what came back where that was higher. */
  label?: Label;
  resultLabel?: Label;
  sources?: readonly Source[];
  withheld?: string;
  used?: Amounts;
  settledBy?: string;
  args?: string;
  reply?: string;
  requests: { id: string; kind: string; verdict?: string; by?: string }[];
  notes: { topic: string; detail: unknown }[];
  seq: number;
  startedAt: number;
  endedAt?: number;
}

/** A run's records after a position, a page at a time. */
export async function* readRecords(
  store: Store,
  run: string,
  after = 0,
): AsyncGenerator<LedgerRecord[]> {
  const next = (last?: LedgerRow): Promise<LedgerRow[]> =>
    store.readLedger(run, { after: last?.seq ?? after, limit: LIMITS.pageRows });
  for await (const page of pages(next)) yield page.map((row) => JSON.parse(row.body));
}

/** Every operation of a run, in the order in which they were decided. */
export async function explainRun(store: Store, run: string): Promise<Explained[]> {
  const records: LedgerRecord[] = [];
  for await (const page of readRecords(store, run)) records.push(...page);
  return explainRecords(records);
}

/** An operation, then all that it called. */
export async function explainOperation(store: Store, name: NameRow): Promise<Explained[]> {
  const tree = new Set([name.id]);
  const records: LedgerRecord[] = [];
  for await (const page of readRecords(store, name.run, name.seq)) {
    for (const record of page) {
      if (record.type === "decision" && tree.has(record.parent ?? "")) tree.add(record.operation);
      if ("operation" in record && tree.has(record.operation ?? "")) records.push(record);
    }
    const operations = explainRecords(records);
    const over = ({ outcome, decision }: Explained): boolean =>
      decision === "denied" || (outcome !== null && outcome !== "unknown");
    if (operations.length > 0 && operations.every(over)) return operations;
  }
  return explainRecords(records);
}

/** Folds records into operations. One whose records begin before these is marked incomplete. */
export function explainRecords(records: Iterable<LedgerRecord>): Explained[] {
  const found = new Map<string, { operation: Explained; roles: Set<string> }>();
  for (const record of records) {
    if (!("operation" in record) || record.operation === undefined) continue;
    let entry = found.get(record.operation);
    if (!entry) found.set(record.operation, entry = { operation: blank(record), roles: new Set() });
    entry.roles.add(record.type === "note" ? record.topic : record.type);
    fold(entry.operation, record);
  }
  return [...found.values()].map(({ operation, roles }) => {
    const missing = requiredRoles(operation).filter((role) => !roles.has(role));
    if (operation.requests.some((request) => !request.verdict)) missing.push("answer");
    if (operation.rollback && operation.outcome === "unknown") missing.push("verdict");
    // What was refused outright has no effect whose outcome could be told.
    const outcome = operation.decision === "denied" && !roles.has("intent")
      ? null
      : operation.outcome;
    return { ...operation, outcome, missing, complete: missing.length === 0 };
  });
}

function requiredRoles({ decision, outcome, rollback, tool }: Explained): string[] {
  if (decision === "pending") return ["decision", "request", "settlement"];
  const roles = ["decision", "settlement"];
  if (outcome === "not_started") return roles;
  roles.push("intent");
  if (rollback) roles.push("dispatch");
  if (tool === "model_call") roles.push("context", ...outcome === "committed" ? ["attempt"] : []);
  return roles;
}

function blank(record: LedgerRecord & { operation?: string }): Explained {
  return {
    id: record.operation!,
    parent: null,
    tool: "",
    decision: "pending",
    reason: "",
    outcome: null,
    complete: false,
    missing: [],
    process: "",
    requests: [],
    notes: [],
    seq: record.seq,
    startedAt: record.at,
  };
}

function fold(operation: Explained, record: LedgerRecord): void {
  if (record.type === "decision") {
    const { type: _t, operation: _o, seq: _s, at: _a, requests: _r, parent, ...decided } = record;
    Object.assign(operation, decided, { parent: parent ?? null });
  } else if (record.type === "request") {
    operation.requests.push({ id: record.request, kind: record.kind });
  } else if (record.type === "answer") {
    const request = operation.requests.find(({ id }) => id === record.request);
    if (request) Object.assign(request, { verdict: record.verdict, by: record.by });
  } else if (record.type === "intent") {
    operation.rollback = record.rollback;
  } else if (record.type === "note") {
    operation.notes.push({ topic: record.topic, detail: record.detail });
  } else if (record.type === "settlement") {
    const { outcome, code, reply, sources, withheld, label: resultLabel, by: settledBy } = record;
    Object.assign(operation, { outcome, code, reply, sources, withheld, resultLabel, settledBy });
    operation.used ??= record.used;
    operation.endedAt = record.at;
  }
}
