/** The step in which an agent's calls are made. */
import { digestOf } from "../digest.ts";
import { messageOf } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { takeIn } from "../operation/deliver.ts";
import { invoke } from "../operation/door.ts";
import type { Call } from "../operation/frame.ts";
import { consume } from "../operation/settle.ts";
import { failure, type Rendered, type Reply, Suspended } from "../operation/syscall.ts";
import { findTool } from "../operation/tool-table.ts";
import { exitProcess } from "../process/exit.ts";
import type { Run } from "../run/run.ts";
import type { OperationRow } from "../state/operation.ts";
import type { ToolCall } from "./model.ts";
import { append, changeContext, type Transcript } from "./transcript.ts";

/** Runs the next call, along with those after it if all are independent, and appends their results. */
export async function toolStep(
  run: Run,
  id: string,
  transcript: Transcript,
  calls: readonly ToolCall[],
  cause?: string,
): Promise<void> {
  const start = transcript.entries.length;
  const slotOf = (index: number): string => `${transcript.log}:${start + index}`;
  const abandoned = run.contexts.get(id)!.abandoned !== undefined;
  if (abandoned && !run.operations.has(slotOf(0))) {
    const text = "Not run: it was given up before it began.";
    const entry = { role: "tool", payload: run.state.keep(text), call: calls[0].id } as const;
    return append(run, id, transcript, entry, text);
  }
  const results = await Promise.allSettled(
    calls.slice(0, abandoned ? 1 : batchSize(run, id, calls)).map((call, index) =>
      invoke(run, {
        slot: slotOf(index),
        process: id,
        origin: "model",
        inLoop: true,
        cause,
        ...readCall(call),
      })
    ),
  );
  const errors = results.flatMap((result) => result.status === "rejected" ? [result.reason] : []);
  let stuck: string | undefined;
  for (const [index, result] of results.entries()) {
    const row = run.operations.get(slotOf(index));
    // An exit, an exec or a restore may have taken the conversation away meanwhile.
    if (result.status === "rejected" || row?.phase !== "settled") break;
    takeIn(run, row);
    consume(run, row.slot);
    if (run.contexts.get(id)!.log !== transcript.log) continue;
    const times = countFailure(run, row, result.value as Reply<Rendered>);
    const warned = times >= LIMITS.repeatsTold;
    const reply = warned ? withWarning(result.value as Reply<Rendered>, times) : result.value;
    const payload = warned ? run.state.keep(JSON.stringify(reply)) : row.reply;
    const entry = { role: "tool", payload, operation: row.id, call: calls[index].id } as const;
    append(run, id, transcript, entry, reply);
    if (times >= LIMITS.repeatsStopped) stuck = row.tool;
  }
  if (stuck !== undefined) {
    changeContext(run, id, { failing: undefined });
    const problem =
      `the model repeated one failing call of ${stuck} ${LIMITS.repeatsStopped} times`;
    exitProcess(
      run,
      id,
      failure("failed", `${problem}. Resume the run with a hint, or with the right that it lacks`),
    );
  }
  if (errors.length > 0) throw errors.reduce(moreUrgent);
}

function batchSize(run: Run, id: string, calls: readonly ToolCall[]): number {
  const process = run.process(id);
  const dependent = calls.findIndex(({ name }) => !findTool(run, process, name)?.independent);
  return dependent < 0 ? calls.length : Math.max(1, dependent);
}

/** In how many replies this very call has now failed, with nothing changed in between. */
function countFailure(run: Run, row: OperationRow, reply: Reply<Rendered>): number {
  const { process, tool, args, cause } = row;
  const { failing = [] } = run.contexts.get(process)!;
  if (reply.ok && !reply.result.failed && failing.length === 0) return 0;
  // A command that fails differently each time is still telling the model something.
  const call = digestOf([tool, args, reply.ok && reply.result.text]).slice(0, 16);
  const others = failing.filter((other) => other.call !== call);
  if (reply.ok && !reply.result.failed) {
    const changesNothing = findTool(run, run.process(process), tool)?.independent;
    if (!changesNothing) changeContext(run, process, { failing: undefined });
    return 0;
  }
  const earlier = failing.find((other) => other.call === call);
  const times = (earlier?.times ?? 0) + Number(!earlier || earlier.cause !== cause);
  changeContext(run, process, { failing: [...others.slice(-15), { call, times, cause }] });
  return times;
}

function withWarning(reply: Reply<Rendered>, times: number): Reply<Rendered> {
  const warning = `\n[You have repeated this same call ${times} times, and it failed each time. ` +
    `Try another way, or tell the user what stops you. At ${LIMITS.repeatsStopped} the run ends.]`;
  if (!reply.ok) return failure(reply.error.code, reply.error.message + warning);
  return { ok: true, result: { ...reply.result, text: reply.result.text + warning } };
}

function readCall(
  { name, arguments: json, broken }: ToolCall,
): Pick<Call, "tool" | "args" | "broken"> {
  try {
    const args = json.trim() === "" ? {} : JSON.parse(json) ?? {};
    return { tool: name, args, broken };
  } catch (error) {
    const problem = `its arguments are not valid JSON (${messageOf(error)})`;
    return {
      tool: name,
      args: json,
      broken: broken ?? `${name} was not run: ${problem}. Call it again.`,
    };
  }
}

/** A failure goes before a wait, and a wait that ends sooner before one that ends later. */
function moreUrgent(a: unknown, b: unknown): unknown {
  if (!(a instanceof Suspended) || !(b instanceof Suspended)) return a instanceof Suspended ? b : a;
  return (b.wait.until ?? Infinity) < (a.wait.until ?? Infinity) ? b : a;
}
