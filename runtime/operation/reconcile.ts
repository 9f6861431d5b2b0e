import { join, UNTRUSTED } from "../flow/label.ts";
import type { Run } from "../run/run.ts";
import type { OperationRow } from "../state/operation.ts";
import { forModel } from "./deliver.ts";
import type { KernelIntent } from "./kernel-syscall.ts";
import { reopen, settle } from "./settle.ts";
import { failure, type Receipt, type Reply, type Syscall } from "./syscall.ts";
import { findContract } from "./tool-table.ts";

/** Asks a contract's own hook what became of a change. Without a hook, or a proof, it stays as it is. */
export async function reconcile(run: Run, row: OperationRow): Promise<void> {
  const syscall = findContract(run, row);
  if (!syscall?.reconcile || !("held" in row)) return;
  const intent: KernelIntent = { operation: row.id, note: row.held.note, run };
  const receipt = await Promise.try(syscall.reconcile, intent)
    .catch((): Receipt => ({ outcome: "unknown" }));
  settleFromReceipt(run, row, syscall, receipt, "recovery");
}

/** Settles a change whose own result was lost, so that its caller learns the verdict. */
export function settleFromReceipt(
  run: Run,
  row: OperationRow,
  syscall: Syscall | undefined,
  receipt: Receipt,
  by: "recovery" | "human",
): void {
  if (receipt.outcome === "not_started") return reopen(run, row, "not_started", by);
  if (receipt.outcome !== "committed" && receipt.outcome !== "failed") return;
  const who = by === "human" ? "the user" : "recovery";
  const text = `The call was interrupted, and ${who} found that it was committed: it took ` +
    "effect. Its result is lost. Do not repeat it.";
  let reply: Reply = { ok: true, result: row.origin === "model" ? { text } : { settled: text } };
  if (receipt.outcome === "failed") reply = failure("failed", receipt.message);
  else if (receipt.result !== undefined) {
    reply = { ok: true, result: receipt.result };
    if (row.origin === "model") reply = forModel(syscall, reply);
  }
  // A receipt is the provider's word, as its result would have been.
  const takesIn = by === "recovery" && (syscall?.flow === "bidirectional");
  const label = takesIn ? join(row.label, syscall.yields ?? UNTRUSTED) : row.label;
  settle(run, { ...row, label }, { outcome: receipt.outcome, reply, by });
}
