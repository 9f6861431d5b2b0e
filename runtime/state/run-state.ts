import { sha256 } from "../digest.ts";
import { HostError } from "../errors.ts";
import { genesis, headMessage, link } from "../ledger/chain.ts";
import type { Evidence, LedgerRecord } from "../ledger/record.ts";
import { LIMITS } from "../limits.ts";
import type { Head, Lease, LedgerRow, NameRow, PayloadRow, Store } from "../store/port.ts";
import { pages } from "../store/shared.ts";
import type { Platform } from "../run/platform.ts";
import type { RunSummary } from "./summary.ts";

/** Keys of the rows that are loaded with a run, and of the logs that are read only on demand. */
const LIVE = "s/";
const LOG = "l/";
const DELETED = Symbol("deleted");

/** Rows of one kind. Values are JSON, and are replaced rather than changed in place. */
export class Table<T> {
  readonly #rows = new Map<string, T>();
  readonly #changed: (key: string, value: T | typeof DELETED) => void;

  constructor(changed: (key: string, value: T | typeof DELETED) => void, rows?: [string, T][]) {
    this.#changed = changed;
    for (const [key, value] of rows ?? []) this.#rows.set(key, value);
  }

  get size(): number {
    return this.#rows.size;
  }

  get(key: string): T | undefined {
    return this.#rows.get(key);
  }

  has(key: string): boolean {
    return this.#rows.has(key);
  }

  /** In no order that survives a restart. */
  values(): IteratorObject<T> {
    return this.#rows.values();
  }

  set(key: string, value: T): T {
    this.#rows.set(key, value);
    this.#changed(key, value);
    return value;
  }

  delete(key: string): void {
    if (this.#rows.delete(key)) this.#changed(key, DELETED);
  }
}

/** What the state asks of its run at each commit. */
export interface StateOwner {
  summarize(): RunSummary;
  committed(records: readonly LedgerRecord[]): void;
}

/**
 * A run's state in memory, with the changes that the store does not have yet. A commit takes all of
 * them, so whatever is changed without an await in between is stored whole or not at all.
 */
export class RunState {
  readonly #platform: Platform;
  readonly #lease: Lease;
  readonly #loaded: Map<string, [string, unknown][]>;
  readonly #tables = new Map<string, Table<unknown>>();
  /** Payloads that this owner has written, and those of them that the store may not have yet. */
  readonly #kept = new Set<string>();
  readonly #unwritten = new Map<string, Uint8Array>();
  #head: Head;
  #pending = emptyChanges();
  #next?: Promise<void>;
  #last: Promise<void> = Promise.resolve();
  #failure?: { error: unknown };
  #owner?: StateOwner;

  constructor(
    platform: Platform,
    lease: Lease,
    head?: Head,
    rows: Map<string, [string, unknown][]> = new Map(),
  ) {
    this.#platform = platform;
    this.#lease = lease;
    this.#head = head ?? { seq: 0, hash: genesis(lease.run), signature: "" };
    this.#loaded = rows;
  }

  static async load(platform: Platform, lease: Lease, head: Head): Promise<RunState> {
    const rows = new Map<string, [string, unknown][]>();
    for (const [key, value] of await readRows(platform.store, lease.run, LIVE)) {
      const cut = key.indexOf("/");
      const kind = key.slice(0, cut);
      if (!rows.has(kind)) rows.set(kind, []);
      rows.get(kind)!.push([key.slice(cut + 1), value]);
    }
    return new RunState(platform, lease, head, rows);
  }

  attach(owner: StateOwner): void {
    this.#owner = owner;
  }

  /** The rows of a kind. A provider may keep kinds of its own. */
  table<T>(kind: string): Table<T> {
    let table = this.#tables.get(kind);
    if (!table) {
      const changed = (key: string, value: unknown): void => {
        this.#pending.state.set(`${LIVE}${kind}/${key}`, value);
      };
      this.#tables.set(kind, table = new Table(changed, this.#loaded.get(kind)));
      this.#loaded.delete(kind);
    }
    return table as Table<T>;
  }

  /** Writes one entry of a log: history that is needed now and then, and is not loaded with the run. */
  append(log: string, index: number, entry: unknown): void {
    this.#pending.state.set(`${LOG}${log}/${String(index).padStart(10, "0")}`, entry);
  }

