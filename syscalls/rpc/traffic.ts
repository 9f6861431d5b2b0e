/** Holds what comes over a connection to the `netBytes` budget, though its size is not known before. */
import { Buffer } from "node:buffer";
import { CallError, type KernelOperation, type Run } from "../../runtime/mod.ts";

/** What operations have taken and not yet settled, by id. The accounts do not show it so far. */
const unsettled = new WeakMap<Run, Map<string, number>>();

/** Charges as many of these bytes as the budget has left, and returns how many that is. */
export function takeBytes(operation: KernelOperation, bytes: number): number {
  const { run, id } = operation;
  const taken = unsettled.get(run) ?? new Map<string, number>();
  unsettled.set(run, taken);
  const open = run.operations.values().filter(({ phase }) => phase === "dispatched");
  const live = new Set(open.map((row) => row.id));
  let left = operation.remaining("netBytes");
  for (const [other, amount] of taken) {
    if (live.has(other)) left -= amount;
    else taken.delete(other);
  }
  const granted = Math.max(0, Math.min(bytes, left));
  taken.set(id, (taken.get(id) ?? 0) + granted);
  operation.charge({ netBytes: taken.get(id) });
  return granted;
}

/** Charges a reply, and says whether the budget had room for all of it. */
export function takeReply(operation: KernelOperation, bytes: number): boolean {
  return takeBytes(operation, bytes) === bytes;
}

export function sizeOf(value: unknown): number {
  return Buffer.byteLength(JSON.stringify(value) ?? "");
}

export function pastBudget(bytes: number): CallError {
  return new CallError(
    "budget_exhausted",
    `its reply of ${bytes} bytes is past what the netBytes budget has left`,
  );
}

/** Takes the place of the reply to a change: the change stands, so the call must not fail. */
export function doneButUnseen(bytes: number): string {
  return `The call was carried out, but ${pastBudget(bytes).message}. Do not repeat it.`;
}

/** An error as it is, if the budget has room for its text. What it proves stays either way. */
export function takeError(operation: KernelOperation, error: unknown): unknown {
  if (!(error instanceof CallError) || error.outcome !== "failed") return error;
  const bytes = Buffer.byteLength(error.message);
  return takeReply(operation, bytes) ? error : pastBudget(bytes);
}
