/** The connections to a PostgreSQL server: bounded retries, and errors that never show the password. */
import { randomInt } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import pg from "pg";
import { HostError, messageOf } from "../errors.ts";

/** Long enough for a restart of the server. */
const RETRY_MS = 20_000;
const CONNECTIONS = 8;
const PASSING = /^(08|57P0[123]|53300|40001|40P01)/;

export class Link {
  /** The address without its password. */
  readonly where: string;
  readonly url: string;
  readonly pool: pg.Pool;
  /** Names the advisory lock that shows this process to be connected. */
  readonly session: number = randomInt(1, 2 ** 31 - 1);
  readonly #password: string;
  #presence?: Promise<pg.Client>;

  constructor(url: string) {
    const parsed = URL.parse(url) ?? URL.parse(url.replace("@/", "@none/"));
    if (!parsed) {
      throw new HostError(
        "usage",
        "The PostgreSQL address is not a URL. Write it like postgres://user:password@host:5432/database, with %-escapes in the password.",
      );
    }
    this.url = url;
    this.#password = parsed.password || (parsed.searchParams.get("password") ?? "");
    this.where = `postgres://${parsed.host}${parsed.pathname}`;
    this.pool = new pg.Pool({ ...this.#options(), max: CONNECTIONS }).on("error", () => {});
    this.pool.on("connect", (client) => client.on("error", () => {}));
  }

  #options(): pg.ClientConfig {
    return {
      connectionString: this.url,
      connectionTimeoutMillis: 10_000,
      query_timeout: 60_000,
      keepAlive: true,
      application_name: "libos",
    };
  }

  /** Runs work on one connection, and again if that breaks. `once` work is tried again only if it never began. */
  async use<T>(work: (client: pg.ClientBase) => Promise<T>, once = false): Promise<T> {
    const until = Date.now() + RETRY_MS;
    for (let pause = 50;; pause = Math.min(pause * 2, 1000)) {
      let client: pg.PoolClient | undefined;
      try {
        const result = await work(client = await this.pool.connect());
        client.release();
        return result;
      } catch (error) {
        client?.release(true);
        const passing = !(error instanceof HostError) &&
          (!(error instanceof pg.DatabaseError) || PASSING.test(error.code ?? ""));
        if (!passing || (once && client) || this.pool.ending || Date.now() > until) {
          throw this.explain(error, "store");
        }
        await sleep(pause);
      }
    }
  }

  async rows<T>(text: string, ...values: unknown[]): Promise<T[]> {
    return (await this.use((client) => client.query(text, values))).rows;
  }

  /** The connection that holds this process's advisory lock. It is made anew when it has broken. */
  presence(): Promise<pg.Client> {
    const made: Promise<pg.Client> = this.#presence ??= (async () => {
      const client = new pg.Client(this.#options());
      const forget = (): void => void (this.#presence === made && (this.#presence = undefined));
      client.on("error", forget).on("end", forget);
      try {
        await client.connect();
        await client.query("SELECT pg_advisory_lock(hashtext('libos'), $1)", [this.session]);
        return client;
      } catch (error) {
        forget();
        throw error;
      }
    })();
    return made;
  }

  explain(cause: unknown, kind: "usage" | "store"): HostError {
    if (cause instanceof HostError) return cause;
    let said = messageOf(cause) || String(Object(cause).code);
    if (this.#password.length > 3) said = said.replaceAll(this.#password, "…");
    const fix = kind === "usage"
      ? "Check the address, the user and the password, and that the server is up."
      : "When the server is back, resume the run.";
    return new HostError(kind, `The store ${this.where} failed: ${said}. ${fix}`);
  }

  async close(): Promise<void> {
    if (this.pool.ending) return;
    await Promise.allSettled([this.pool.end(), this.#presence?.then((client) => client.end())]);
  }
}
