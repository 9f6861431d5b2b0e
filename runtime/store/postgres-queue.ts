/** The fleet's jobs, on pg-boss. A job only says "look at this run": the lease decides who may. */
import type { ClientBase } from "pg";
import { PgBoss } from "pg-boss";
import type { RunSummary } from "../state/summary.ts";
import { STORE_FORMAT } from "./port.ts";
import type { Link } from "./postgres-link.ts";

/** Where a job goes after it has been lost this many times, as with a run that kills its workers. */
export const GIVEN_UP = "libos/given-up";
export const TRIES = 8;

export interface Job {
  readonly run: string;
  readonly format: number;
}

export function queueName(name: string): string {
  return `libos/runs/${name}`;
}

export class Queues {
  readonly boss: PgBoss;
  readonly #made = new Map<string, Promise<void>>();

  /** Only a worker `supervises`: it takes back the jobs of workers whose heartbeat has stopped. */
  constructor(link: Link, supervise: boolean) {
    const db = { executeSql: (text: string, values?: unknown[]) => link.pool.query(text, values) };
    const intervals = { superviseIntervalSeconds: 1, monitorIntervalSeconds: 1 };
    this.boss = new PgBoss({ db, schema: "libos_queue", supervise, schedule: false, ...intervals })
      .on("error", () => {});
  }

  /** Makes a queue if it is not there. */
  ensure(name: string): Promise<void> {
    if (!this.#made.has(name)) {
      const options = {
        heartbeatSeconds: 10,
        retryDelay: 0,
        retryLimit: TRIES - 1,
        expireInSeconds: 23 * 3600,
        retentionSeconds: 366 * 86_400,
        deleteAfterSeconds: 3600,
      };
      const made = (async () => {
        await this.boss.start();
        await this.boss.createQueue(GIVEN_UP, options);
        await this.boss.createQueue(queueName(name), { ...options, deadLetter: GIVEN_UP });
      })();
      this.#made.set(name, made);
      made.catch(() => this.#made.delete(name));
    }
    return this.#made.get(name)!;
  }

  /** With a `client`, the job is made in that connection's transaction. */
  async send({ run, queue }: RunSummary, at?: number, client?: ClientBase): Promise<void> {
    await this.ensure(queue!.name);
    await this.boss.send(queueName(queue!.name), { run, format: STORE_FORMAT } satisfies Job, {
      priority: queue!.priority,
      ...at !== undefined && { startAfter: new Date(at) },
      ...client &&
        { db: { executeSql: (text: string, values?: unknown[]) => client.query(text, values) } },
    });
  }
}
