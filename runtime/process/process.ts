import type { Fallback } from "../authority/manifest.ts";
import type { Domain } from "../authority/policy.ts";
import type { Label, Source } from "../flow/label.ts";
import type { Sink } from "../flow/sink.ts";
import type { Run } from "../run/run.ts";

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
  /** Why a person must approve each change that it or a descendant would make. It only ever adds an ask. */
  readonly escalated?: string;
}

/** A process and its ancestors, the root last. */
export function lineage(run: Run, id: string): Process[] {
  const chain = [run.process(id)];
  for (let { parent } = chain[0]; parent !== undefined; { parent } = chain.at(-1)!) {
    chain.push(run.process(parent));
  }
  return chain;
}

/** A process and all its descendants, parents before children. */
export function subtree(run: Run, id: string): Process[] {
  const children = Map.groupBy(run.processes.values(), (process) => process.parent);
  const found = [run.process(id)];
  for (const process of found) found.push(...children.get(process.id) ?? []);
  return found;
}

export function hasExited(process: Process): boolean {
  return process.state.status === "exited";
}
