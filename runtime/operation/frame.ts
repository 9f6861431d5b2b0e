import { type Amounts, type Dimension, remaining } from "../authority/budget.ts";
import type { Effect, Rule } from "../authority/capability.ts";
import { judge } from "../authority/check.ts";
import { type Need, needOf, type NeedTuple } from "../authority/resource.ts";
import { CallError, invariant } from "../errors.ts";
import { isGuarded, join, type Label, mergeSources, type Source } from "../flow/label.ts";
import { LIMITS } from "../limits.ts";
import { createObject } from "../memory/object.ts";
import { callerOf, subjectOf } from "../process/subject.ts";
import type { Flight, Run } from "../run/run.ts";
import { nestedSlot, type OperationRow } from "../state/operation.ts";
import type { Wait } from "../state/process.ts";
import { requestsOf } from "../state/tables.ts";
import { fileLabelsOf } from "./file-access.ts";
import type { KernelOperation } from "./kernel-syscall.ts";
import { askQuestion } from "./requests.ts";
import { abandon } from "./settle.ts";
import {
  type Caller,
  failure,
  type Origin,
  type Reply,
  Suspended,
  type Syscall,
} from "./syscall.ts";

export interface Call {
  /** Where the call's state is kept. Asking at the same slot again never repeats its effect. */
  readonly slot: string;
  readonly process: string;
  readonly origin: Origin;
  /** A name from the process's table, or the contract itself. */
  readonly tool: string | Syscall;
  readonly args: unknown;
  readonly parent?: Frame;
  /** The model call that chose it. */
  readonly cause?: string;
  /** Why its arguments could not be read. Such a call is recorded, and never run. */
  readonly broken?: string;
  /** Whether the model loop makes it, which never passes a result on before its own next commit. */
  readonly inLoop?: boolean;
  /** Whether it can wait for a person's answer. @default whether its caller can be entered again */
  readonly waits?: boolean;
}

const HANDED_OVER = "handed over";
/** How many calls were made before the hand-over. No later entry makes those again. */
const CALLS_BEFORE = "calls before";

/** One entry into an operation: what its provider holds, and what it has taken in and used. */
export class Frame implements KernelOperation, Flight {
  readonly run: Run;
  readonly slot: string;
  readonly id: string;
  readonly caller: Caller;
  readonly syscall: Syscall | undefined;
  readonly controller: AbortController = new AbortController();
  /** The arguments as they were given. */
  args: unknown;
  target: unknown;
  label: Label;
  /** What this operation itself read, and those among all its inputs that are guarded. */
  read: readonly Source[] = [];
  sources: readonly Source[];
  used: Amounts = {};
  /** The Object that took its result's place. */
  withheld?: string;
  readonly #invoke: (run: Run, call: Call) => Promise<Reply>;
  readonly #nested = new Set<Promise<unknown>>();
  #calls: number;
  #questions = 0;

  constructor(
    run: Run,
    row: OperationRow,
    syscall: Syscall | undefined,
    invoke: (run: Run, call: Call) => Promise<Reply>,
  ) {
    this.run = run;
    this.slot = row.slot;
    this.id = row.id;
    this.caller = callerOf(run, run.process(row.process));
    this.syscall = syscall;
    this.label = row.label;
    this.sources = row.sources;
    this.#invoke = invoke;
    this.#calls = row.memo?.[CALLS_BEFORE] as number | undefined ?? 0;
  }

  get row(): OperationRow {
    const row = this.run.operations.get(this.slot);
    invariant(row?.id === this.id, "an operation is used only until it is settled");
    return row;
  }

  get needsGrace(): boolean {
    return this.syscall?.mutates === true &&
      !("abortable" in this.syscall && this.syscall.abortable);
  }

  get signal(): AbortSignal {
    return this.controller.signal;
  }

  get approved(): boolean {
    return requestsOf(this.run, this.row).some(({ state }) => state === "approved");
  }

  get origin(): Origin {
    return this.row.origin;
  }

  get granted(): readonly Rule[] {
    return this.row.granted ?? [];
  }

  taint(label: Label, source?: Source): void {
    this.label = join(this.label, label);
    if (!source) return;
    this.read = mergeSources(this.read, [source]);
    if (isGuarded(label)) this.sources = mergeSources(this.sources, [source]);
  }

  charge(used: Amounts): void {
    this.used = { ...this.used, ...used };
  }

  remaining(dimension: Dimension): number {
    return remaining(subjectOf(this.run, this.caller.id, this.row).accounts, dimension);
  }

