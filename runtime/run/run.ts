import type { Context } from "../agent/transcript.ts";
import type { Account } from "../authority/budget.ts";
import type { Capability } from "../authority/capability.ts";
import type { Manifest } from "../authority/manifest.ts";
import { invariant } from "../errors.ts";
import { FROM_OWNER } from "../flow/label.ts";
import { registryFor } from "../flow/registry.ts";
import { HUMAN, type Sink, type SinkRegistry } from "../flow/sink.ts";
import type { LedgerRecord } from "../ledger/record.ts";
import { LIMITS } from "../limits.ts";
import type { StoredObject } from "../memory/object.ts";
import type { Frame } from "../operation/frame.ts";
import type { OperationRow } from "../operation/row.ts";
import { HOST, type Process, ROOT } from "../process/process.ts";
import { subjectOf } from "../process/subject.ts";
import type { Lease } from "../store/port.ts";
import type { KernelEvent } from "./events.ts";
import type { Equipment, Host } from "./host.ts";
import { type RequestRow, summarizeRequests } from "./requests.ts";
import type { RunState, Table } from "./state.ts";
import type { RunSummary, Status } from "./summary.ts";

/** The row that describes the run itself. */
export interface RunInfo
  extends Pick<RunSummary, "status" | "output" | "error" | "denied" | "title" | "createdAt"> {
  /** The payloads of the goal and of each follow-up. */
  readonly requirements: readonly string[];
  /** Whether a person may be asked. */
  readonly prompt: boolean;
  /** A cancellation that is under way. It survives a crash. */
  readonly cancelling?: boolean;
  readonly queue?: RunSummary["queue"];
  readonly wakeAt?: number;
  /** How far its payloads have been reduced. Such a run cannot go on. */
  readonly pruned?: "summary" | "hash";
}

/** A Task Run while this Host holds its lease: its tables, and what is under way in memory. */
export class Run {
  readonly id: string;
  readonly host: Host;
  readonly state: RunState;
  readonly processes: Table<Process>;
  /** By process: its Capabilities beyond the manifest's, its books, and its model's context. */
  readonly grants: Table<readonly Capability[]>;
  readonly accounts: Table<Account>;
  readonly contexts: Table<Context>;
  /** By Capability: the uses taken, and who revoked it. No checkpoint holds either. */
  readonly uses: Table<number>;
  readonly revoked: Table<string>;
  readonly operations: Table<OperationRow>;
  readonly requests: Table<RequestRow>;
  readonly objects: Table<StoredObject>;

  equipment!: Equipment;
  sinks: SinkRegistry = { generation: 0, rules: [], pins: {} };
  /** The processes that wait for a quantum, in order, and those that have one. */
  readonly ready: Set<string> = new Set();
  readonly quanta: Set<string> = new Set();
  /** The operations that are entered now, by slot. */
  readonly flights: Map<string, Frame> = new Map();
  /** Set while the run winds down for a pause. */
  pausing = false;
  /** Set when a command was posted from this process, so that it need not wait for the next poll. */
  inboxPoked = false;
  /** What broke the run on this Host. It stays resumable. */
  failure?: { error: unknown };

  readonly #lease: Lease;
  readonly #own: Table<unknown>;
  readonly #listeners = new Set<(event: KernelEvent) => void>();
  readonly #waiters = new Set<() => void>();
  readonly #graces = new Map<Frame, () => void>();
  #busy = 0;
  #closed?: Promise<void>;

  constructor(host: Host, lease: Lease, state: RunState) {
    this.id = lease.run;
    this.host = host;
    this.state = state;
    this.#lease = lease;
    this.#own = state.table("run");
    this.processes = state.table("process");
    this.grants = state.table("grant");
    this.accounts = state.table("account");
    this.contexts = state.table("context");
    this.uses = state.table("use");
    this.revoked = state.table("revoked");
    this.operations = state.table("operation");
    this.requests = state.table("request");
    this.objects = state.table("object");
    state.attach(this);
  }

  get info(): RunInfo {
    return this.#own.get("info") as RunInfo;
  }

