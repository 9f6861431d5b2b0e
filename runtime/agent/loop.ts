/** The model loop. Each quantum is one step, and all that the next needs is in the run's state. */
import { messageOf } from "../errors.ts";
import type { Label } from "../flow/label.ts";
import { clearance, HUMAN } from "../flow/sink.ts";
import { selectObjects } from "../memory/selection.ts";
import { takeIn } from "../operation/deliver.ts";
import { invoke } from "../operation/door.ts";
import type { Call } from "../operation/frame.ts";
import { consume } from "../operation/settle.ts";
import { type Reply, Suspended } from "../operation/syscall.ts";
import { findTool, schemaOf, visibleTools } from "../operation/tool-table.ts";
import { exitProcess } from "../process/exit.ts";
import type { Run } from "../run/run.ts";
import { hasExited, ROOT } from "../state/process.ts";
import { modelCall } from "./model-call.ts";
import type { AssistantMessage, ToolCall, ToolSchema } from "./model.ts";
import {
  append,
  changeContext,
  openCalls,
  type Transcript,
  transcriptOf,
  unloadTranscript,
} from "./transcript.ts";
import { fit, project, totalTokens, WHOLE } from "./window.ts";

export async function agentQuantum(run: Run, id: string): Promise<void> {
  const transcript = await transcriptOf(run, id);
  if (transcript.entries.length === 0) await boot(run, id, transcript);
  for (const provider of run.bindings.providers) if (provider.review) await provider.review(id);
  const { calls, cause } = openCalls(transcript);
  if (calls.length > 0) await callTools(run, id, transcript, calls, cause);
  else await callModel(run, id, transcript);
  if (hasExited(run.process(id))) unloadTranscript(run, id);
}

/** The system prompt is fixed at boot, so the prefix stays the same across restarts too. */
async function boot(run: Run, id: string, transcript: Transcript): Promise<void> {
  const parts: (string | undefined)[] = [];
  for (const provider of run.bindings.providers) {
    parts.push(await provider.prompt?.(run.process(id)));
  }
  if (run.isHalted(id)) throw new Suspended({ on: "stop" });
  const text = parts.filter(Boolean).join("\n\n");
  append(run, id, transcript, { role: "system", payload: run.state.keep(text) }, text);
}

