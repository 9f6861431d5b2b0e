import { abandon } from "../operation/settle.ts";
import { failure, type Reply } from "../operation/syscall.ts";
import type { Run } from "../run/run.ts";
import { hasExited, ROOT } from "../state/process.ts";
import { lineage, subtree } from "../state/tables.ts";

/** Ends a process with its answer or its error, and every descendant with it. */
export function exitProcess(run: Run, id: string, reply: Reply): void {
  for (const process of subtree(run, id).filter((process) => !hasExited(process))) {
    const own = process.id === id ? reply : failure("failed", `its ancestor ${id} ended`);
    const state = {
      status: "exited",
      ok: own.ok,
      reply: run.state.keep(JSON.stringify(own)),
    } as const;
    run.processes.set(process.id, { ...process, state });
    const detail = { ok: own.ok, reply: state.reply };
    run.state.record({ type: "note", topic: "exit", process: process.id, detail });
    run.interrupt(process.id);
    closeOperations(run, process.id);
    for (const ancestor of lineage(run, process.id).slice(1)) run.wake(ancestor.id);
  }
  run.notify();
}

/** Frees what the calls of an ended process hold. Those in flight are closed when they land. */
export function closeOperations(run: Run, process: string): void {
  const slots = [...run.operations.values()]
    .filter((row) => row.process === process && row.origin !== "nested").map((row) => row.slot);
  for (const slot of slots) {
    abandon(run, slot, process === ROOT ? "the run ended" : "its process ended");
    const row = run.operations.get(slot);
    // The root can be taken up again, and its model is then told what became of each call.
    const awaited = process === ROOT && row?.origin === "model";
    if (row?.phase === "settled" && !awaited && !run.flights.has(slot)) run.operations.delete(slot);
  }
}
