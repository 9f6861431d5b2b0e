import type { z } from "zod";
import type { Amounts, Dimension } from "../authority/budget.ts";
import type { Effect, Rule } from "../authority/capability.ts";
import type { Need, NeedTuple, RuleKind } from "../authority/resource.ts";
import { type ErrorCode, HostError, type Outcome } from "../errors.ts";
import type { Integrity, Label, Source } from "../flow/label.ts";
import type { Sink } from "../flow/sink.ts";
import type { Wait } from "../state/process.ts";

type Later<T> = T | Promise<T>;

/** What a call gives back. */
export type Reply<Result = unknown> =
  | { readonly ok: true; readonly result: Result }
  | { readonly ok: false; readonly error: { readonly code: ErrorCode; readonly message: string } };

/**
 * Who asks. A `model` gets its result as text, and a `direct` caller as a value; both count as Tool
 * calls. A `nested` call is another operation's syscall, and `runtime` is the kernel's own.
 */
export type Origin = "model" | "direct" | "nested" | "runtime";

/** Whether a change can be taken back. This is evidence about the provider, not a mechanism. */
export type Rollback = "rollbackable" | "compensatable" | "irreversible";

/** The process that makes a call. Paths are absolute. */
export interface Caller {
  readonly id: string;
  readonly workspace: string;
  readonly cwd: string;
  /** Who sees its results: its model, the Human, or an MCP client. */
  readonly viewer: Sink;
}

/** Rules that a person may grant along with an approval, once or for the rest of the run. */
export interface Offer {
  readonly title: string;
  readonly rules: readonly Rule[];
}

/** What a call needs. The plans of `plan`, `resolve` and `inspect` add up. */
export interface Plan {
  readonly needs?: readonly (Need | NeedTuple)[];
  /** Every recipient of the caller's data. A change to a `file:` Sink labels that path. */
  readonly sinks?: readonly (string | Sink)[];
  /** The most that it may use. */
  readonly envelope?: Amounts;
  /** The label of data that it sends besides its arguments. */
  readonly carries?: Label;
  /** Why a person must approve it, whatever the rules allow. */
  readonly confirm?: string;
  /** What to offer besides a rule for exactly these needs. */
  readonly offers?: readonly Offer[];
}

/** What a person sees before approving. */
export interface Preview {
  readonly format: "diff" | "command" | "text";
  readonly text: string;
}

export interface Inspection<Target> extends Plan {
  /** What was found, handed on to `prepare` and `perform`. */
  readonly target?: Target;
  /** The target's version. An approval holds for this one only. */
  readonly version?: string;
  /** Called only when a person is asked. @default the arguments as JSON */
  readonly preview?: () => Later<Preview>;
}

/** A result as a model reads it. Image data is base64. */
export interface Rendered {
  readonly text: string;
  /** Names the Skill whose instructions this is. No compaction cuts them while it is active. */
  readonly skill?: string;
  /** Says that the call ran but did not go well, like a command that exits with an error. */
  readonly failed?: boolean;
  readonly images?: readonly { readonly mimeType: string; readonly data: string }[];
}

/** A provider's view of the operation that it serves. */
export interface Operation<Target = unknown> {
  /** Stays the same until the operation is settled, so it serves as an idempotency key. */
  readonly id: string;
  readonly caller: Caller;
  /** Aborts when the run stops, the process ends or its time runs out. */
  readonly signal: AbortSignal;
  /** What `resolve` or `inspect` found. */
  readonly target: Target;
  /** The label of the caller and of all that this operation has taken in. */
  readonly label: Label;

  /** Raises the label of the result, and of an error too. */
  taint(label: Label, source?: Source): void;
  /** Reports what was used. A dimension that is never reported is charged at its envelope. */
  charge(used: Amounts): void;
  /** What is left of a budget, apart from this operation's own envelope. */
  remaining(dimension: Dimension): number;
  /** What the rules say of one more need. A rule with finite uses counts only if already reserved. */
  permits(need: Need | NeedTuple): Effect;
  /** Adds evidence: names, sizes and hashes, never content. */
  note(topic: string, detail: unknown): void;
  /** Keeps text as an Object with this operation's label, and returns its id. */
  keep(text: string): string;
  /** The labels of a real path and of all under it. Ask after reading the bytes. */
  fileLabels(root: string, about?: { isFile: boolean }): Promise<(path: string) => Label>;

  /**
   * Makes a call through the door, under the caller's rights and this operation's label. A name is
   * looked up in the caller's table. Under `replay` it may throw `Suspended`, which must be let
   * through; otherwise what would ask is denied.
   */
  call(tool: string | Syscall, args: unknown): Promise<Reply>;
  /** Under `replay`: runs `make` on the first entry only, and returns the same JSON ever after. */
  once<T>(name: string, make: () => T): T;
  /** Under `replay`: the Human's answer. Suspends until there is one. */
  ask(question: string): string;
  /** Under `replay`: leaves, to be entered again when the wait may be over. */
  suspend(wait: Wait): never;
}

/** What was stored of an operation that may have been dispatched. */
export interface Intent<Note = unknown> {
  readonly operation: string;
  /** What `prepare` returned. */
  readonly note: Note;
}

