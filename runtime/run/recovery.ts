import { DIRECT } from "../operation/direct.ts";
import { reconcile } from "../operation/reconcile.ts";
import { abandon, markUnknown, reopen } from "../operation/settle.ts";
import { closeOperations } from "../process/exit.ts";
import { parentSlot } from "../state/operation.ts";
import { hasExited } from "../state/process.ts";
import { RECOVERY_PHASES, type RecoveryPhase } from "./platform.ts";
import type { Run } from "./run.ts";

/** The kernel's step of a phase, which runs before the providers'. None dispatches. */
const STEPS: { readonly [Phase in RecoveryPhase]?: (run: Run) => unknown } = {
  payloads: checkPayloads,
  effects: reconcileEffects,
  reservations: chargeUnproven,
  tools: closeOrphans,
  tasks: closeExited,
};

/** Brings a run that was just loaded to a state from which it can go on. Running it twice is safe. */
export async function recover(run: Run): Promise<void> {
  for (const phase of RECOVERY_PHASES) {
    await STEPS[phase]?.(run);
    for (const provider of run.bindings.providers) await provider.recover?.[phase]?.();
  }
}

async function checkPayloads(run: Run): Promise<void> {
  if (!hasExited(run.root)) await run.state.payloads(run.info.requirements);
}

async function reconcileEffects(run: Run): Promise<void> {
  for (const row of run.operations.values().toArray()) {
    if (row.phase === "prepared") reopen(run, row, "not_started", "recovery");
    else if ("held" in row && row.held?.mutates) await reconcile(run, row);
  }
}

function chargeUnproven(run: Run): void {
  for (const row of run.operations.values().toArray()) {
    if (row.phase !== "dispatched" || row.held.replay) continue;
    if (row.held.mutates) markUnknown(run, row, "recovery");
    else reopen(run, row, "unknown", "recovery");
  }
}

function closeOrphans(run: Run): void {
  for (const { slot, origin, process } of run.operations.values().toArray()) {
    const parent = run.operations.get(parentSlot(slot));
    const replayed = parent?.phase === "dispatched" && parent.held.replay;
    // An exec or a restore has taken away the conversation that made it.
    const outdated = origin === "model" && !slot.startsWith(`${run.contexts.get(process)?.log}:`);
    if (origin === "nested" ? replayed : !outdated && !slot.startsWith(DIRECT)) continue;
    abandon(run, slot, "its caller was interrupted");
    if (run.operations.get(slot)?.phase === "settled") run.operations.delete(slot);
  }
}

function closeExited(run: Run): void {
  for (const id of new Set(run.operations.values().map((row) => row.process))) {
    if (hasExited(run.process(id))) closeOperations(run, id);
  }
}
