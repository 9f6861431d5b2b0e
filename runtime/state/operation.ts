import type { Amounts } from "../authority/budget.ts";
import type { Rule } from "../authority/capability.ts";
import type { Label, Source } from "../flow/label.ts";
import type { Origin } from "../operation/syscall.ts";

/** What an admitted operation holds until it is settled. */
export interface Reservation {
  readonly mutates: boolean;
  readonly replay: boolean;
  readonly envelope: Amounts;
  readonly uses: Readonly<Record<string, number>>;
  readonly note?: unknown;
}

export type Phase =
  | { readonly phase: "open" }
  | { readonly phase: "prepared" | "dispatched" | "unknown"; readonly held: Reservation }
  | { readonly phase: "settled"; readonly reply: string };

/**
 * The state of one call, kept under a slot that its caller chooses until the caller has taken the
 * result. Whoever asks at the same slot again, after a wait or a crash, goes on where it stopped.
 */
export type OperationRow = Phase & {
  readonly slot: string;
  readonly id: string;
  readonly process: string;
  readonly origin: Origin;
  readonly parent?: string;
  readonly cause?: string;
  readonly tool: string;
  /** The payload of the arguments. */
  readonly args: string;
  readonly resource?: string;
  readonly label: Label;
  readonly sources: readonly Source[];
  /** The requests made for it. */
  readonly requests?: readonly string[];
  readonly granted?: readonly Rule[];
  /** The values of `once`. */
  readonly memo?: Readonly<Record<string, unknown>>;
  /** How many nested slots it has used. */
  readonly calls?: number;
};

/** The row in another phase, with nothing left over from the last one. */
export function advance(row: OperationRow, next: Phase): OperationRow {
  return { ...row, held: undefined, ...next } as OperationRow;
}

export function nestedSlot(row: OperationRow, index: number): string {
  return `${row.slot}/${index}`;
}

/** The slot of the call that made this one, and nothing for one that is not nested. */
export function parentSlot(slot: string): string {
  return slot.slice(0, Math.max(0, slot.lastIndexOf("/")));
}