  async readLog<T>(log: string): Promise<T[]> {
    await this.commit();
    const rows = await readRows(this.#platform.store, this.#lease.run, `${LOG}${log}/`);
    return rows.map(([, entry]) => entry as T);
  }

  /** Adds a record to the ledger, and returns its position. */
  record(evidence: Evidence): number {
    const record = { seq: this.#head.seq + 1, at: this.#platform.clock.now(), ...evidence };
    const body = JSON.stringify(record);
    this.#head = { seq: record.seq, hash: link(this.#head.hash, body), signature: "" };
    this.#pending.rows.push({ seq: record.seq, body, hash: this.#head.hash });
    this.#pending.records.push(record);
    return record.seq;
  }

  /** Stores content, and returns the hash that names it. */
  keep(content: string | Uint8Array): string {
    const body = typeof content === "string" ? new TextEncoder().encode(content) : content;
    const hash = sha256(body);
    if (this.#kept.has(hash)) return hash;
    this.#kept.add(hash);
    this.#unwritten.set(hash, body);
    this.#pending.payloads.push({ hash, form: "full", bytes: body.length, body });
    return hash;
  }

  /** Puts a reduced form in a payload's place. */
  reduce(payload: PayloadRow): void {
    this.#kept.delete(payload.hash);
    this.#pending.payloads.push(payload);
  }

  /** The content of payloads, in the order asked for. Fails if one is missing, pruned or altered. */
  async payloads(hashes: readonly string[]): Promise<Uint8Array[]> {
    const found = new Map(hashes.map((hash) => [hash, this.#unwritten.get(hash)]));
    const stored = [...found].filter(([, body]) => !body).map(([hash]) => hash);
    for (let start = 0; start < stored.length; start += LIMITS.pageRows) {
      const page = stored.slice(start, start + LIMITS.pageRows);
      for (const row of await this.#platform.store.readPayloads(this.#lease.run, page)) {
        if (row.form !== "full") {
          throw new HostError("usage", `${this.#lease.run} was pruned, and cannot be taken up.`);
        }
        if (sha256(row.body) === row.hash) found.set(row.hash, row.body);
      }
    }
    return hashes.map((hash) => {
      const body = found.get(hash);
      if (body) return body;
      const problem = `The payload ${
        hash.slice(0, 12)
      } of ${this.#lease.run} is missing or altered.`;
      throw new HostError("store", `${problem} Restore the store from a backup.`);
    });
  }

  async text(hash: string): Promise<string> {
    return decodeText((await this.payloads([hash]))[0]);
  }

  /** Lets the Host find an id by a prefix. */
  name(id: string): void {
    this.#pending.names.push({ id, run: this.#lease.run, seq: this.#head.seq });
  }

  handled(command: string, result: unknown): void {
    this.#pending.handled.push([command, JSON.stringify(result)]);
  }

  /** Stores every change so far. Callers that come while a commit is under way share the next. */
  commit({ sync = false } = {}): Promise<void> {
    this.#pending.sync ||= sync;
    return this.#next ??= this.#last = this.#last.then(() => this.#write());
  }

  /** After one failed commit, memory and store may differ, so nothing more may happen. */
  requireHealthy(): void {
    if (this.#failure) throw this.#failure.error;
  }

  async #write(): Promise<void> {
    const { state, rows, records, payloads, names, handled, sync } = this.#pending;
    this.#next = undefined;
    if (state.size + rows.length + payloads.length + handled.length === 0 && !sync) return;
    this.#pending = emptyChanges();
    const { run } = this.#lease;
    try {
      const signature = this.#head.signature ||
        this.#platform.signer.sign(headMessage(run, this.#head));
      this.#head = { ...this.#head, signature };
      const summary = this.#owner!.summarize();
      await this.#platform.store.commit(this.#lease, {
        row: { id: run, workspace: summary.workspace, summary, head: this.#head },
        state: [...state].map(([key, row]) => [key, row === DELETED ? null : JSON.stringify(row)]),
        records: rows,
        payloads,
        names,
        handled,
        sync,
      });
    } catch (error) {
      this.#failure = { error };
      throw error;
    }
    for (const { hash } of payloads) this.#unwritten.delete(hash);
    this.#owner!.committed(records);
  }
}

export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder("utf-8", { ignoreBOM: true }).decode(bytes);
}

/** The rows of one table of a run, for a reader that does not hold the run. */
export function peekTable<T>(store: Store, run: string, kind: string): Promise<[string, T][]> {
  return readRows(store, run, `${LIVE}${kind}/`) as Promise<[string, T][]>;
}

/** A page of a log, for a reader that does not hold the run. */
export async function peekLog<T>(
  store: Store,
  run: string,
  log: string,
  from = 0,
  limit: number = LIMITS.pageRows,
): Promise<T[]> {
  const after = from > 0 ? `${LOG}${log}/${String(from - 1).padStart(10, "0")}` : "";
  const rows = await store.readState(run, `${LOG}${log}/`, after, limit);
  return rows.map(([, value]) => JSON.parse(value));
}

async function readRows(store: Store, run: string, prefix: string): Promise<[string, unknown][]> {
  const rows: [string, unknown][] = [];
  const next = (last?: [string, string]): Promise<[string, string][]> =>
    store.readState(run, prefix, last?.[0] ?? "", LIMITS.pageRows);
  for await (const page of pages(next)) {
    for (const [key, value] of page) {
      try {
        rows.push([key.slice(prefix.length), JSON.parse(value)]);
      } catch (cause) {
        const fix = "Restore the store from a backup.";
        throw new HostError("store", `The row ${key} of ${run} is damaged. ${fix}`, { cause });
      }
    }
  }
  return rows;
}

interface Changes {
  readonly state: Map<string, unknown>;
  readonly rows: LedgerRow[];
  readonly records: LedgerRecord[];
  readonly payloads: PayloadRow[];
  readonly names: NameRow[];
  readonly handled: [string, string][];
  sync: boolean;
}

function emptyChanges(): Changes {
  const lists = { rows: [], records: [], payloads: [], names: [], handled: [] };
  return { ...lists, state: new Map(), sync: false };
}
