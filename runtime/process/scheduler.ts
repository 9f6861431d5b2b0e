import { agentQuantum } from "../agent/loop.ts";
import { LIMITS } from "../limits.ts";
import { invoke } from "../operation/door.ts";
import { consume } from "../operation/settle.ts";
import { Suspended } from "../operation/syscall.ts";
import type { Run } from "../run/run.ts";
import { hasExited, type Process, type ProcessState } from "../state/process.ts";
import { lineage } from "../state/tables.ts";
import { closeOperations, exitProcess } from "./exit.ts";
import { subjectOf } from "./subject.ts";

/**
 * Gives each ready process one quantum, in the order in which they became ready. A quantum is one
 * model call or one group of Tool calls, after which the process goes to the back of the line.
 */
export function startQuanta(run: Run): void {
  for (const id of [...run.ready]) {
    if (run.quanta.size >= LIMITS.concurrentQuanta) return;
    if (run.quanta.has(id)) continue;
    run.ready.delete(id);
    if (run.isHalted(id) || hasExited(run.process(id))) continue;
    if (lineage(run, id).some(({ state }) => state.status === "paused")) continue;
    run.quanta.add(id);
    run.track(runQuantum(run, id)).catch((error) => run.fail(error));
  }
}

async function runQuantum(run: Run, id: string): Promise<void> {
  try {
    setState(run, id, { status: "runnable" });
    await step(run, run.process(id));
    run.ready.add(id);
  } catch (error) {
    if (!(error instanceof Suspended)) throw error;
    setState(run, id, { status: "waiting", wait: error.wait });
  } finally {
    run.quanta.delete(id);
    if (hasExited(run.process(id))) closeOperations(run, id);
  }
  if (run.process(id).state.status !== "runnable") await run.state.commit();
}

async function step(run: Run, process: Process): Promise<void> {
  const { id, program } = process;
  if (program.type === "agent") return await agentQuantum(run, id);
  if (program.type === "external") throw new Suspended({ on: "event" });
  const slot = `${id}:call`;
  const args = JSON.parse(await run.state.text(program.args));
  const reply = await invoke(run, {
    slot,
    process: id,
    origin: "direct",
    tool: program.tool,
    args,
  });
  consume(run, slot);
  exitProcess(run, id, reply);
}

/** Changes between runnable and waiting. A pause or an exit that came meanwhile stands. */
function setState(run: Run, id: string, state: ProcessState): void {
  const process = run.process(id);
  const { status } = process.state;
  if (status === "exited" || status === "paused") return;
  if (status !== "runnable" || state.status !== "runnable") {
    run.processes.set(id, { ...process, state });
  }
}

/** Wakes the processes whose time has come, and returns when the next one's will. */
export function wakeSleepers(run: Run): { timer?: number; deadline?: number } {
  const next: { timer?: number; deadline?: number } = {};
  for (const { id, state, program } of run.processes.values()) {
    if (state.status !== "waiting" || run.quanta.has(id) || program.type === "external") continue;
    if (lineage(run, id).some((process) => process.state.status === "paused")) continue;
    const times = { timer: state.wait.until, deadline: subjectOf(run, id).deadline };
    for (const key of ["timer", "deadline"] as const) {
      const time = times[key];
      if (time === undefined) continue;
      if (time <= run.now()) run.ready.add(id);
      else next[key] = Math.min(next[key] ?? time, time);
    }
  }
  return next;
}
