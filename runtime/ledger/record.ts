import type { Amounts } from "../authority/budget.ts";
import type { NeedTuple } from "../authority/resource.ts";
import type { ErrorCode, Outcome } from "../errors.ts";
import type { Label, Source } from "../flow/label.ts";
import type { Rollback } from "../operation/syscall.ts";
import type { Status } from "../state/summary.ts";

/**
 * What the ledger says. It holds names, sizes and hashes; content lives in payloads, which the
 * fields called `args`, `reply` and `payload` name by hash.
 */
export type Evidence =
  | { type: "manifest"; version: number; hash: string; payload: string }
  | { type: "requirement"; version: number; payload: string }
  | { type: "status"; status: Status }
  | {
    type: "decision";
    operation: string;
    process: string;
    /** The operation that made this call, and the model call that chose it. */
    parent?: string;
    cause?: string;
    tool: string;
    args: string;
    resource?: string;
    needs?: readonly NeedTuple[];
    sinks?: readonly string[];
    /** The label of what it could send. Absent when that is the owner's own. */
    label?: Label;
    decision: "allowed" | "denied" | "pending";
    code?: ErrorCode;
    reason: string;
    fix?: string;
    rules?: readonly string[];
    /** The requests that a person granted for it. */
    requests?: readonly string[];
    /** The manifest's version. */
    manifest: number;
  }
  | { type: "request"; operation: string; request: string; kind: string; binding: string }
  | { type: "answer"; operation: string; request: string; verdict: string; by: string }
  | {
    type: "intent";
    operation: string;
    /** Absent for an operation that changes nothing, whose intent is also its dispatch. */
    rollback?: Rollback;
    envelope: Amounts;
    uses?: Readonly<Record<string, number>>;
  }
  | { type: "dispatch"; operation: string }
  | {
    type: "settlement";
    operation: string;
    outcome: Outcome;
    /** Who classified it, when not the provider's own reply. */
    by?: "recovery" | "human" | "runtime";
    code?: ErrorCode;
    reply?: string;
    used?: Amounts;
    /** The label of the result, when it is above that of the call. */
    label?: Label;
    sources?: readonly Source[];
    /** The Object that took the result's place. */
    withheld?: string;
  }
  /** Anything else: `context` manifests, model `attempt`s, process and grant changes. */
  | { type: "note"; topic: string; operation?: string; process?: string; detail: unknown };

export type LedgerRecord = Evidence & { seq: number; at: number };
