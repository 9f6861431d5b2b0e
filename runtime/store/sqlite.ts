import { join } from "node:path";
import { DatabaseSync, type SQLInputValue, type StatementSync } from "node:sqlite";
import { HostError, messageOf } from "../errors.ts";
import { tryLock } from "./file-lock.ts";
import type * as port from "./port.ts";
import { TABLES } from "./port.ts";
import { LIMITS } from "../limits.ts";
import { LAST, type StoredRun, type StoredShared, toRunRow, toSharedRow } from "./rows.ts";
import { migrate } from "./sqlite-schema.ts";

const DATABASE_FILE = "libos.db";
const BUSY_MS = 10_000;

/** The store of one machine: a database in WAL mode, and a lock file for each run that is held. */
export class SqliteStore implements port.Store {
  readonly path: string;
  readonly #folder: string;
  readonly #db: DatabaseSync;
  readonly #statements = new Map<string, StatementSync>();
  /** What the indexed columns of each held run say, so that most commits leave the indexes alone. */
  readonly #held = new WeakMap<port.Lease, { owner: string; indexed?: string }>();
  #syncing?: boolean;

  /** Opens the store in a folder, making both if need be. */
  constructor(folder: string) {
    this.#folder = folder;
    this.path = join(folder, DATABASE_FILE);
    try {
      Deno.mkdirSync(join(folder, "locks"), { recursive: true, mode: 0o700 });
      createPrivately(this.path);
      this.#db = new DatabaseSync(this.path, { timeout: BUSY_MS });
    } catch (cause) {
      const problem = `Cannot use ${folder} as the state folder: ${messageOf(cause)}.`;
      const fix = "Make it writable, or choose another with --state.";
      throw new HostError("usage", `${problem} ${fix}`, { cause });
    }
    try {
      migrate(this.#db, this.path);
      this.#enterWal();
    } catch (error) {
      this.#db.close();
      throw this.#explain(error, "usage");
    }
  }

  acquire(run: string, owner: string): Promise<port.Lease> {
    return this.#attempt(() => {
      const unlock = tryLock(join(this.#folder, "locks", run));
      if (!unlock) {
        const [row] = this.#all<{ owner: string }>("SELECT owner FROM runs WHERE id = ?", run);
        throw new HostError("owned", `${run} is already running in ${row?.owner ?? "a process"}.`);
      }
      try {
        const [row] = this.#transact(false, () =>
          this.#all<{ epoch: number }>(
            "UPDATE runs SET epoch = epoch + 1, owner = ? WHERE id = ? RETURNING epoch",
            owner,
            run,
          ));
        const lease = { run, epoch: row?.epoch ?? 1, release: () => this.#attempt(unlock) };
        this.#held.set(lease, { owner });
        return lease;
      } catch (error) {
        unlock();
        throw error;
      }
    });
  }

