import { Buffer } from "node:buffer";
import { randomUUID } from "node:crypto";
import type { ClientBase } from "pg";
import { HostError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import type * as port from "./port.ts";
import { TABLES } from "./port.ts";
import { Link } from "./postgres-link.ts";
import type { Queues } from "./postgres-queue.ts";
import { migrate } from "./postgres-schema.ts";
import { LAST, type StoredRun, type StoredShared, toRunRow, toSharedRow } from "./rows.ts";

/** A holder that has not renewed for this long has lost its leases. One that has disconnected loses them at once. */
const LEASE_SECONDS = 8;
const RENEW_MS = 1500;

interface Held {
  readonly token: string;
  commits: number;
  /** The status at the last commit, once there has been one. */
  status?: string;
}

/** The store that machines share. Every commit is synchronous, and checks its lease inside. */
export class PostgresStore implements port.Store {
  /** The runs whose job this process is working on, which need no second one. */
  readonly handling: Set<string> = new Set();
  readonly #link: Link;
  readonly #held = new Map<port.Lease, Held>();
  readonly #renewal: ReturnType<typeof setInterval>;
  #queues?: Promise<Queues>;

  private constructor(link: Link) {
    this.#link = link;
    this.#renewal = setInterval(() => this.#renew().catch(() => {}), RENEW_MS);
  }

  static async open(url: string): Promise<PostgresStore> {
    const link = new Link(url);
    try {
      await migrate(await link.presence(), link.where);
      return new PostgresStore(link);
    } catch (error) {
      await link.close();
      throw link.explain(error, "usage");
    }
  }

  queues(supervise = false): Promise<Queues> {
    return this.#queues ??= import("./postgres-queue.ts").then(({ Queues }) =>
      new Queues(this.#link, supervise)
    );
  }

  async #renew(): Promise<void> {
    if (this.#held.size === 0) return;
    const [ids, tokens] = [
      [...this.#held.keys()].map(({ run }) => run),
      [...this.#held.values()].map(({ token }) => token),
    ];
    await (await this.#link.presence()).query(
      "UPDATE libos.leases SET renewed = now() WHERE id = ANY ($1) AND token = ANY ($2)",
      [ids, tokens],
    );
  }

  async acquire(run: string, owner: string): Promise<port.Lease> {
    const token = randomUUID();
    // After a restart of the server nobody is connected, so only time can tell then who has died.
    const { rows: [taken] } = await this.#link.use(async (client) => {
      await this.#link.presence();
      return await client.query(
        `INSERT INTO libos.leases AS old VALUES ($1, 1, $2, $3, $4, now(), 0)
         ON CONFLICT (id) DO UPDATE SET epoch = old.epoch + 1, owner = $2, token = $3, session = $4, renewed = now(), commits = 0
         WHERE old.token IS NULL OR old.token = $3
            OR greatest(old.renewed, pg_postmaster_start_time()) < now() - interval '${LEASE_SECONDS} s'
            OR (old.renewed > pg_postmaster_start_time() AND pg_try_advisory_xact_lock_shared(hashtext('libos'), old.session))
         RETURNING epoch`,
        [run, owner, token, this.#link.session],
      );
    });
    if (!taken) {
      const [row] = await this.#link.rows<{ owner: string }>(
        "SELECT owner FROM libos.leases WHERE id = $1",
        run,
      );
      throw new HostError("owned", `${run} is already running in ${row?.owner ?? "a process"}.`);
    }
    const release = async (): Promise<void> => {
      if (!this.#held.delete(lease)) return;
      // If this fails, the lease runs out by itself.
      await this.#link.rows(
        "UPDATE libos.leases SET token = NULL WHERE id = $1 AND token = $2",
        run,
        token,
      ).catch(() => {});
    };
    const lease: port.Lease = { run, epoch: taken.epoch, release };
    this.#held.set(lease, { token, commits: 0 });
    return lease;
  }

  async commit(lease: port.Lease, batch: port.Batch): Promise<void> {
    const held = this.#held.get(lease);
    const { summary, workspace, head } = batch.row;
    const columns = <T>(rows: readonly T[], ...keys: (keyof T)[]): unknown[][] =>
      keys.map((key) => rows.map((row) => row[key]));
    const payloads = [
      ...new Map(batch.payloads.map((row) => [row.hash, { ...row, body: Buffer.from(row.body) }]))
        .values(),
    ];
    const query = {
      name: "apply",
      text: `SELECT libos.apply(${Array.from({ length: 17 }, (_, i) => `$${i + 1}`)}) AS outcome`,
      values: [
        ...[lease.run, lease.epoch, held ? ++held.commits : -1],
        [
          workspace,
          summary.status,
          summary.requests.length ? "1" : "0",
          JSON.stringify(summary),
          JSON.stringify(head),
        ],
        ...columns(batch.state, 0, 1),
        ...columns(batch.records, "seq", "body", "hash"),
        ...columns(payloads, "hash", "form", "bytes", "body"),
        ...columns(batch.names, "id", "seq"),
        ...columns(batch.handled, 0, 1),
      ],
    };
    const wakes = summary.queue && summary.status === "queued" && held?.status !== "queued" &&
      !this.handling.has(lease.run);
    const queues = wakes ? await this.queues() : undefined;
    await queues?.ensure(summary.queue!.name).catch((error) =>
      Promise.reject(this.#link.explain(error, "store"))
    );
    const outcome = await this.#link.use(async (client) => {
      if (queues) await client.query("BEGIN");
      const { rows: [{ outcome }] } = await client.query(query);
      if (outcome === "applied") await queues?.send(summary, undefined, client);
      if (queues) await client.query("COMMIT");
      return outcome;
    });
    if (outcome === "fenced") {
      throw new HostError("owned", `${lease.run} was taken over by another owner.`);
    }
    held!.status = summary.status;
  }

  async getRun(id: string): Promise<port.RunRow | undefined> {
    return (await this.#link.rows<StoredRun>("SELECT * FROM libos.runs WHERE id = $1", id)).map(
      toRunRow,
    )[0];
  }

  async listRuns(query: port.RunQuery): Promise<port.RunRow[]> {
    const filters = ([["workspace = ?", query.workspace], ["status = ?", query.status], [
      "n < (SELECT n FROM libos.runs WHERE id = ?)",
      query.after,
    ]] as const)
      .filter(([, value]) => value !== undefined);
    const where = [
      query.asking ? "asking = 1" : "true",
      ...filters.map(([sql], i) => sql.replace("?", () => `$${i + 2}`)),
    ].join(" AND ");
    const sql = `SELECT * FROM libos.runs WHERE ${where} ORDER BY n DESC LIMIT $1`;
    return (await this.#link.rows<StoredRun>(
      sql,
      query.limit,
      ...filters.map(([, value]) => value),
    )).map(toRunRow);
  }

  findNames(prefix: string, limit: number): Promise<port.NameRow[]> {
    return this.#link.rows(
      "SELECT * FROM libos.names WHERE id >= $1 AND id < $2 ORDER BY id LIMIT $3",
      prefix,
      prefix + LAST,
      limit,
    );
  }

  async readState(
    run: string,
    prefix: string,
    after: string,
    limit: number,
  ): Promise<[string, string][]> {
    const sql =
      "SELECT key, value FROM libos.state WHERE run = $1 AND key >= $2 AND key > $3 AND key < $4 ORDER BY key LIMIT $5";
    return (await this.#link.rows<{ key: string; value: string }>(
      sql,
      run,
      prefix,
      after,
      prefix + LAST,
      limit,
    )).map(({ key, value }) => [key, value]);
  }

  async readLedger(
    run: string,
    { after = 0, before = 2 ** 31 - 1, fromEnd, limit }: port.LedgerQuery,
  ): Promise<port.LedgerRow[]> {
    const sql =
      `SELECT seq, body, hash FROM libos.ledger WHERE run = $1 AND seq > $2 AND seq < $3 ORDER BY seq ${
        fromEnd ? "DESC" : "ASC"
      } LIMIT $4`;
    const rows = await this.#link.rows<port.LedgerRow>(sql, run, after, before, limit);
    return fromEnd ? rows.reverse() : rows;
  }

  readPayloads(run: string, hashes: readonly string[]): Promise<port.PayloadRow[]> {
    return this.#link.rows(
      "SELECT hash, form, bytes, body FROM libos.payloads WHERE run = $1 AND hash = ANY ($2)",
      run,
      hashes,
    );
  }

  listPayloads(run: string, after: string, limit: number): Promise<port.PayloadRow[]> {
    return this.#link.rows(
      "SELECT hash, form, bytes, body FROM libos.payloads WHERE run = $1 AND hash > $2 ORDER BY hash LIMIT $3",
      run,
      after,
      limit,
    );
  }

  async post(run: string, id: string, command: string): Promise<void> {
    await this.#link.rows(
      "INSERT INTO libos.inbox VALUES (DEFAULT, $1, $2, $3, NULL) ON CONFLICT DO NOTHING",
      run,
      id,
      command,
    );
  }

  readInbox(run: string, limit: number): Promise<port.InboxRow[]> {
    return this.#link.rows(
      "SELECT id, command FROM libos.inbox WHERE run = $1 AND result IS NULL ORDER BY n LIMIT $2",
      run,
      limit,
    );
  }

  async commandResult(run: string, id: string): Promise<string | undefined> {
    return (await this.#link.rows<{ result: string | null }>(
      "SELECT result FROM libos.inbox WHERE run = $1 AND id = $2",
      run,
      id,
    ))[0]?.result ?? undefined;
  }

  async getShared(kind: string, keys: readonly string[]): Promise<port.SharedRow[]> {
    return (await this.#link.rows<StoredShared>(
      "SELECT * FROM libos.shared WHERE kind = $1 AND key = ANY ($2)",
      kind,
      keys,
    )).map(toSharedRow);
  }

  async listShared(
    kind: string,
    prefix: string,
    after: string,
    limit: number,
  ): Promise<port.SharedRow[]> {
    const sql =
      "SELECT * FROM libos.shared WHERE kind = $1 AND key >= $2 AND key > $3 AND key < $4 ORDER BY key LIMIT $5";
    return (await this.#link.rows<StoredShared>(sql, kind, prefix, after, prefix + LAST, limit))
      .map(toSharedRow);
  }

  async swapShared(kind: string, key: string, expected: number, value: unknown): Promise<boolean> {
    const at = "WHERE kind = $1 AND key = $2 AND generation = $3";
    const write = expected === 0
      ? "INSERT INTO libos.shared VALUES ($1, $2, $3::integer + 1, $4) ON CONFLICT DO NOTHING"
      : `UPDATE libos.shared SET generation = generation + 1, value = $4 ${at}`;
    const sql = value === undefined ? `DELETE FROM libos.shared ${at}` : write;
    const more = value === undefined ? [] : [JSON.stringify(value)];
    // Sent twice, a swap that had worked would seem to have lost, and be made again.
    return Boolean(
      (await this.#link.use((client) => client.query(sql, [kind, key, expected, ...more]), true))
        .rowCount,
    );
  }

  async *exportRows(): AsyncGenerator<port.TablePage> {
    const client = await this.#link.pool.connect();
    try {
      await client.query("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY");
      for (const [table, [order, columns]] of Object.entries(TABLES)) {
        await client.query(
          `DECLARE all_${table} CURSOR FOR SELECT ${
            columns.replaceAll(" ", ", ")
          } FROM libos.${table} ORDER BY ${order}`,
        );
        for (let more = true; more;) {
          const { rows } = await client.query(`FETCH ${LIMITS.pageRows} FROM all_${table}`);
          yield { table, rows } as port.TablePage;
          more = rows.length > 0;
        }
      }
    } catch (error) {
      throw this.#link.explain(error, "store");
    } finally {
      client.release(true);
    }
  }

  importRows(pages: AsyncIterable<port.TablePage>): Promise<void> {
    return this.#link.use(async (client: ClientBase) => {
      await client.query("BEGIN");
      for await (const { table, rows } of pages) {
        const columns = TABLES[table][1].split(" ");
        const tuples = rows.map((_, row) =>
          `(${columns.map((_, column) => `$${row * columns.length + column + 1}`)})`
        );
        const values = rows.flatMap((row) =>
          columns.map((column) =>
            row[column] instanceof Uint8Array ? Buffer.from(row[column]) : row[column]
          )
        );
        const replace = table === "shared"
          ? "ON CONFLICT (kind, key) DO UPDATE SET value = excluded.value"
          : "";
        if (rows.length > 0) {
          await client.query(
            `INSERT INTO libos.${table} (${columns}) VALUES ${tuples} ${replace}`,
            values,
          );
        }
      }
      await client.query("COMMIT");
    }, true);
  }

  async close(): Promise<void> {
    clearInterval(this.#renewal);
    await (await this.#queues)?.boss.stop({ graceful: false }).catch(() => {});
    await this.#link.close();
  }
}
