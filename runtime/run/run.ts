import type { Manifest } from "../authority/manifest.ts";
import { invariant } from "../errors.ts";
import { registryFor } from "../flow/registry.ts";
import type { Sink, SinkRegistry } from "../flow/sink.ts";
import type { LedgerRecord } from "../ledger/record.ts";
import { LIMITS } from "../limits.ts";
import type { Caller, Syscall } from "../operation/syscall.ts";
import { HOST, ROOT } from "../state/process.ts";
import { summarizeRequest } from "../state/request.ts";
import type { RunState } from "../state/run-state.ts";
import type { RunSummary } from "../state/summary.ts";
import { Tables, waitingRequests } from "../state/tables.ts";
import type { Lease } from "../store/port.ts";
import type { KernelEvent } from "./events.ts";
import type { Bindings, Platform, Provider } from "./platform.ts";

/** An operation that is entered now. */
export interface Flight {
  readonly slot: string;
  readonly caller: Caller;
  readonly syscall: Syscall | undefined;
  readonly controller: AbortController;
  /** Whether an abort could leave a change half made, so that it gets a moment to finish first. */
  readonly needsGrace: boolean;
}

/** A Task Run while this Host holds its lease: its tables, and what is under way in memory. */
export class Run extends Tables {
  readonly id: string;
  readonly platform: Platform;

  bindings!: Bindings;
  /** Builds the providers that were left out to start sooner. They come after all the others. */
  deferred?: () => Promise<readonly Provider[]>;
  sinks: SinkRegistry = { generation: 0, rules: [], pins: {} };
  /** The processes that wait for a quantum, in order, and those that have one. */
  readonly ready: Set<string> = new Set();
  readonly quanta: Set<string> = new Set();
  /** The operations that are entered now, by slot. */
  readonly flights: Map<string, Flight> = new Map();
  /** Whether someone drives it who waits for a person's answers, rather than parks it. */
  isAttended: () => boolean = () => false;
  /** Set while the run winds down for a pause. */
  pausing = false;
  /** Set when a command was posted from this process, so that it need not wait for the next poll. */
  inboxPoked = false;
  /** What broke the run on this Host. It stays resumable. */
  failure?: { error: unknown };

  readonly #lease: Lease;
  readonly #listeners = new Set<(event: KernelEvent) => void>();
  readonly #waiters = new Set<() => void>();
  readonly #graces = new Map<Flight, () => void>();
  #loading?: Promise<void>;
  #busy = 0;
  #closed?: Promise<void>;

  constructor(platform: Platform, lease: Lease, state: RunState) {
    super(state);
    this.id = lease.run;
    this.platform = platform;
    this.#lease = lease;
    state.attach(this);
  }

  /** The run's manifest, and the Host's ceiling if it has one. */
  get manifests(): Manifest[] {
    return this.bindings.ceiling ? [this.manifest, this.bindings.ceiling] : [this.manifest];
  }

  /** Whether a quantum or a direct call is under way. */
  get isBusy(): boolean {
    return this.#busy > 0;
  }

  now(): number {
    return this.platform.clock.now();
  }

  /** An id that the Host can name by a prefix. */
  newId(type: string): string {
    const id = `${type}_${this.platform.randomHex(8)}`;
    this.state.name(id);
    return id;
  }

  /** Whether a process may begin nothing new. Only a failure holds the Host back. */
  isHalted(process: string): boolean {
    if (this.failure) return true;
    if (process === HOST) return false;
    return this.pausing || this.info.cancelling === true || this.#hasUnknown();
  }

