/** A worker: pg-boss hands it jobs, and for each it holds the run until that ends or parks. */
import manifest from "../../package.json" with { type: "json" };
import { HostError, messageOf } from "../../runtime/errors.ts";
import { failure } from "../../runtime/operation/syscall.ts";
import { exitProcess } from "../../runtime/process/exit.ts";
import { drive, rest } from "../../runtime/run/drive.ts";
import type { Run } from "../../runtime/run/run.ts";
import { ROOT } from "../../runtime/state/process.ts";
import { isFinished, type RunSummary } from "../../runtime/state/summary.ts";
import { STORE_FORMAT } from "../../runtime/store/port.ts";
import { GIVEN_UP, type Job, queueName, TRIES } from "../../runtime/store/postgres-queue.ts";
import type { PostgresStore } from "../../runtime/store/postgres.ts";
import { isUnder } from "../../syscalls/kit/context.ts";
import { workspaceOf } from "../../syscalls/kit/places.ts";
import type { Host } from "../host.ts";
import { checkModel } from "../start.ts";
import { report, REPORT_MS } from "./roster.ts";

/** A run that would sleep for longer holds no worker meanwhile. */
const LONGEST_SLEEP_MS = 2000;
/** How soon a job comes back that this worker cannot take now. */
const LATER_MS = 1000;
/** How long runs get to end by themselves at shutdown, before they are handed on. */
const DRAIN_MS = 20_000;

type Queues = Awaited<ReturnType<PostgresStore["queues"]>>;

export interface WorkerOptions {
  /** Holds the workspaces that it may work in. */
  readonly root: string;
  readonly queues: readonly string[];
  readonly concurrency: number;
  log(run: string, text: string): void;
}

export class FleetWorker {
  readonly id: string;
  readonly #host: Host;
  readonly #store: PostgresStore;
  readonly #queues: Queues;
  readonly #options: WorkerOptions;
  readonly #jobs = new Set<Promise<void>>();
  readonly #live = new Set<Run>();
  readonly #handedOn = new WeakSet<Run>();
  /** The runs that it has said why it passes on. */
  readonly #explained = new Set<string>();
  #timer?: ReturnType<typeof setInterval>;
  #draining = false;

  private constructor(host: Host, queues: Queues, options: WorkerOptions) {
    this.id = host.platform.owner;
    this.#host = host;
    this.#store = host.store as PostgresStore;
    this.#queues = queues;
    this.#options = options;
  }