  commit(lease: port.Lease, batch: port.Batch): Promise<void> {
    const { run } = lease;
    return this.#attempt(() =>
      this.#transact(batch.sync, () => {
        this.#writeRun(lease, batch.row);
        for (const [key, value] of batch.state) {
          if (value === null) this.#run("DELETE FROM state WHERE run = ? AND key = ?", run, key);
          else this.#run("INSERT OR REPLACE INTO state VALUES (?, ?, ?)", run, key, value);
        }
        for (const { seq, body, hash } of batch.records) {
          this.#run("INSERT INTO ledger VALUES (?, ?, ?, ?)", run, seq, body, hash);
        }
        for (const { hash, form, bytes, body } of batch.payloads) {
          this.#run(
            `INSERT INTO payloads VALUES (?, ?, ?, ?, coalesce(?, x'')) ON CONFLICT DO UPDATE
             SET form = excluded.form, body = excluded.body WHERE form <> excluded.form`,
            ...[run, hash, form, bytes, body],
          );
        }
        for (const { id, seq } of batch.names) {
          this.#run("INSERT INTO names VALUES (?, ?, ?)", id, run, seq);
        }
        for (const [id, result] of batch.handled) {
          this.#run(
            "UPDATE inbox SET command = '', result = ? WHERE run = ? AND id = ?",
            ...[result, run, id],
          );
        }
      })
    );
  }

  #writeRun(lease: port.Lease, row: port.RunRow): void {
    const held = this.#held.get(lease)!;
    const { status, requests } = row.summary;
    const asking = requests.length > 0 ? 1 : 0;
    const summary = JSON.stringify(row.summary);
    const head = JSON.stringify(row.head);
    const changed = held.indexed === status + asking
      ? this.#run(
        "UPDATE runs SET summary = ?, head = ? WHERE id = ? AND epoch = ?",
        ...[summary, head, row.id, lease.epoch],
      )
      : this.#run(
        `INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE
         SET status = excluded.status, asking = excluded.asking, summary = excluded.summary,
           head = excluded.head WHERE epoch = excluded.epoch`,
        ...[row.id, row.workspace, status, asking, lease.epoch, held.owner, summary, head],
      );
    if (changed === 0) throw new HostError("owned", `${row.id} was taken over by another owner.`);
    held.indexed = status + asking;
  }

  async getRun(id: string): Promise<port.RunRow | undefined> {
    return (await this.#read<StoredRun>("SELECT * FROM runs WHERE id = ?", id)).map(toRunRow)[0];
  }

  async listRuns(query: port.RunQuery): Promise<port.RunRow[]> {
    const filters = ([
      ["workspace = ?", query.workspace],
      ["status = ?", query.status],
      ["n < (SELECT n FROM runs WHERE id = ?)", query.after],
    ] as const).filter(([, value]) => value !== undefined);
    const where = [query.asking ? "asking = 1" : "1", ...filters.map(([sql]) => sql)].join(" AND ");
    const rows = await this.#read<StoredRun>(
      `SELECT * FROM runs WHERE ${where} ORDER BY n DESC LIMIT ?`,
      ...filters.map(([, value]) => value!),
      query.limit,
    );
    return rows.map(toRunRow);
  }

  findNames(prefix: string, limit: number): Promise<port.NameRow[]> {
    const sql = "SELECT * FROM names WHERE id >= ? AND id < ? ORDER BY id LIMIT ?";
    return this.#read(sql, prefix, prefix + LAST, limit);
  }

  async readState(
    run: string,
    prefix: string,
    after: string,
    limit: number,
  ): Promise<[string, string][]> {
    const rows = await this.#read<{ key: string; value: string }>(
      `SELECT key, value FROM state WHERE run = ?1 AND key >= max(?2, ?3) AND key <> ?3 AND key < ?4
       ORDER BY key LIMIT ?5`,
      ...[run, prefix, after, prefix + LAST, limit],
    );
    return rows.map(({ key, value }) => [key, value]);
  }

  async readLedger(run: string, query: port.LedgerQuery): Promise<port.LedgerRow[]> {
    const rows = await this.#read<port.LedgerRow>(
      `SELECT seq, body, hash FROM ledger WHERE run = ? AND seq > ? AND seq < ?
       ORDER BY seq ${query.fromEnd ? "DESC" : "ASC"} LIMIT ?`,
      ...[run, query.after ?? 0, query.before ?? Number.MAX_SAFE_INTEGER, query.limit],
    );
    return query.fromEnd ? rows.reverse() : rows;
  }

  readPayloads(run: string, hashes: readonly string[]): Promise<port.PayloadRow[]> {
    return this.#read(
      `SELECT hash, form, bytes, body FROM payloads
       WHERE run = ? AND hash IN (SELECT value FROM json_each(?))`,
      ...[run, JSON.stringify(hashes)],
    );
  }

  listPayloads(run: string, after: string, limit: number): Promise<port.PayloadRow[]> {
    return this.#read(
      "SELECT hash, form, bytes, body FROM payloads WHERE run = ? AND hash > ? ORDER BY hash LIMIT ?",
      ...[run, after, limit],
    );
  }

  async post(run: string, id: string, command: string): Promise<void> {
    const sql = "INSERT INTO inbox VALUES (NULL, ?, ?, ?, NULL) ON CONFLICT DO NOTHING";
    await this.#write(sql, run, id, command);
  }

  readInbox(run: string, limit: number): Promise<port.InboxRow[]> {
    const sql = "SELECT id, command FROM inbox WHERE run = ? AND result IS NULL ORDER BY n LIMIT ?";
    return this.#read(sql, run, limit);
  }

  async commandResult(run: string, id: string): Promise<string | undefined> {
    const sql = "SELECT result FROM inbox WHERE run = ? AND id = ?";
    return (await this.#read<{ result: string | null }>(sql, run, id))[0]?.result ?? undefined;
  }

  async getShared(kind: string, keys: readonly string[]): Promise<port.SharedRow[]> {
    const rows = await this.#read<StoredShared>(
      "SELECT * FROM shared WHERE kind = ? AND key IN (SELECT value FROM json_each(?))",
      ...[kind, JSON.stringify(keys)],
    );
    return rows.map(toSharedRow);
  }

  async listShared(
    kind: string,
    prefix: string,
    after: string,
    limit: number,
  ): Promise<port.SharedRow[]> {
    const rows = await this.#read<StoredShared>(
      `SELECT * FROM shared WHERE kind = ?1 AND key >= max(?2, ?3) AND key <> ?3 AND key < ?4
       ORDER BY key LIMIT ?5`,
      ...[kind, prefix, after, prefix + LAST, limit],
    );
    return rows.map(toSharedRow);
  }

  swapShared(kind: string, key: string, expected: number, value: unknown): Promise<boolean> {
    const at = "WHERE kind = ? AND key = ? AND generation = ?";
    if (value === undefined) return this.#write(`DELETE FROM shared ${at}`, kind, key, expected);
    const json = JSON.stringify(value);
    return expected === 0
      ? this.#write(
        "INSERT INTO shared VALUES (?, ?, 1, ?) ON CONFLICT DO NOTHING",
        kind,
        key,
        json,
      )
      : this.#write(
        `UPDATE shared SET generation = generation + 1, value = ? ${at}`,
        ...[json, kind, key, expected],
      );
  }

  async *exportRows(): AsyncGenerator<port.TablePage> {
    this.#db.exec("BEGIN");
    try {
      for (const [table, [order, columns]] of Object.entries(TABLES)) {
        const rows = this.#db.prepare(
          `SELECT ${columns.replaceAll(" ", ", ")} FROM ${table} ORDER BY ${order}`,
        ).iterate();
        let page: unknown[] = [];
        for (const row of rows) {
          if (page.push(row) < LIMITS.pageRows) continue;
          yield { table, rows: page } as port.TablePage;
          page = [];
        }
        yield { table, rows: page } as port.TablePage;
      }
    } catch (error) {
      throw this.#explain(error, "store");
    } finally {
      this.#db.exec("ROLLBACK");
    }
  }

  async importRows(pages: AsyncIterable<port.TablePage>): Promise<void> {
    this.#db.exec("PRAGMA synchronous = FULL; BEGIN IMMEDIATE");
    this.#syncing = true;
    try {
      for await (const { table, rows } of pages) {
        const columns = TABLES[table][1].split(" ");
        const [names, fixed] = table === "runs" ? [", epoch, owner", ", 0, ''"] : ["", ""];
        const marks = columns.map((column) =>
          table === "payloads" && column === "body" ? "coalesce(?, x'')" : "?"
        );
        const sql =
          `INSERT OR REPLACE INTO ${table} (${columns}${names}) VALUES (${marks}${fixed})`;
        for (const row of rows) this.#run(sql, ...columns.map((column) => row[column]));
      }
      this.#db.exec("COMMIT");
    } catch (error) {
      if (this.#db.isTransaction) this.#db.exec("ROLLBACK");
      throw this.#explain(error, "store");
    }
  }

  close(): Promise<void> {
    return this.#attempt(() => {
      if (this.#db.isOpen) this.#db.close();
    });
  }

  /** SQLite does not wait for a lock when it changes the journal mode, so two first opens can clash. */
  #enterWal(): void {
    const until = Date.now() + BUSY_MS;
    while (true) {
      try {
        return this.#db.exec("PRAGMA journal_mode = WAL; PRAGMA secure_delete = ON");
      } catch (error) {
        if (!/locked|busy/.test(messageOf(error)) || Date.now() > until) throw error;
      }
    }
  }

  #transact<T>(sync: boolean, work: () => T): T {
    if (this.#syncing !== sync) this.#db.exec(`PRAGMA synchronous = ${sync ? "FULL" : "NORMAL"}`);
    this.#syncing = sync;
    this.#run("BEGIN IMMEDIATE");
    try {
      const result = work();
      this.#run("COMMIT");
      return result;
    } catch (error) {
      if (this.#db.isTransaction) this.#db.exec("ROLLBACK");
      throw error;
    }
  }

  #statement(sql: string): StatementSync {
    let statement = this.#statements.get(sql);
    if (!statement) this.#statements.set(sql, statement = this.#db.prepare(sql));
    return statement;
  }

  #run(sql: string, ...values: SQLInputValue[]): number {
    return Number(this.#statement(sql).run(...values).changes);
  }

  #all<T>(sql: string, ...values: SQLInputValue[]): T[] {
    return this.#statement(sql).all(...values).map((row) => ({ ...row })) as T[];
  }

  #read<T>(sql: string, ...values: SQLInputValue[]): Promise<T[]> {
    return this.#attempt(() => this.#all<T>(sql, ...values));
  }

  #write(sql: string, ...values: SQLInputValue[]): Promise<boolean> {
    return this.#attempt(() => this.#transact(true, () => this.#run(sql, ...values) > 0));
  }

  #attempt<T>(work: () => T): Promise<T> {
    try {
      return Promise.resolve(work());
    } catch (error) {
      return Promise.reject(this.#explain(error, "store"));
    }
  }

  #explain(cause: unknown, kind: "usage" | "store"): HostError {
    if (cause instanceof HostError) return cause;
    const message = messageOf(cause);
    let fix = "Mend the cause, then try again.";
    if (/full|I\/O|space/.test(message)) fix = "Free some space on its disk, then resume the run.";
    if (/malformed|not a database|no such (table|column)/.test(message)) {
      fix =
        "It is damaged, and was left as it is. Restore a backup, or choose another with --state.";
    }
    return new HostError(kind, `The store ${this.path} failed: ${message}. ${fix}`, { cause });
  }
}

/** SQLite gives its side files the mode of the database, so that is made first, for the owner alone. */
function createPrivately(path: string): void {
  try {
    // Never opens a file that exists: closing it would drop this process's locks on the database.
    Deno.openSync(path, { createNew: true, write: true, mode: 0o600 }).close();
  } catch (error) {
    if (!(error instanceof Deno.errors.AlreadyExists)) throw error;
  }
}
