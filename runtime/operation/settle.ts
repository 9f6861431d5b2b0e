/** The transitions of an operation's row. Each is synchronous, so a commit has all of it or none. */
import type { Decision, Request } from "../authority/admit.ts";
import { type Account, type Amounts, reserve, settleAccount } from "../authority/budget.ts";
import { tupleOf } from "../authority/resource.ts";
import type { Outcome } from "../errors.ts";
import { FROM_OWNER, isWithin, type Label, type Source } from "../flow/label.ts";
import type { Run } from "../run/run.ts";
import { advance, nestedSlot, type OperationRow, type Reservation } from "../state/operation.ts";
import { HOST } from "../state/process.ts";
import { lineage, requestsOf } from "../state/tables.ts";
import type { KernelIntent } from "./kernel-syscall.ts";
import { voidRequests } from "./requests.ts";
import { failure, type Reply, type Rollback } from "./syscall.ts";
import { findContract } from "./tool-table.ts";

type Classifier = "recovery" | "human" | "runtime";

export function recordDecision(
  run: Run,
  row: OperationRow,
  decision: Decision,
  request?: Request,
  as: "pending" | "decided" = "decided",
): void {
  const denied = decision.verdict === "deny";
  const verdict = denied ? "denied" : "allowed";
  const label = request?.label ?? row.label;
  const approved = requestsOf(run, row).filter(({ state }) => state === "approved");
  run.state.record({
    type: "decision",
    operation: row.id,
    process: row.process,
    parent: row.parent,
    cause: row.cause,
    tool: row.tool,
    args: row.args,
    resource: row.resource,
    needs: some(request?.needs.map(tupleOf)),
    sinks: some(request?.sinks.map((sink) => sink.name)),
    label: isWithin(label, FROM_OWNER) ? undefined : label,
    decision: as === "pending" ? as : verdict,
    code: denied ? decision.code : undefined,
    reason: row.process === HOST && !denied ? "on the Host's authority" : decision.reason,
    fix: denied ? decision.fix : undefined,
    rules: some(decision.rules),
    requests: some(approved.map(({ id }) => id)),
    manifest: run.manifest.version,
  });
}

/** Stores the intent, and takes its finite uses and its envelope. */
export function reserveFor(
  run: Run,
  row: OperationRow,
  held: Reservation,
  rollback: Rollback | undefined,
): void {
  changeUses(run, held, 1);
  changeAccounts(run, row.process, (account) => reserve(account, held.envelope));
  // Nothing hangs on whether a read began, so its intent is its dispatch too.
  const phase = held.mutates ? "prepared" : "dispatched";
  run.operations.set(row.slot, advance(row, { phase, held }));
  const uses = Object.keys(held.uses).length ? held.uses : undefined;
  run.state.record({ type: "intent", operation: row.id, rollback, envelope: held.envelope, uses });
}

export interface Settlement {
  readonly outcome: Outcome;
  readonly reply: Reply;
  readonly by?: Classifier;
  readonly used?: Amounts;
  readonly label?: Label;
  readonly read?: readonly Source[];
  readonly withheld?: string;
}

/** Gives an operation its outcome and its reply, which then waits in its slot. */
export function settle(run: Run, row: OperationRow, settlement: Settlement): Reply {
  const { outcome, reply, by, label, read, withheld } = settlement;
  const used = release(run, row, outcome, settlement.used);
  voidRequests(run, row);
  for (let index = 0; index < (row.calls ?? 0); index++) {
    const slot = nestedSlot(row, index);
    abandon(run, slot, "the call that made it has ended");
    if (run.operations.get(slot)?.phase === "settled") run.operations.delete(slot);
  }
  const payload = run.state.keep(JSON.stringify(reply));
  run.operations.set(row.slot, {
    ...advance(row, { phase: "settled", reply: payload }),
    memo: undefined,
  });
  run.state.record({
    type: "settlement",
    operation: row.id,
    outcome,
    by,
    code: reply.ok ? undefined : reply.error.code,
    reply: payload,
    used,
    label,
    sources: some(read),
    withheld,
  });
  return reply;
}