  /** The Host's store must be PostgreSQL. */
  static async start(host: Host, options: WorkerOptions): Promise<FleetWorker> {
    await host.readConfig();
    const queues = await (host.store as PostgresStore).queues(true);
    const worker = new FleetWorker(host, queues, options);
    const pace = {
      localConcurrency: options.concurrency,
      pollingIntervalSeconds: 0.5,
      burstWhenBatchFull: true,
    };
    for (const name of options.queues) {
      await queues.ensure(name);
      await queues.boss.work<Job>(
        queueName(name),
        pace,
        ([job]) => worker.#handle(job.data, false),
      );
    }
    await queues.boss.work<Job>(GIVEN_UP, ([job]) => worker.#handle(job.data, true));
    await worker.#announce();
    worker.#timer = setInterval(() => worker.#announce(), REPORT_MS);
    return worker;
  }

  /** How many runs it is driving. */
  get running(): number {
    return this.#live.size;
  }

  /** Takes no more, and hands on what has not ended by itself in a while. */
  async drain(): Promise<void> {
    this.#draining = true;
    const late = setTimeout(() => {
      for (const run of this.#live) {
        this.#handedOn.add(run);
        run.pause();
      }
    }, DRAIN_MS);
    await this.#queues.boss.stop({ graceful: true, timeout: 2 * DRAIN_MS });
    await Promise.allSettled(this.#jobs);
    clearTimeout(late);
    clearInterval(this.#timer);
    await report(this.#store, this.id).catch(() => {});
  }

  #announce(): Promise<void> {
    const { root, queues, concurrency } = this.#options;
    return report(this.#store, this.id, {
      id: this.id,
      version: manifest.version,
      root,
      queues,
      concurrency,
      runs: [...this.#store.handling],
      draining: this.#draining,
      seenAt: Date.now(),
    }).catch(() => {});
  }

  #handle(job: Job, givenUp: boolean): Promise<void> {
    const taken = this.#take(job, givenUp);
    this.#jobs.add(taken);
    return taken.finally(() => this.#jobs.delete(taken));
  }

  async #take({ run: id, format }: Job, givenUp: boolean): Promise<void> {
    const { root, concurrency, log } = this.#options;
    const { handling } = this.#store;
    const summary = (await this.#store.getRun(id))?.summary;
    if (!summary || !isForWorkers(summary)) return;
    if (format > STORE_FORMAT) {
      return await this.#pass(summary, "it is from a newer version of libos");
    }
    if (!hasWorkspace(summary.workspace, root)) {
      return await this.#pass(summary, `its workspace is not under ${root}`);
    }
    if (this.#draining || handling.has(id) || handling.size >= concurrency) {
      return await this.#pass(summary);
    }
    handling.add(id);
    try {
      await using run = await this.#host.open(id);
      const lack = givenUp ? undefined : await lackOf(run);
      if (lack) return await this.#pass(summary, lack);
      const after = givenUp
        ? await giveUp(run, `it was lost with its worker ${TRIES} times, so it was not tried again`)
        : await this.#serve(run);
      log(id, after.status);
      const wakes = after.status === "waiting_human" && after.wakeAt !== undefined;
      if (after.status === "queued" || wakes) await this.#queues.send(after, after.wakeAt);
    } catch (error) {
      if (error instanceof HostError && error.kind === "owned") return await this.#pass(summary);
      // What this worker cannot open, for its key or its config, another may.
      if (error instanceof HostError && /signed by|Cannot (read|use|load)/.test(error.message)) {
        return await this.#pass(summary, error.message);
      }
      log(id, messageOf(error));
      throw error;
    } finally {
      handling.delete(id);
    }
  }

  /** Leaves a run to another worker, or to this one later. */
  async #pass(summary: RunSummary, why?: string): Promise<void> {
    if (why && !this.#explained.has(summary.run)) {
      this.#explained.add(summary.run);
      this.#options.log(summary.run, `passed on: ${why}`);
    }
    await this.#queues.send(summary, Date.now() + LATER_MS * (1 + Math.random()));
  }

  async #serve(run: Run): Promise<RunSummary> {
    if (run.info.status !== "queued" && run.info.status !== "waiting_human") return run.summarize();
    try {
      await checkModel(run);
    } catch (error) {
      return await giveUp(run, `the worker cannot run it: ${messageOf(error)}`);
    }
    this.#live.add(run);
    try {
      const summary = await drive(run, { maxSleepMs: LONGEST_SLEEP_MS });
      if (summary.status !== "paused" || !this.#handedOn.has(run)) return summary;
      run.setStatus("queued");
      await run.state.commit({ sync: true });
      return run.summarize();
    } finally {
      this.#live.delete(run);
    }
  }
}

function isForWorkers({ status }: RunSummary): boolean {
  return !isFinished(status) && status !== "paused" && status !== "needs_attention";
}

function hasWorkspace(workspace: string, root: string): boolean {
  try {
    return isUnder(workspace, root) && workspaceOf(workspace) === workspace;
  } catch {
    return false;
  }
}

/** What the run needs and this worker does not have, such as its image. */
async function lackOf(run: Run): Promise<string | undefined> {
  try {
    for (const provider of run.bindings.providers) await provider.check?.();
  } catch (error) {
    if (error instanceof HostError && error.kind === "usage") return error.message;
    throw error;
  }
}

function giveUp(run: Run, why: string): Promise<RunSummary> {
  if (run.info.status !== "needs_attention") exitProcess(run, ROOT, failure("failed", why));
  return rest(run);
}