  permits(need: Need | NeedTuple): Effect {
    const { row } = this;
    const taken = new Map<string, number>();
    const findings = judge(subjectOf(this.run, this.caller.id, row), needOf(need), taken);
    const reserved = "held" in row ? row.held?.uses ?? {} : {};
    const unreserved = [...taken.keys()].some((id) => !reserved[id]);
    if (unreserved || findings.some(({ effect }) => effect === "deny")) return "deny";
    return findings.some(({ effect }) => effect === "ask") ? "ask" : "allow";
  }

  note(topic: string, detail: unknown): void {
    this.run.state.record({ type: "note", topic, operation: this.id, detail });
  }

  keep(text: string): string {
    const { label, sources } = this;
    return createObject(this.run, this.caller.id, { text, label, sources }).id;
  }

  fileLabels(root: string, about?: { isFile: boolean }): Promise<(path: string) => Label> {
    return fileLabelsOf(this.run, root, about);
  }

  call(tool: string | Syscall, args: unknown): Promise<Reply> {
    return this.#follow(this.#call(tool, args));
  }

  callAttended(tool: Syscall, args: unknown, signal: AbortSignal): Promise<Reply> {
    return this.#follow(this.#call(tool, args, signal));
  }

  #follow(nested: Promise<Reply>): Promise<Reply> {
    const over = nested.catch(() => {}).finally(() => this.#nested.delete(over));
    this.#nested.add(over);
    return nested;
  }

  async #call(tool: string | Syscall, args: unknown, waitsUntil?: AbortSignal): Promise<Reply> {
    const { run, row } = this;
    invariant(row.phase === "dispatched", "only `perform` makes calls");
    if (this.#calls >= LIMITS.nestedCalls || row.slot.split("/").length > LIMITS.nestingDepth) {
      throw new CallError(
        "budget_exhausted",
        `one call may make ${LIMITS.nestedCalls} syscalls, nested ${LIMITS.nestingDepth} deep`,
      );
    }
    const slot = nestedSlot(row, this.#calls++);
    if (this.#calls > (row.calls ?? 0)) {
      run.operations.set(row.slot, { ...row, calls: this.#calls });
    }
    const call = {
      slot,
      process: row.process,
      origin: "nested",
      parent: this,
      tool,
      args,
    } as const;
    while (true) {
      try {
        const waits = waitsUntil && run.isAttended() ? true : undefined;
        return await this.#invoke(run, { ...call, waits });
      } catch (error) {
        if (!(error instanceof Suspended) || this.replays) throw error;
        // This operation cannot be left and entered again, so its calls wait in place or not at all.
        if (error.wait.on === "attention") {
          return failure("unknown_outcome", "its outcome is unknown");
        }
        if (!waitsUntil || waitsUntil.aborted || run.isHalted(row.process) || !run.isAttended()) {
          const reason = error.wait.on === "human"
            ? "nobody answered in time"
            : "the run is stopping";
          abandon(run, slot, reason);
          return failure("failed", reason);
        }
        await run.changedOr(error.wait.until, waitsUntil, run.state.commit());
      }
    }
  }

  /** Waits for nested calls that `perform` left behind, so that none outlives this entry. */
  async drain(): Promise<void> {
    while (this.#nested.size > 0) await Promise.all(this.#nested);
  }

  once<T>(name: string, make: () => T): T {
    this.#requireReplay();
    if (Object.hasOwn(this.row.memo ?? {}, name)) return (this.row.memo![name] ?? undefined) as T;
    const value = make();
    const { row } = this;
    this.run.operations.set(row.slot, { ...row, memo: { ...row.memo, [name]: value ?? null } });
    return value;
  }

  recall(name: string): unknown {
    return this.row.memo?.[name];
  }

  handOver(answer: unknown): void {
    const { row } = this;
    invariant(row.phase === "dispatched", "only `perform` hands over");
    this.run.operations.set(row.slot, {
      ...row,
      held: { ...row.held, mutates: false, replay: true },
    });
    this.once(HANDED_OVER, () => answer);
    if (this.#calls > 0) this.once(CALLS_BEFORE, () => this.#calls);
  }

  get handedOver(): unknown {
    return this.recall(HANDED_OVER);
  }

  /** Whether it may be left now, and entered again. */
  get replays(): boolean {
    const { row } = this;
    return row.phase === "dispatched" && row.held.replay;
  }

  ask(question: string): string {
    this.#requireReplay();
    return askQuestion(this.run, this.row, this.#questions++, question);
  }

  suspend(wait: Wait): never {
    this.#requireReplay();
    throw new Suspended(wait);
  }

  #requireReplay(): void {
    invariant(this.replays, "only `replay` can wait");
  }
}
