import type { Fallback } from "../authority/manifest.ts";
import type { Domain, Label, Source } from "../flow/label.ts";
import type { Sink } from "../flow/sink.ts";

/** The id of a run's first process. */
export const ROOT = "p1";
/** The id under which the Host's own operations are recorded. It is not in the process table. */
export const HOST = "host";

/** What a process runs: a model's loop, one Tool call, or the calls of a client outside. */
export type Program =
  | { readonly type: "agent" }
  | { readonly type: "call"; readonly tool: string; readonly args: string }
  | { readonly type: "external"; readonly viewer: Sink };

/**
 * Why a call cannot go on. Waking is only a hint: the call is entered again and looks for itself.
 * `event` is a message or a child's exit, `attention` an unknown outcome, `stop` a pause of the run.
 */
export interface Wait {
  readonly on: "human" | "time" | "event" | "attention" | "stop";
  /** When to look again at the latest. */
  readonly until?: number;
}

export type ProcessState =
  | { readonly status: "runnable" | "paused" }
  | { readonly status: "waiting"; readonly wait: Wait }
  /** `reply` is the payload of its answer or its error, as a `Reply`. */
  | { readonly status: "exited"; readonly ok: boolean; readonly reply: string };

/** How a process's conversation is kept within its model's context. */
export interface ContextPolicy {
  /** A limit below the model's own. */
  readonly maxTokens?: number;
  /** @default {"summary"} */
  readonly compaction?: "summary" | "cut";
}

export interface Process {
  readonly id: string;
  readonly parent?: string;
  readonly program: Program;
  readonly state: ProcessState;
  /** Absolute. */
  readonly cwd: string;
  /** The high-water mark of all that it has seen, and the guarded sources that raised it. */
  readonly label: Label;
  readonly sources: readonly Source[];
  /** For a child: `deny` holds it to its own Capabilities, `inherit` to its parent's alone. */
  readonly otherwise?: Fallback;
  readonly deadline?: number;
  readonly receive?: Domain;
  /** The Skills that it has active, by name. */
  readonly skills: readonly string[];
  /** A model profile, when not the run's own. */
  readonly model?: string;
  readonly image?: string;
  /** Its image's callable table: the names of Tools, with `*` for any characters. Absent for all. */
  readonly tools?: readonly string[];
  readonly contextPolicy?: ContextPolicy;
  /** Why a person must approve each change that it or a descendant would make. It only ever adds an ask. */
  readonly escalated?: string;
}

export function hasExited(process: Process): boolean {
  return process.state.status === "exited";
}
