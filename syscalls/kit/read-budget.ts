import { CallError, type KernelOperation } from "../../runtime/mod.ts";

/** Charges a read whose size was not known when it was admitted. Throws where the budget lacks it. */
export function chargeRead(
  operation: Pick<KernelOperation, "remaining" | "charge">,
  readBytes: number,
): void {
  requireReadBudget(operation, readBytes);
  operation.charge({ readBytes });
}

export function requireReadBudget(
  operation: Pick<KernelOperation, "remaining">,
  bytes: number,
): void {
  const left = Math.max(0, operation.remaining("readBytes"));
  if (bytes <= left) return;
  throw new CallError(
    "budget_exhausted",
    `the readBytes budget has ${left} left, and this needs ${bytes}. ` +
      "Give it a larger budget.readBytes in the policy",
  );
}
