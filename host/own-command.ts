/** A command that the person types into a conversation. It is admitted as one of the agent's would be. */
import { LIMITS } from "../runtime/limits.ts";
import { callDirect } from "../runtime/operation/direct.ts";
import { drainInbox } from "../runtime/run/commands.ts";
import type { Run } from "../runtime/run/run.ts";
import { hasExited, ROOT } from "../runtime/state/process.ts";
import { type CommandResult, renderResult } from "../syscalls/shell/result.ts";

/** The person watches it, and can stop it. */
const TIMEOUT_MS = 24 * 60 * 60 * 1000;
/** How much of the start and of the end of its result the model is told. */
const TOLD_CHARS = { start: 4000, end: 12_000 };

/**
 * Runs it between two drives, and returns what to tell the model. The root takes on the result's label,
 * so that text reaches no model that could not have made the call itself.
 */
export async function runOwnCommand(
  run: Run,
  command: string,
  signal: AbortSignal,
): Promise<string> {
  const stop = (): void => run.interrupt(ROOT);
  signal.addEventListener("abort", stop);
  run.isAttended = () => true;
  // A root that has given its answer holds no rights, so it is alive again for this one call.
  const { state } = run.root;
  run.processes.set(ROOT, { ...run.root, state: { status: "runnable" } });
  let isOver = false;
  const call = callDirect(run, {
    process: ROOT,
    origin: "direct",
    tool: "run_command",
    args: { command, timeoutMs: TIMEOUT_MS },
    signal,
  }).finally(() => {
    isOver = true;
    if (!hasExited(run.root)) run.processes.set(ROOT, { ...run.root, state });
    signal.removeEventListener("abort", stop);
    run.notify();
  });
  /** Nothing drives the run, so this takes in the answers to its questions. */
  async function listen(): Promise<void> {
    while (!isOver) {
      await run.changedOr(run.now() + LIMITS.inboxPollMs);
      await drainInbox(run);
    }
  }
  const [reply] = await Promise.all([call, listen()]);
  await run.state.commit({ sync: true });
  if (!reply.ok) return cut(reply.error.message);
  const { withheld, message } = Object(reply.result);
  return withheld ? message : cut(renderResult(reply.result as CommandResult).text);
}

function cut(text: string): string {
  const { start, end } = TOLD_CHARS;
  if (text.length <= start + end) return text;
  const gap = `\n[${text.length - start - end} characters left out]\n`;
  return (text.slice(0, start) + gap + text.slice(-end)).toWellFormed();
}