  #hasUnknown(): boolean {
    return this.operations.values().some((row) => row.phase === "unknown");
  }

  loadDeferred(): Promise<void> {
    return this.#loading ??= (async () => {
      const more = await this.deferred?.() ?? [];
      this.bindings = { ...this.bindings, providers: [...this.bindings.providers, ...more] };
      this.deferred = undefined;
    })();
  }

  async refreshSinks(using: readonly Sink[]): Promise<void> {
    // Pins matter only under a rule.
    if (this.bindings.sinks.length === 0) return;
    const { store } = this.platform;
    const registry = await registryFor(store, this.bindings.sinks, using, this.workspace);
    if (registry.generation >= this.sinks.generation) this.sinks = registry;
  }

  /** Registers an entry into an operation, which is aborted at `deadline`. Returns its end. */
  beginFlight(flight: Flight, deadline?: number): () => void {
    invariant(!this.flights.has(flight.slot), "a slot is entered once at a time");
    this.flights.set(flight.slot, flight);
    const cancel = deadline === undefined
      ? undefined
      : this.platform.clock.after(deadline - this.now(), () => this.interrupt(flight.caller.id));
    return () => {
      cancel?.();
      this.#graces.get(flight)?.();
      this.#graces.delete(flight);
      this.flights.delete(flight.slot);
    };
  }

  /** Aborts what a process, or every process, has in flight. A change gets a moment to finish. */
  interrupt(process?: string): void {
    for (const flight of this.flights.values()) {
      if ((process !== undefined && flight.caller.id !== process) || this.#graces.has(flight)) {
        continue;
      }
      const abort = (): void => flight.controller.abort();
      if (!flight.needsGrace) abort();
      else this.#graces.set(flight, this.platform.clock.after(LIMITS.stopGraceMs, abort));
    }
  }

  /** Winds the run down, to be resumed later. */
  pause(): void {
    this.pausing = true;
    this.interrupt();
    this.notify();
  }

  fail(error: unknown): void {
    this.failure ??= { error };
    this.interrupt();
    this.notify();
  }

  wake(process: string): void {
    if (process !== HOST) this.ready.add(process);
    this.notify();
  }

  wakeAll(): void {
    for (const { id, state } of this.processes.values()) {
      if (state.status !== "exited") this.ready.add(id);
    }
    this.notify();
  }

  /** Counts work that the run must see the end of before it stops. */
  async track<T>(work: Promise<T>): Promise<T> {
    this.#busy++;
    try {
      return await work;
    } finally {
      this.#busy--;
      this.notify();
    }
  }

  /** Tells those who wait that something may have changed. */
  notify(): void {
    for (const waiter of [...this.#waiters]) waiter();
  }

  /** Waits for `first`, and for the next change, the time `until` or an abort, whichever is soonest. */
  async changedOr(until?: number, signal?: AbortSignal, first?: Promise<void>): Promise<void> {
    const { promise, resolve } = Promise.withResolvers<void>();
    const done = (): void => resolve();
    this.#waiters.add(done);
    signal?.addEventListener("abort", done);
    const cancel = until === undefined
      ? undefined
      : this.platform.clock.after(until - this.now(), done);
    try {
      await Promise.all([promise, first]);
    } finally {
      cancel?.();
      signal?.removeEventListener("abort", done);
      this.#waiters.delete(done);
    }
  }

  /** Returns the way to stop listening. */
  listen(listener: (event: KernelEvent) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  emit(event: KernelEvent): void {
    for (const listener of this.#listeners) {
      try {
        listener(event);
      } catch {
        // Events are raised in the middle of transitions, which a watcher must not cut short.
      }
    }
  }

  summarize(): RunSummary {
    const { status, output, error, denied, title, createdAt, queue, wakeAt } = this.info;
    return {
      run: this.id,
      status,
      output,
      error,
      usage: {
        llmCalls: 0,
        toolCalls: 0,
        tokens: 0,
        cachedTokens: 0,
        cost: null,
        ...this.accounts.get(ROOT)!.spent,
      },
      denied,
      requests: waitingRequests(this).map(summarizeRequest),
      unknown: this.unknownOperations()
        .map(({ id, tool, resource }) => ({ operation: id, tool, resource })),
      title,
      workspace: this.workspace,
      createdAt,
      updatedAt: this.now(),
      queue,
      wakeAt,
    };
  }

  committed(records: readonly LedgerRecord[]): void {
    if (records.length > 0) this.emit({ type: "records", records });
    for (const record of records) {
      if (record.type === "status") this.emit({ type: "status", status: record.status });
      if (record.type === "answer") this.emit({ type: "decided", request: record.request });
    }
  }

  /** Closes the providers and gives up the lease. Changes that were not committed are dropped. */
  close(): Promise<void> {
    return this.#closed ??= (async () => {
      const providers = this.bindings?.providers ?? [];
      await Promise.allSettled(providers.map(async (provider) => await provider.close?.()));
      await this.#lease.release();
    })();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}
