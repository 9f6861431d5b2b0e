import type { ErrorCode } from "../errors.ts";
import type { LedgerRecord } from "../ledger/record.ts";
import type { Origin, Reply } from "../operation/syscall.ts";
import type { PendingRequest } from "../state/request.ts";
import type { Status } from "../state/summary.ts";

interface AboutCall {
  readonly operation: string;
  readonly process: string;
  readonly tool: string;
  readonly origin: Origin;
  readonly parent?: string;
  readonly resource?: string;
}

export interface FileChange {
  /** From the workspace, or absolute outside it. */
  readonly path: string;
  readonly change: "added" | "modified" | "deleted";
}

/** What a live run tells those who watch it. Later releases may add types. */
export type RunEvent =
  /** A piece of a model's reply. `restart` says that what came before it in this reply is void. */
  | { type: "text"; process: string; text: string; restart?: boolean }
  /** A piece of the reasoning that the provider shows. */
  | { type: "reasoning"; process: string; text: string }
  /** A model has replied. `context` is how many tokens of `limit` its conversation takes now. */
  | { type: "usage"; process: string; model: string; context: number; limit: number }
  /** A piece of a running command's output, as it came: it may hold terminal escapes. */
  | { type: "output"; operation: string; process: string; text: string }
  /** Files have changed. `diff` is a unified diff, cut where it is long. */
  | {
    type: "changed";
    operation: string;
    process: string;
    files: readonly FileChange[];
    diff: string;
  }
  /** A call was admitted, and is about to be dispatched. */
  | AboutCall & { type: "call"; args: unknown }
  /** A call was stopped before its dispatch. Its `result` follows. */
  | AboutCall & {
    type: "refusal";
    resources?: readonly string[];
    args?: unknown;
    code: ErrorCode;
    reason: string;
    fix?: string;
  }
  /** `withheld` names the Object that holds a result which the caller's viewer may not see. */
  | AboutCall & { type: "result"; reply: Reply; withheld?: string }
  /** What a process tells the Human. */
  | { type: "message"; process: string; text: string }
  | { type: "request"; request: PendingRequest }
  /** A request no longer waits: someone answered it, or it lost its point. */
  | { type: "decided"; request: string }
  | { type: "status"; status: Status }
  | { type: "notice"; message: string };

/** Watchers inside libos also hear of the evidence that each commit wrote. */
export type KernelEvent = RunEvent | { type: "records"; records: readonly LedgerRecord[] };