/** What a provider can prove about an intent whose result was lost. */
export type Receipt<Result = unknown> =
  | { readonly outcome: "committed"; readonly result?: Result }
  | { readonly outcome: "failed"; readonly message: string }
  | { readonly outcome: "not_started" | "unknown" };

/**
 * The contract of one effect. The hooks run in the order in which they stand here. `More` is what
 * their operation has besides the usual.
 */
export interface SyscallDefinition<Args, Result, Target, Note, More = unknown> {
  /** Up to 64 of `A-Za-z0-9_-`. */
  readonly name: string;
  readonly description: string;
  readonly input: z.ZodType<Args>;
  /** The JSON Schema that a model sees. @default derived from `input` */
  readonly inputSchema?: Readonly<Record<string, unknown>>;
  /** Documents the result. */
  readonly output?: z.ZodType<Result>;
  /** Whether data comes in, goes out, or both. @default {"bidirectional"} */
  readonly flow?: "none" | "ingress" | "egress" | "bidirectional";
  /** The label of what comes in, before any `taint`. @default untrusted */
  readonly yields?: Label;
  /** Whether it changes something outside, so that it must never run twice. @default {true} */
  readonly mutates?: boolean;
  /** @default {"irreversible"} */
  readonly rollback?: Rollback;
  readonly minIntegrity?: Integrity;
  /**
   * `perform` acts only through `call`, `once` and `ask`, which are journalled, so it is entered
   * again after a wait or a crash. Implies that it does not mutate. @default {false}
   */
  readonly replay?: boolean;
  /** Whether it may run beside its neighbours in a reply. @default neither `mutates` nor `replay` */
  readonly independent?: boolean;
  /** The Skill that shows it to the model. Without one it is an everyday Tool. */
  readonly skill?: string;
  /** Shown to the model only if a rule of this kind, or this very need, could be admitted. */
  readonly shownFor?: RuleKind | Need | NeedTuple;
  /** Cannot be called by name: only a provider that holds it can call it. @default {false} */
  readonly hidden?: boolean;

  /** Pure. Names what the call needs. @default the rule `tool: [NAME]`, and the Sink `tool:NAME` */
  plan?(args: Args, caller: Caller): Plan;
  /** Runs unless the plan is denied. Finds out what names really lead to, and reads no content. */
  resolve?(args: Args, operation: Operation<undefined> & More): Later<Plan & { target?: Target }>;
  /** Runs unless either is denied. Looks at the target, and changes nothing. */
  inspect?(args: Args, operation: Operation<Target> & More): Later<Inspection<Target>>;
  /** Returns the JSON that is stored with the intent, for `reconcile` and `settled`. */
  prepare?(args: Args, operation: Operation<Target> & More): Note;
  /** Runs only after the intent is on disk. Throws a `CallError` for a failure that it is sure of. */
  perform(args: Args, operation: Operation<Target> & More): Later<Result>;
  /** After a crash: looks for proof of the outcome, and never acts. */
  reconcile?(intent: Intent<Note>): Promise<Receipt<Result>>;
  /** Runs inside every settlement of an intent, whoever classified it. Must not throw. */
  settled?(intent: Intent<Note>, outcome: Outcome): void;
  /** @default a string as it is, and anything else as JSON */
  render?(result: Result): string | Rendered;
}

/** A contract with its defaults filled in. */
export type Syscall =
  & SyscallDefinition<unknown, unknown, unknown, unknown>
  & Required<Pick<SyscallDefinition<unknown, unknown, unknown, unknown>, Defaulted>>;

type Defaulted = "flow" | "mutates" | "rollback" | "replay" | "independent" | "plan";

/**
 * Defines an effect that an agent may ask for. The kernel admits it, stores its intent, and settles
 * its outcome; the definition only says what it needs and does.
 */
export function defineSyscall<Args, Result, Target = undefined, Note = undefined>(
  definition: SyscallDefinition<Args, Result, Target, Note>,
): Syscall {
  const { name, replay = false, mutates = !replay } = definition;
  if (!/^[\w-]{1,64}$/.test(name)) {
    throw new HostError("usage", `Cannot define "${name}": use up to 64 of A-Z a-z 0-9 _ -.`);
  }
  if (replay && mutates) {
    throw new HostError("usage", `Cannot define "${name}": what mutates is never replayed.`);
  }
  const resource = `tool:${name}`;
  const own = definition.plan ? {} : { shownFor: { resource, right: "use" } as const };
  return {
    flow: "bidirectional",
    rollback: "irreversible",
    independent: !mutates && !replay,
    plan: () => ({ needs: [{ resource, right: "use" }], sinks: [resource] }),
    ...own,
    ...definition as SyscallDefinition<unknown, unknown, unknown, unknown>,
    mutates,
    replay,
  };
}

export function failure(code: ErrorCode, message: string): Reply<never> {
  return { ok: false, error: { code, message } };
}

/** Unwinds a call that cannot go on yet. All that it did is stored, and it will be entered again. */
export class Suspended extends Error {
  override readonly name = "Suspended";
  readonly wait: Wait;

  constructor(wait: Wait) {
    super(`The call waits for: ${wait.on}`);
    this.wait = wait;
  }
}
