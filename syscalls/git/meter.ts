/** Holds a Git call to its budgets where the amount is not known beforehand. */
import { CallError, type KernelOperation } from "../../runtime/mod.ts";

type Metered = "readBytes" | "writeBytes" | "netBytes" | "cpuMs";

export interface Meter {
  /** What the call may still use. `Infinity` where there is no budget. */
  left(dimension: Metered | "memoryBytes"): number;
  /** Charges what is already used. */
  add(dimension: Metered, amount: number): void;
  /** Charges what is about to be used, or refuses it. */
  spend(dimension: Metered, amount: number): void;
}

export function meterOf(operation: KernelOperation): Meter {
  const used: Partial<Record<Metered | "memoryBytes", number>> = {};
  const meter: Meter = {
    left: (dimension) => operation.remaining(dimension) - (used[dimension] ?? 0),
    add(dimension, amount) {
      used[dimension] = (used[dimension] ?? 0) + amount;
      operation.charge(used);
    },
    spend(dimension, amount) {
      const left = meter.left(dimension);
      if (amount > left) throw overBudget(dimension, left, amount);
      meter.add(dimension, amount);
    },
  };
  return meter;
}

export function overBudget(dimension: string, left: number, needed?: number): CallError {
  return new CallError(
    "budget_exhausted",
    `the ${dimension} budget has ${Math.max(0, left)} left, and this needs ${needed ?? "more"}`,
  );
}