/** Runs the next call, along with those after it if all are independent, and appends their results. */
async function callTools(
  run: Run,
  id: string,
  transcript: Transcript,
  calls: readonly ToolCall[],
  cause?: string,
): Promise<void> {
  const start = transcript.entries.length;
  const slotOf = (index: number): string => `${transcript.log}:${start + index}`;
  const { abandoned } = run.contexts.get(id)!;
  if (abandoned !== undefined && !run.operations.has(slotOf(0))) {
    const text = "Not run: it was given up before it began.";
    const entry = { role: "tool", payload: run.state.keep(text), call: calls[0].id } as const;
    return append(run, id, transcript, entry, text);
  }
  const dependent = calls.findIndex(({ name }) =>
    !findTool(run, run.process(id), name)?.independent
  );
  const size = abandoned !== undefined ? 1 : dependent < 0 ? calls.length : Math.max(1, dependent);
  const results = await Promise.allSettled(
    calls.slice(0, size).map((call, index) =>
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
  for (const [index, result] of results.entries()) {
    const row = run.operations.get(slotOf(index));
    // An exit, an exec or a restore may have taken the conversation away meanwhile.
    if (result.status === "rejected" || row?.phase !== "settled") break;
    takeIn(run, row);
    consume(run, row.slot);
    if (run.contexts.get(id)!.log !== transcript.log) continue;
    const entry = { payload: row.reply, operation: row.id, call: calls[index].id };
    append(run, id, transcript, { role: "tool", ...entry }, result.value);
  }
  if (errors.length > 0) throw errors.reduce(moreUrgent);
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

async function callModel(run: Run, id: string, transcript: Transcript): Promise<void> {
  const slot = `${id}:model`;
  // A reply that is stored already was made without what has come since.
  if (run.operations.get(slot)?.phase !== "settled") await takeMessages(run, id, transcript);
  const model = run.bindings.model(run.process(id).model);
  const tools = schemasFor(run, id);
  const limits = await model.limits();
  const room = Math.max(limits.contextTokens - limits.outputTokens, limits.contextTokens / 2);
  const objects = await selectObjects(run, id, room / 4);
  const fixed = totalTokens(tools) + totalTokens(objects.messages);
  const before = run.contexts.get(id)!.window ?? WHOLE;
  const limit = Math.min(room, (before.refused ?? Infinity) * 0.8);
  const window = fit(transcript.messages, before, limit - fixed);
  if (window !== before) changeContext(run, id, { window });
  const shown = project(transcript.messages, window);
  const tokens = totalTokens(shown) + fixed;
  let overflowed = false;
  const tool = modelCall(run, {
    process: id,
    model,
    limits,
    messages: objects.messages.length ? [...shown, ...objects.messages] : shown,
    tools,
    tokens,
    manifest: {
      log: transcript.log,
      entries: transcript.entries.length,
      window: window === WHOLE ? undefined : window,
      objects: objects.manifest,
      tools: tools.length,
      tokens,
    },
    callIds: transcript.callIds,
    watched: mayShowOwner(run, run.process(id).label),
    onOverflow: () => overflowed = true,
  });
  // The label of a call that waits for a release must not fall behind its context.
  const waiting = run.operations.get(slot);
  const { label, sources } = run.process(id);
  if (waiting?.phase === "open") run.operations.set(slot, { ...waiting, label, sources });
  const reply = await invoke(run, {
    slot,
    process: id,
    origin: "runtime",
    inLoop: true,
    tool,
    args: {},
  });
  const row = run.operations.get(slot);
  consume(run, slot);
  if (row?.phase !== "settled" || hasExited(run.process(id))) return;
  if (run.contexts.get(id)!.log !== transcript.log) return;
  if (!reply.ok) {
    // It is tried again only for as long as there is something left to cut.
    if (!overflowed || tokens >= (before.refused ?? Infinity)) return exitProcess(run, id, reply);
    return changeContext(run, id, { window: { ...window, refused: tokens } });
  }
  append(run, id, transcript, { role: "assistant", payload: row.reply, operation: row.id }, reply);
  const { text, calls } = (reply as Reply<AssistantMessage> & { ok: true }).result;
  if (calls.length === 0) exitProcess(run, id, { ok: true, result: text });
}

/** Appends what the process was told since its last turn: a child's goal, or the run's requirements. */
async function takeMessages(run: Run, id: string, transcript: Transcript): Promise<void> {
  const { seen, queued = [], abandoned } = run.contexts.get(id)!;
  const required = id === ROOT ? run.info.requirements.slice(seen) : [];
  const payloads = [...queued, ...required];
  if (payloads.length === 0 && abandoned === undefined) return;
  const texts = await Promise.all(payloads.map((payload) => run.state.text(payload)));
  if (run.contexts.get(id)!.log !== transcript.log) throw new Suspended({ on: "time", until: 0 });
  for (const [index, payload] of payloads.entries()) {
    append(run, id, transcript, { role: "user", payload }, texts[index]);
  }
  const later = run.contexts.get(id)!.queued?.slice(queued.length);
  changeContext(run, id, { seen: seen + required.length, queued: later, abandoned: undefined });
}

const lastSchemas = new WeakMap<Run, readonly ToolSchema[]>();

function schemasFor(run: Run, id: string): readonly ToolSchema[] {
  const schemas = visibleTools(run, run.process(id)).map(schemaOf);
  const last = lastSchemas.get(run);
  if (last?.length === schemas.length && last.every((schema, i) => schema === schemas[i])) {
    return last;
  }
  lastSchemas.set(run, schemas);
  return schemas;
}

/** The Human is a Sink too, and the config may clear it for less than everything. */
export function mayShowOwner(run: Run, label: Label): boolean {
  return clearance(run.sinks, HUMAN, label, run.workspace).verdict === "clear";
}