/** Ends an attempt that changed nothing, and leaves its slot to a new operation. */
export function reopen(
  run: Run,
  row: OperationRow,
  outcome: "not_started" | "unknown",
  by: Classifier,
): void {
  const used = release(run, row, outcome, outcome === "not_started" ? { toolCalls: 0 } : {});
  run.state.record({ type: "settlement", operation: row.id, outcome, by, used });
  // An approval or a release is spent by an attempt that may have begun.
  const kept = outcome === "not_started"
    ? row
    : { ...row, requests: undefined, granted: undefined };
  // What the kernel asked for itself, it may ask for differently next time.
  if (row.origin === "runtime" && !kept.requests) run.operations.delete(row.slot);
  else run.operations.set(row.slot, { ...advance(kept, { phase: "open" }), id: run.newId("op") });
}

/** Charges a change that may have happened in full, and stops the run until someone knows. */
export function markUnknown(run: Run, row: OperationRow, by: Classifier): void {
  if (row.phase !== "dispatched") return;
  const used = release(run, row, "unknown");
  const held = { ...row.held, envelope: {} };
  run.operations.set(row.slot, advance(row, { phase: "unknown", held }));
  run.state.record({ type: "settlement", operation: row.id, outcome: "unknown", by, used });
  run.notify();
}

/** Ends a call that waits and that nobody will enter again. One in flight or unknown is left alone. */
export function abandon(run: Run, slot: string, reason: string): void {
  const row = run.operations.get(slot);
  if (!row || row.phase === "settled" || row.phase === "unknown" || run.flights.has(slot)) return;
  if (row.phase === "open") {
    recordDecision(run, row, { verdict: "deny", code: "failed", reason, rules: [] });
  }
  const began = row.phase === "dispatched";
  const reply = failure("failed", `${began ? "stopped halfway" : "not run"}: ${reason}`);
  settle(run, row, { outcome: began ? "failed" : "not_started", reply, by: "runtime" });
}

/** Settles the reservation, if there is one, and returns what was charged. */
function release(
  run: Run,
  row: OperationRow,
  outcome: Outcome,
  reported: Amounts = {},
): Amounts | undefined {
  if (row.phase === "open" || row.phase === "settled") return undefined;
  const { envelope, note } = row.held;
  const used = chargeFor(outcome, envelope, reported);
  if (outcome === "not_started") changeUses(run, row.held, -1);
  changeAccounts(run, row.process, (account) => settleAccount(account, envelope, used));
  if (row.held.mutates) {
    const intent: KernelIntent = { operation: row.id, note, run };
    findContract(run, row)?.settled?.(intent, outcome);
  }
  return used;
}

function chargeFor(outcome: Outcome, envelope: Amounts, reported: Amounts): Amounts {
  if (outcome === "unknown") return { ...reported, ...envelope };
  if (outcome !== "not_started") return { ...envelope, ...reported };
  // The call itself counts, unless it is going to be made again.
  const toolCalls = reported.toolCalls === 0 ? undefined : envelope.toolCalls;
  return { toolCalls, syscalls: envelope.syscalls };
}

function changeUses(run: Run, { uses }: Reservation, sign: 1 | -1): void {
  for (const [id, count] of Object.entries(uses)) {
    run.uses.set(id, (run.uses.get(id) ?? 0) + sign * count);
  }
}

function changeAccounts(run: Run, process: string, change: (account: Account) => Account): void {
  if (process === HOST) return;
  for (const { id } of lineage(run, process)) run.accounts.set(id, change(run.accounts.get(id)!));
}

function some<T>(items: readonly T[] | undefined): readonly T[] | undefined {
  return items?.length ? items : undefined;
}

/** Forgets a settled call, which frees its slot. The ledger keeps its evidence. */
export function consume(run: Run, slot: string): void {
  run.operations.delete(slot);
}

/** Charges what work went on to use after its operation had been settled. */
export function chargeLate(run: Run, process: string, used: Amounts): void {
  changeAccounts(run, process, (account) => settleAccount(account, {}, used));
  run.state.record({ type: "note", topic: "charge", process, detail: used });
}
