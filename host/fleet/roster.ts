import type { Store } from "../../runtime/store/port.ts";
import { allShared, updateShared } from "../../runtime/store/shared.ts";

const WORKER = "worker";
export const REPORT_MS = 3000;
/** A worker that has been silent for this long is taken off the list. */
const FORGET_MS = 60 * 60_000;

export interface WorkerReport {
  readonly id: string;
  readonly version: string;
  readonly root: string;
  readonly queues: readonly string[];
  readonly concurrency: number;
  readonly runs: readonly string[];
  readonly draining: boolean;
  readonly seenAt: number;
}

/** Writes a worker's row, or with no report removes it. */
export async function report(store: Store, id: string, now?: WorkerReport): Promise<void> {
  await updateShared(store, WORKER, id, () => now);
}

export async function listWorkers(store: Store): Promise<(WorkerReport & { alive: boolean })[]> {
  const all = (await allShared(store, WORKER)).map(({ value }) => value as WorkerReport);
  const gone = all.filter(({ seenAt }) => Date.now() - seenAt > FORGET_MS);
  for (const { id } of gone) await report(store, id);
  return all.filter((worker) => !gone.includes(worker)).map((worker) => ({
    ...worker,
    alive: Date.now() - worker.seenAt < 4 * REPORT_MS,
  }));
}
