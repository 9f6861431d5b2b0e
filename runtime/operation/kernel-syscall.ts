/** Contracts of the providers that ship with libos, which may also use the run's own state. */
import type { Rule } from "../authority/capability.ts";
import type { Outcome } from "../errors.ts";
import type { Source } from "../flow/label.ts";
import type { Run } from "../run/run.ts";
import {
  defineSyscall,
  type Intent,
  type Operation,
  type Origin,
  type Receipt,
  type Reply,
  type Syscall,
  type SyscallDefinition,
} from "./syscall.ts";

/** What such a contract's operation has besides the usual. */
export interface Abilities {
  readonly run: Run;
  /** Who asked. */
  readonly origin: Origin;
  /** The guarded sources of its label. */
  readonly sources: readonly Source[];
  /** Whether a person has approved it at some time. Admission decides whether that still counts. */
  readonly approved: boolean;
  /** Rules that a person granted for this operation alone. */
  readonly granted: readonly Rule[];
  /**
   * Says that the provider has answered, so that nothing is in doubt any more, and goes on under
   * `replay`. `answer` is stored, and is `handedOver` on every later entry.
   */
  handOver(answer: unknown): void;
  readonly handedOver: unknown;
  /** Under `replay`: what `once` has stored under a name, if it has. */
  recall(name: string): unknown;
  /** Like `call`, but outside `replay` it waits in place for a person's answer, if one attends. */
  callAttended(tool: Syscall, args: unknown, signal: AbortSignal): Promise<Reply>;
}

export type KernelOperation<Target = unknown> = Operation<Target> & Abilities;

export interface KernelIntent<Note = unknown> extends Intent<Note> {
  readonly run: Run;
}

export interface KernelSyscallDefinition<Args, Result, Target, Note>
  extends Omit<SyscallDefinition<Args, Result, Target, Note, Abilities>, "reconcile" | "settled"> {
  /** Part of the call that makes it: no syscall in the budget, and under that call's effect ceiling. */
  readonly step?: boolean;
  /** Stopping it half way does no harm, so a pause or a cancellation aborts it at once. */
  readonly abortable?: boolean;
  reconcile?(intent: KernelIntent<Note>): Promise<Receipt<Result>>;
  settled?(intent: KernelIntent<Note>, outcome: Outcome): void;
}

/** Like `defineSyscall`. The door gives every operation these abilities, so only the types differ. */
export function defineKernelSyscall<Args, Result, Target = undefined, Note = undefined>(
  definition: KernelSyscallDefinition<Args, Result, Target, Note>,
): Syscall {
  return defineSyscall(definition as SyscallDefinition<Args, Result, Target, Note>);
}

export function isStep(syscall: Syscall): boolean {
  return "step" in syscall && syscall.step === true;
}