  get manifest(): Manifest {
    return this.#own.get("manifest") as Manifest;
  }

  /** How the Host equips this run, as JSON. The kernel does not look inside. */
  get launch(): unknown {
    return this.#own.get("launch");
  }

  set launch(launch: unknown) {
    if (JSON.stringify(launch) !== JSON.stringify(this.launch)) this.#own.set("launch", launch);
  }

  /** The run's manifest, and the Host's ceiling if it has one. */
  get manifests(): Manifest[] {
    return this.equipment.ceiling ? [this.manifest, this.equipment.ceiling] : [this.manifest];
  }

  get workspace(): string {
    return this.manifest.workspace;
  }

  get root(): Process {
    return this.process(ROOT);
  }

  /** Whether a quantum or a direct call is under way. */
  get isBusy(): boolean {
    return this.#busy > 0;
  }

  process(id: string): Process {
    const process = id === HOST ? hostProcess(this.workspace) : this.processes.get(id);
    invariant(process, `process ${id} exists`);
    return process;
  }

  now(): number {
    return this.host.clock.now();
  }

  /** An id that the Host can name by a prefix. */
  newId(type: string): string {
    const id = `${type}_${this.host.randomHex(8)}`;
    this.state.name(id);
    return id;
  }

  update(change: Partial<RunInfo>): void {
    this.#own.set("info", { ...this.info, ...change });
  }

  setManifest(manifest: Manifest): void {
    this.#own.set("manifest", manifest);
    const payload = this.state.keep(JSON.stringify(manifest));
    this.state.record({
      type: "manifest",
      version: manifest.version,
      hash: manifest.hash,
      payload,
    });
  }

  setStatus(status: Status): void {
    if (status === this.info.status) return;
    this.update({ status });
    this.state.record({ type: "status", status });
  }

  unknownOperations(): OperationRow[] {
    return this.operations.values().filter((row) => row.phase === "unknown").toArray();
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

  async refreshSinks(using: readonly Sink[]): Promise<void> {
    // Pins matter only under a rule.
    if (this.equipment.sinks.length === 0) return;
    const { store } = this.host;
    const registry = await registryFor(store, this.equipment.sinks, using, this.workspace);
    if (registry.generation >= this.sinks.generation) this.sinks = registry;
  }

  /** Registers an entry into an operation, so that it can be aborted. Returns its end. */
  launchFlight(frame: Frame, parent?: Frame): () => void {
    invariant(!this.flights.has(frame.slot), "a slot is entered once at a time");
    this.flights.set(frame.slot, frame);
    const { deadline } = subjectOf(this, frame.caller.id);
    const cancel = deadline === undefined || parent
      ? undefined
      : this.host.clock.after(deadline - this.now(), () => this.interrupt(frame.caller.id));
    return () => {
      cancel?.();
      this.#graces.get(frame)?.();
      this.#graces.delete(frame);
      this.flights.delete(frame.slot);
    };
  }

  /** Aborts what a process, or every process, has in flight. A change gets a moment to finish. */
  interrupt(process?: string): void {
    for (const frame of this.flights.values()) {
      if ((process !== undefined && frame.caller.id !== process) || this.#graces.has(frame)) {
        continue;
      }
      const abort = (): void => frame.controller.abort();
      if (!frame.syscall?.mutates) abort();
      else this.#graces.set(frame, this.host.clock.after(LIMITS.stopGraceMs, abort));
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
      : this.host.clock.after(until - this.now(), done);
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
      usage: { llmCalls: 0, toolCalls: 0, tokens: 0, ...this.accounts.get(ROOT)!.spent },
      denied,
      requests: summarizeRequests(this),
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
      const providers = this.equipment?.providers ?? [];
      await Promise.allSettled(providers.map(async (provider) => await provider.close?.()));
      await this.#lease.release();
    })();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

function hostProcess(workspace: string): Process {
  return {
    id: HOST,
    program: { type: "external", viewer: HUMAN },
    state: { status: "runnable" },
    cwd: workspace,
    label: FROM_OWNER,
    sources: [],
    skills: [],
  };
}
