/** Checkpoints, on the Host's authority. All but the listing need a run that nobody holds. */
import { HostError } from "../runtime/errors.ts";
import { findId } from "../runtime/ledger/lookup.ts";
import {
  capture,
  type Checkpoint,
  CHECKPOINTS,
  checkpointsOf,
  difference,
  inventory,
  keepCheckpoint,
  loadCheckpoint,
  restore,
  type Saved,
} from "../runtime/process/checkpoint.ts";
import { takeUp } from "../runtime/run/commands.ts";
import { rest } from "../runtime/run/drive.ts";
import type { Run } from "../runtime/run/run.ts";
import { ROOT } from "../runtime/state/process.ts";
import { peekTable } from "../runtime/state/run-state.ts";
import type { RunSummary } from "../runtime/state/summary.ts";
import type { Host } from "./host.ts";

/** Oldest first. */
export async function listCheckpoints(host: Host, run: string): Promise<Checkpoint[]> {
  const rows = new Map(await peekTable<Checkpoint>(host.store, run, CHECKPOINTS));
  return [...rows.values()].sort((a, b) => a.createdAt - b.createdAt);
}

export async function createCheckpoint(host: Host, id: string, name?: string): Promise<Checkpoint> {
  await using run = await host.open(id);
  const checkpoint = keepCheckpoint(run, await capture(run, ROOT), name);
  await run.state.commit({ sync: true });
  return checkpoint;
}

/** Holds the run of the checkpoint that `name` stands for, while `work` lasts. */
export async function withCheckpoint<T>(
  host: Host,
  name: string,
  work: (run: Run, saved: Saved[], id: string) => T | Promise<T>,
): Promise<T> {
  const { id, run: owner } = await findId(host.store, name, ["ckpt"]);
  await using run = await host.open(owner);
  return await work(run, await loadCheckpoint(run, checkpointsOf(run).get(id)!), id);
}

export function showCheckpoint(host: Host, name: string): Promise<Record<string, string>> {
  return withCheckpoint(host, name, (_, saved) => inventory(saved));
}

/** What differs between two checkpoints of a run, or between one and the run as it is. */
export function diffCheckpoint(
  host: Host,
  name: string,
  otherName?: string,
): Promise<ReturnType<typeof difference>> {
  return withCheckpoint(host, name, async (run, saved) => {
    if (otherName === undefined) return difference(saved, await capture(run, saved[0].process.id));
    const other = checkpointsOf(run).get((await findId(host.store, otherName, ["ckpt"])).id);
    if (!other) throw new HostError("usage", "The two checkpoints are of different runs.");
    return difference(saved, await loadCheckpoint(run, other));
  });
}

export function restoreCheckpoint(host: Host, name: string): Promise<RunSummary> {
  return withCheckpoint(host, name, (run, saved, id) => {
    if (run.info.status === "needs_attention") {
      throw new HostError("usage", `${run.id} has an unknown effect. Settle that first.`);
    }
    if (run.root.program.type !== "agent") {
      throw new HostError("usage", `${run.id} has no model, so it cannot go on from a checkpoint.`);
    }
    restore(run, id, saved);
    takeUp(run);
    return rest(run);
  });
}
