import { abandonCalls } from "../agent/transcript.ts";
import { describeLabel } from "../flow/label.ts";
import { LIMITS } from "../limits.ts";
import { createObject } from "../memory/object.ts";
import { mayShowOwner } from "../operation/deliver.ts";
import { failure, type Preview, type Reply } from "../operation/syscall.ts";
import { exitProcess } from "../process/exit.ts";
import { startQuanta, wakeSleepers } from "../process/scheduler.ts";
import { parentSlot } from "../state/operation.ts";
import { hasExited, ROOT } from "../state/process.ts";
import { pendingRequest } from "../state/request.ts";
import { isFinished, type RunSummary } from "../state/summary.ts";
import { waitingRequests } from "../state/tables.ts";
import { drainInbox, takeUp } from "./commands.ts";
import type { Run } from "./run.ts";

export interface DriveOptions {
  /** Keeps the run while it waits for a person, instead of parking it. Read each time. @default {false} */
  readonly hold?: boolean;
  /** Parks the run, with `wakeAt` set, rather than sleep for longer than this. @default never */
  readonly maxSleepMs?: number;
}

/** Runs a run until it ends, parks or is stopped. Throws what broke it, which leaves it resumable. */
export async function drive(run: Run, options: DriveOptions = {}): Promise<RunSummary> {
  run.isAttended = () => options.hold === true;
  await drainInbox(run);
  if (!isFinished(run.info.status) && !run.isHalted(ROOT)) {
    try {
      await start(run);
      await loop(run, options);
    } catch (error) {
      run.fail(error);
      while (run.isBusy) await run.changedOr();
    }
  }
  if (run.failure) {
    // If the store still works, the run is left as paused rather than as crashed.
    await rest(run).catch(() => {});
    throw run.failure.error;
  }
  return await rest(run);
}

async function start(run: Run): Promise<void> {
  run.setStatus("running");
  if (run.info.wakeAt !== undefined) run.update({ wakeAt: undefined });
  await run.state.commit();
  await Promise.all(run.bindings.providers.map((provider) => provider.open?.()));
  for (const row of waitingRequests(run)) {
    const preview: Preview = JSON.parse(await run.state.text(row.preview));
    // It is told once the run has looked again, and found that it still waits for this request.
    const stop = run.listen((event) => {
      if (event.type !== "status" || event.status === "running") return;
      stop();
      if (run.requests.get(row.id)?.state !== "pending") return;
      run.emit({ type: "request", request: pendingRequest(run.id, row, preview) });
    });
  }
  run.wakeAll();
}

async function loop(
  run: Run,
  options: DriveOptions,
): Promise<void> {
  const { maxSleepMs = Infinity } = options;
  let polled = run.now();
  while (true) {
    if (run.now() - polled >= LIMITS.inboxPollMs || run.inboxPoked) {
      run.inboxPoked = false;
      await drainInbox(run);
      polled = run.now();
    }
    const next = run.isHalted(ROOT) ? {} : wakeSleepers(run);
    startQuanta(run);
    const wakeAt = Math.min(next.timer ?? Infinity, next.deadline ?? Infinity);
    const asking = run.quanta.size === 0 && waitingRequests(run).length > 0;
    if (!run.isBusy) {
      if (run.isHalted(ROOT)) return;
      if (hasExited(run.root)) {
        await drainInbox(run);
        if (!hasExited(run.root)) continue;
        if (!hasUnseenRequirement(run)) return;
        takeUp(run);
        continue;
      }
      const sleeps = next.timer !== undefined && next.timer - run.now() > maxSleepMs;
      if (asking ? !options.hold : sleeps) {
        if (wakeAt < Infinity) run.update({ wakeAt });
        return;
      }
      if (!asking && next.timer === undefined && run.root.program.type !== "external") {
        exitProcess(run, ROOT, failure("failed", "every process waits for another, for ever"));
        continue;
      }
    }
    // A call that waits in place keeps its quantum.
    const blocked = waitingRequests(run).some(({ slot }) => run.flights.has(parentSlot(slot)));
    run.setStatus(asking || blocked ? "waiting_human" : "running");
    const idle = run.quanta.size === 0 ? run.state.commit() : undefined;
    await run.changedOr(Math.min(wakeAt, polled + LIMITS.inboxPollMs), undefined, idle);
  }
}

/** A run has succeeded only if its last model turn saw all that was asked of it. */
function hasUnseenRequirement(run: Run): boolean {
  const { state } = run.root;
  return state.status === "exited" && state.ok &&
    (run.contexts.get(ROOT)?.seen ?? 0) < run.info.requirements.length;
}

/**
 * Gives a run in which nothing is under way the status that its state calls for, and syncs it. This
 * is the terminal settlement, and also the last step of recovery and of a command to a parked run.
 */
export async function rest(run: Run): Promise<RunSummary> {
  const { status, cancelling, queue } = run.info;
  if (cancelling) {
    abandonCalls(run, ROOT);
    run.update({ cancelling: undefined, output: null, error: null });
    run.setStatus("cancelled");
  } else if (isFinished(status)) {
    // It stays as it ended.
  } else if (run.unknownOperations().length > 0) run.setStatus("needs_attention");
  else if (hasExited(run.root) && !hasUnseenRequirement(run)) await finish(run);
  else if (waitingRequests(run).length > 0 && !run.pausing && !isAnswered(run)) {
    run.setStatus("waiting_human");
  } else {
    if (hasExited(run.root)) takeUp(run);
    const stays = run.pausing || status === "paused";
    run.setStatus(queue && !stays ? "queued" : "paused");
  }
  await run.state.commit({ sync: run.info.status !== status });
  return run.summarize();
}

/** Whether a fleet's run was given something to do, though other requests still wait. */
function isAnswered(run: Run): boolean {
  return run.info.queue !== undefined && run.ready.size > 0;
}

async function finish(run: Run): Promise<void> {
  const reply = (await resultOf(run))!;
  const { label, sources, program } = run.root;
  let output = reply.ok && program.type === "agent" ? String(reply.result) : null;
  await run.refreshSinks([]);
  if (output !== null && !mayShowOwner(run, label)) {
    const { id } = createObject(run, ROOT, { text: output, label, sources });
    output = `The answer is withheld: it is ${describeLabel(label)}. It is kept as Object ${id}.`;
  }
  run.update({ output, error: reply.ok ? null : reply.error.message });
  run.setStatus(reply.ok ? "succeeded" : "failed");
}

/** The answer or the error of a process that has ended. */
export async function resultOf(run: Run, process: string = ROOT): Promise<Reply | undefined> {
  const { state } = run.process(process);
  return state.status === "exited" ? JSON.parse(await run.state.text(state.reply)) : undefined;
}
