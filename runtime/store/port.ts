import type { RunSummary, Status } from "../state/summary.ts";

/** The format that this release writes. A store of a later one is refused at open. */
export const STORE_FORMAT = 1;

/** The end of a run's ledger chain, and the Host's signature on it. */
export interface Head {
  readonly seq: number;
  readonly hash: string;
  readonly signature: string;
}

/** What others can know of a run without loading it. */
export interface RunRow {
  readonly id: string;
  readonly workspace: string;
  readonly summary: RunSummary;
  readonly head: Head;
}

/** The right to commit to one run. Taking it advances the epoch, which fences earlier holders. */
export interface Lease {
  readonly run: string;
  readonly epoch: number;
  release(): Promise<void>;
}

export interface LedgerRow {
  readonly seq: number;
  /** The record as JSON: the exact text that was hashed. */
  readonly body: string;
  readonly hash: string;
}

/** Content under its SHA-256. Retention reduces the `body` to a summary, and then to nothing. */
export interface PayloadRow {
  readonly hash: string;
  readonly form: "full" | "summary" | "hash";
  /** The size of the full content. */
  readonly bytes: number;
  readonly body: Uint8Array;
}

/** An id that the Host can name by a prefix, with where its evidence starts. */
export interface NameRow {
  readonly id: string;
  readonly run: string;
  readonly seq: number;
}

/** One transaction. The first batch of a run creates it. */
export interface Batch {
  readonly row: RunRow;
  /** JSON by key. `null` deletes the key. */
  readonly state: readonly (readonly [key: string, value: string | null])[];
  readonly records: readonly LedgerRow[];
  readonly payloads: readonly PayloadRow[];
  readonly names: readonly NameRow[];
  /** The results, as JSON, of the inbox commands that this batch carries out. */
  readonly handled: readonly (readonly [id: string, result: string])[];
  /** Whether the batch must survive a power cut before `commit` returns. */
  readonly sync: boolean;
}

export interface InboxRow {
  readonly id: string;
  readonly command: string;
}

/** Something that runs share. */
export interface SharedRow {
  readonly key: string;
  readonly generation: number;
  readonly value: unknown;
}

export interface RunQuery {
  readonly workspace?: string;
  readonly status?: Status;
  /** Only runs with a request that waits for a person. Served from an index. */
  readonly asking?: boolean;
  /** The id of the last run of the page before. */
  readonly after?: string;
  readonly limit: number;
}

/** The columns that both stores have, by table, and the order that a copy keeps. */
export const TABLES = {
  runs: ["n", "id workspace status asking summary head"],
  state: ["run, key", "run key value"],
  ledger: ["run, seq", "run seq body hash"],
  payloads: ["run, hash", "run hash form bytes body"],
  names: ["id", "id run seq"],
  inbox: ["n", "run id command result"],
  shared: ["kind, key", "kind key generation value"],
} as const;

export interface TablePage {
  readonly table: keyof typeof TABLES;
  readonly rows: readonly Readonly<Record<string, string | number | Uint8Array | null>>[];
}

/** Records with `after < seq < before`: the first `limit`, or the last with `fromEnd`. Ascending. */
export interface LedgerQuery {
  readonly after?: number;
  readonly before?: number;
  readonly fromEnd?: boolean;
  readonly limit: number;
}

/**
 * All that the kernel asks of storage. Keys sort by their UTF-8 bytes. Every failure is a
 * `HostError`, of kind `owned` for a lease that is held or lost and `store` for the rest.
 */
export interface Store {
  /** Takes the lease of a run, which need not exist yet. `owner` names the taker to later ones. */
  acquire(run: string, owner: string): Promise<Lease>;
  /** Applies a batch whole, and only while the lease's epoch is the run's. */
  commit(lease: Lease, batch: Batch): Promise<void>;

  getRun(id: string): Promise<RunRow | undefined>;
  /** Newest first. */
  listRuns(query: RunQuery): Promise<RunRow[]>;
  findNames(prefix: string, limit: number): Promise<NameRow[]>;
  /** State rows whose keys start with `prefix` and sort after `after`. */
  readState(run: string, prefix: string, after: string, limit: number): Promise<[string, string][]>;
  readLedger(run: string, query: LedgerQuery): Promise<LedgerRow[]>;
  /** Those of the payloads that exist, in any order. */
  readPayloads(run: string, hashes: readonly string[]): Promise<PayloadRow[]>;
  listPayloads(run: string, after: string, limit: number): Promise<PayloadRow[]>;

  /** Appends a command to a run's inbox, synced. An id that is there already changes nothing. */
  post(run: string, id: string, command: string): Promise<void>;
  /** The commands that have no result yet, oldest first. */
  readInbox(run: string, limit: number): Promise<InboxRow[]>;
  commandResult(run: string, id: string): Promise<string | undefined>;

  getShared(kind: string, keys: readonly string[]): Promise<SharedRow[]>;
  listShared(kind: string, prefix: string, after: string, limit: number): Promise<SharedRow[]>;
  /**
   * Writes a shared row, synced, if its generation is still `expected` (0 for a row that does not
   * exist). An `undefined` value deletes it.
   */
  swapShared(kind: string, key: string, expected: number, value: unknown): Promise<boolean>;

  /** Every row of every table, from one moment, a page at a time. */
  exportRows(): AsyncIterable<TablePage>;
  /** Fills a store that has no runs yet, in one transaction. */
  importRows(pages: AsyncIterable<TablePage>): Promise<void>;

  close(): Promise<void>;
}
