import type { Account } from "../authority/budget.ts";
import type { Capability } from "../authority/capability.ts";
import type { Manifest } from "../authority/manifest.ts";
import { invariant } from "../errors.ts";
import { FROM_OWNER } from "../flow/label.ts";
import { HUMAN } from "../flow/sink.ts";
import type { Context } from "./context.ts";
import type { StoredObject } from "./object.ts";
import type { OperationRow } from "./operation.ts";
import { HOST, type Process, ROOT } from "./process.ts";
import type { RequestRow } from "./request.ts";
import type { RunState, Table } from "./run-state.ts";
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

/** The stored key of a run's settings. */
const SETTINGS = "launch";

/** A run's stored rows, by kind. It holds data alone, and calls nothing that acts. */
export class Tables {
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
  readonly #own: Table<unknown>;

  constructor(state: RunState) {
    this.state = state;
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
  }

  get info(): RunInfo {
    return this.#own.get("info") as RunInfo;
  }

  get manifest(): Manifest {
    return this.#own.get("manifest") as Manifest;
  }

  /** What the Host binds this run's providers from, as JSON. The kernel does not look inside. */
  get settings(): unknown {
    return this.#own.get(SETTINGS);
  }

  set settings(settings: unknown) {
    if (JSON.stringify(settings) === JSON.stringify(this.settings)) return;
    this.#own.set(SETTINGS, settings);
  }

  get workspace(): string {
    return this.manifest.workspace;
  }

  get root(): Process {
    return this.process(ROOT);
  }

  process(id: string): Process {
    const process = id === HOST ? hostProcess(this.workspace) : this.processes.get(id);
    invariant(process, `process ${id} exists`);
    return process;
  }

  update(change: Partial<RunInfo>): void {
    this.#own.set("info", { ...this.info, ...change });
  }

  setManifest(manifest: Manifest): void {
    const { version, hash } = this.#own.set("manifest", manifest) as Manifest;
    const payload = this.state.keep(JSON.stringify(manifest));
    this.state.record({ type: "manifest", version, hash, payload });
  }

  setStatus(status: Status): void {
    if (status === this.info.status) return;
    this.update({ status });
    this.state.record({ type: "status", status });
  }

  unknownOperations(): OperationRow[] {
    return this.operations.values().filter((row) => row.phase === "unknown").toArray();
  }
}

/** A process and its ancestors, the root last. */
export function lineage(run: Tables, id: string): Process[] {
  const chain = [run.process(id)];
  for (let { parent } = chain[0]; parent !== undefined; { parent } = chain.at(-1)!) {
    chain.push(run.process(parent));
  }
  return chain;
}

/** A process and all its descendants, parents before children. */
export function subtree(run: Tables, id: string): Process[] {
  const children = Map.groupBy(run.processes.values(), (process) => process.parent);
  const found = [run.process(id)];
  for (const process of found) found.push(...children.get(process.id) ?? []);
  return found;
}

export function requestsOf(run: Tables, row: OperationRow): RequestRow[] {
  return (row.requests ?? []).map((id) => run.requests.get(id)!);
}

/** The requests that wait, oldest first. */
export function waitingRequests(run: Tables): RequestRow[] {
  return run.requests.values().filter(({ state }) => state === "pending").toArray()
    .sort((a, b) => a.createdAt - b.createdAt);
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
