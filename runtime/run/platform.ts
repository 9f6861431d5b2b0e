import type { Model } from "../agent/model.ts";
import type { Manifest } from "../authority/manifest.ts";
import type { Label } from "../flow/label.ts";
import type { SinkRule } from "../flow/sink.ts";
import type { Signer } from "../ledger/chain.ts";
import type { Syscall } from "../operation/syscall.ts";
import type { Process } from "../state/process.ts";
import type { Store } from "../store/port.ts";

export interface Clock {
  now(): number;
  /** Calls back once, after `ms`. Returns the way to cancel. */
  after(ms: number, callback: () => void): () => void;
}

/** All that the kernel has of the world. A simulation passes its own. */
export interface Platform {
  readonly store: Store;
  readonly clock: Clock;
  readonly signer: Signer;
  /** Names this process to one that finds a run held. */
  readonly owner: string;
  randomHex(bytes: number): string;
}

/** What one run can reach on this Host. */
export interface Bindings {
  readonly providers: readonly Provider[];
  readonly sinks: readonly SinkRule[];
  /** Authority that no run on this Host may exceed, whatever its own manifest says. */
  readonly ceiling?: Manifest;
  /** The most that all runs of the store may spend in a day, in US dollars. */
  readonly dailyCost?: number;
  /** Shows the model the whole callable table. */
  readonly allTools?: boolean;
  /** A profile's model, or the run's own. Throws a `HostError` when there is none. */
  model(profile?: string): Model;
}

/** The phases of recovery, in order. Each relies on what those before it concluded. */
export const RECOVERY_PHASES = [
  // What the run was asked is whole.
  "payloads",
  // Landings, remote continuations and subscriptions, which the effects below may refer to.
  "continuations",
  // Prepared work is released, and providers say what they can prove about the rest.
  "effects",
  // One-use grants of the Semantic Shadow follow the effects that they admitted.
  "semantic",
  // Only now is the rest charged in full: a proof above may have given a reservation back.
  "reservations",
  // Images and private workspaces that were half published.
  "publications",
  // Tools, and calls that nobody will enter again.
  "tools",
  // Background work and clean-up.
  "tasks",
] as const;
export type RecoveryPhase = typeof RECOVERY_PHASES[number];

/** A source of syscalls for one run. Nothing here grants a right. */
export interface Provider {
  readonly syscalls?: readonly Syscall[];
  /** Tools that come and go, such as an MCP server's. Return the same objects while they last. */
  tools?(process: Process): readonly Syscall[];
  /** A contract for a name that no table lists, so that a denial comes before "not found". */
  resolve?(name: string, process: Process): Syscall | undefined;
  /** Throws a `HostError` for what is wrong with the set-up, before a new run is stored. */
  check?(): void | Promise<void>;
  /** Runs once before the run's first quantum on this Host. Never runs for a mere recovery. */
  open?(): Promise<void>;
  /** A part of the system prompt. Asked once, when a process boots. */
  prompt?(process: Process): string | undefined | Promise<string | undefined>;
  /** Says that a file is `secret` for what it holds, as others are for their names. Asked of every path. */
  labelOf?(path: string): Label | undefined;
  /** Runs before each step of an agent, which waits for it. */
  review?(process: string): Promise<void>;
  /** Repairs this provider's state after a crash, in the phase that it belongs to. Dispatches nothing. */
  readonly recover?: { readonly [Phase in RecoveryPhase]?: () => void | Promise<void> };
  /** Runs when the Host lets go of the run, whether or not `open` did. */
  close?(): void | Promise<void>;
}
