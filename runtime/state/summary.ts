import type { Amounts } from "../authority/budget.ts";

export type Status =
  | "queued"
  | "running"
  | "paused"
  | "waiting_human"
  | "needs_attention"
  | "succeeded"
  | "failed"
  | "cancelled";

export function isFinished(status: Status): boolean {
  return status === "succeeded" || status === "failed" || status === "cancelled";
}

/** Something that waits for a person. */
export interface RequestSummary {
  readonly id: string;
  readonly kind: "approval" | "question" | "release";
  readonly tool: string;
  readonly resource: string;
  readonly operation: string;
  /** Why it asks. For a question, the question, cut to a line or so. */
  readonly reason: string;
}

/** A run as `show --json` prints it. Times are milliseconds since the epoch. */
export interface RunSummary {
  readonly run: string;
  readonly status: Status;
  readonly output: string | null;
  readonly error: string | null;
  readonly usage: Omit<Amounts, "cost"> & {
    llmCalls: number;
    toolCalls: number;
    tokens: number;
    cachedTokens: number;
    /** In US dollars. Null while no model call has had a known price. */
    cost: number | null;
  };
  readonly denied: number;
  readonly requests: readonly RequestSummary[];
  /** Changes that may or may not have happened. */
  readonly unknown: readonly { operation: string; tool: string; resource?: string }[];
  /** The start of the goal. */
  readonly title: string;
  readonly workspace: string;
  readonly createdAt: number;
  readonly updatedAt: number;
  /** Where workers take it from. Absent for a run that is not a fleet's. */
  readonly queue?: { readonly name: string; readonly priority: number };
  /** When a run that holds no host must be looked at again, for a timer or a deadline. */
  readonly wakeAt?: number;
}

export const STATUSES: readonly Status[] = [
  "queued",
  "running",
  "paused",
  "waiting_human",
  "needs_attention",
  "succeeded",
  "failed",
  "cancelled",
];

/** `changed` is false where the command found its work done already. */
export type CommandResult =
  | { readonly ok: true; readonly changed: boolean; readonly message: string }
  | { readonly ok: false; readonly message: string };
