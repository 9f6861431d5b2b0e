/** A worker: pg-boss hands it jobs, and for each it holds the run until that ends or parks. */
import manifest from "../../package.json" with { type: "json" };
import { HostError, messageOf } from "../../runtime/errors.ts";
import { failure } from "../../runtime/operation/syscall.ts";
import { exitProcess } from "../../runtime/process/exit.ts";
import { ROOT } from "../../runtime/state/process.ts";
import { drive, rest } from "../../runtime/run/drive.ts";
import type { Run } from "../../runtime/run/run.ts";
import { isFinished, type RunSummary } from "../../runtime/state/summary.ts";
import { STORE_FORMAT } from "../../runtime/store/port.ts";
import { GIVEN_UP, type Job, queueName, TRIES } from "../../runtime/store/postgres-queue.ts";
import type { PostgresStore } from "../../runtime/store/postgres.ts";
import { processEnv, workspaceOf } from "../../syscalls/kit/places.ts";
import { isUnder } from "../../syscalls/kit/context.ts";
import { onStop } from "../fence/stop.ts";
import type { Invocation } from "../flags.ts";
import { openHost, runOptionsOf } from "../options.ts";
import { oneLine, printJson, printNote } from "../terminal/print.ts";
import { ceilingOf, isBounded, settingsOn } from "./ceiling.ts";
import { report, REPORT_MS } from "./roster.ts";

/** A run that would sleep for longer holds no worker meanwhile. */
const LONGEST_SLEEP_MS = 2000;
/** How soon a job comes back that this worker cannot take now. */
const LATER_MS = 1000;
/** How long runs get to end by themselves at shutdown, before they are handed on. */
const DRAIN_MS = 20_000;

export async function work(
  flags: Invocation["flags"],
  names: readonly string[],
  concurrency: number,
): Promise<void> {
  const options = runOptionsOf(flags);
  const root = workspaceOf(flags.root as string ?? flags.workspace);
  await ceilingOf(options, root, processEnv);
  await using host = await openHost(flags, {
    ceiling: (workspace) => ceilingOf(options, workspace, processEnv),
    settings: (stored) => settingsOn(options, stored),
  });
  await host.readConfig();
  const store = host.store as PostgresStore;
  const queues = await store.queues(true);
  const live = new Set<Run>();
  const told = new Set<string>();
  let draining = false;
  const log = (run: string, text: string): void =>
    printNote(`${new Date().toISOString()} ${run} ${oneLine(text, 600)}`);

  function hasWorkspace(workspace: string): boolean {
    try {
      return isUnder(workspace, root) && workspaceOf(workspace) === workspace;
    } catch {
      return false;
    }
  }

  /** Leaves a run to another worker, or to this one later. */
  async function pass(summary: RunSummary, why?: string): Promise<void> {
    if (why && !told.has(summary.run)) log(summary.run, `passed on: ${why}`);
    if (why) told.add(summary.run);
    await queues.send(summary, Date.now() + LATER_MS * (1 + Math.random()));
  }

  async function take({ run: id, format }: Job, givenUp: boolean): Promise<void> {
    const summary = (await store.getRun(id))?.summary;
    if (
      !summary || isFinished(summary.status) || summary.status === "paused" ||
      summary.status === "needs_attention"
    ) return;
    if (format > STORE_FORMAT) return await pass(summary, "it is from a newer version of libos");
    if (!hasWorkspace(summary.workspace)) {
      return await pass(summary, `its workspace is not under ${root}`);
    }
    if (draining || store.handling.has(id) || store.handling.size >= concurrency) {
      return await pass(summary);
    }
    store.handling.add(id);
    try {
      await using run = await host.open(id);
      const lack = givenUp ? undefined : await lackOf(run);
      if (lack) return await pass(summary, lack);
      const after = await (givenUp
        ? giveUp(run, `it was lost with its worker ${TRIES} times, so it was not tried again`)
        : serve(run));
      log(id, after.status);
      const parked = after.status === "waiting_human" && after.wakeAt !== undefined;
      if (after.status === "queued" || parked) {
        await queues.send(after, after.wakeAt);
      }
    } catch (error) {
      const owned = error instanceof HostError && error.kind === "owned";
      // What this worker cannot open, for its key or its config, another may.
      if (
        owned ||
        (error instanceof HostError && /signed by|Cannot (read|use|load)/.test(error.message))
      ) return await pass(summary, owned ? undefined : messageOf(error));
      log(id, messageOf(error));
      throw error;
    } finally {
      store.handling.delete(id);
    }
  }

  async function serve(run: Run): Promise<RunSummary> {
    if (run.info.status !== "queued" && run.info.status !== "waiting_human") return run.summarize();
    try {
      run.bindings.model();
    } catch (error) {
      return await giveUp(run, `the worker cannot run it: ${messageOf(error)}`);
    }
    live.add(run);
    try {
      const summary = await drive(run, { maxSleepMs: LONGEST_SLEEP_MS });
      if (summary.status !== "paused" || !handedOn.has(run)) return summary;
      run.setStatus("queued");
      await run.state.commit({ sync: true });
      return run.summarize();
    } finally {
      live.delete(run);
    }
  }

  const handedOn = new WeakSet<Run>();
  const jobs = new Set<Promise<void>>();
  const handler = (givenUp: boolean) => async ([{ data }]: { data: Job }[]): Promise<void> => {
    const job = take(data, givenUp);
    jobs.add(job);
    await job.finally(() => jobs.delete(job));
  };
  const stopped = Promise.withResolvers<void>();
  onStop(stopped.resolve);
  for (const name of names) {
    await queues.ensure(name);
    await queues.boss.work(queueName(name), {
      localConcurrency: concurrency,
      pollingIntervalSeconds: 0.5,
      burstWhenBatchFull: true,
    }, handler(false));
  }
  await queues.boss.work(GIVEN_UP, handler(true));

  const id = host.platform.owner;
  const announce = (): Promise<void> =>
    report(store, id, {
      id,
      version: manifest.version,
      root,
      queues: names,
      concurrency,
      runs: [...store.handling],
      draining,
      seenAt: Date.now(),
    }).catch(() => {});
  await announce();
  const timer = setInterval(announce, REPORT_MS);
  if (flags.json) printJson({ worker: id, root, queues: names, concurrency }, 0);
  printNote(
    oneLine(
      `Working on ${names.join(", ")}, ${concurrency} at once, for workspaces under ${root}.`,
      4096,
    ),
  );
  if (!isBounded(options)) {
    printNote("It has no policy or allow rule, so each run may do all that it was submitted with.");
  }

  await stopped.promise;
  draining = true;
  printNote(`Draining ${live.size} runs.`);
  const late = setTimeout(() => live.forEach((run) => (handedOn.add(run), run.pause())), DRAIN_MS);
  await queues.boss.stop({ graceful: true, timeout: 2 * DRAIN_MS });
  await Promise.allSettled(jobs);
  clearTimeout(late);
  clearInterval(timer);
  await report(store, id).catch(() => {});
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
