/** The step in which an agent's model speaks. Only a finished answer ends its turn. */
import { LIMITS } from "../limits.ts";
import { selectObjects } from "../memory/selection.ts";
import { failure, Suspended } from "../operation/syscall.ts";
import { schemaOf, visibleTools } from "../operation/tool-table.ts";
import { exitProcess } from "../process/exit.ts";
import type { Run } from "../run/run.ts";
import { ROOT } from "../state/process.ts";
import {
  compact,
  contextPolicyOf,
  endShrinking,
  giveUpShrinking,
  refusedSize,
  shrinkAfter,
} from "./compaction.ts";
import { type Asked, askModel, type StoredReply } from "./model-call.ts";
import type { Finish, ToolSchema } from "./model.ts";
import { append, changeContext, type Transcript } from "./transcript.ts";
import { mostTokens, project, totalTokens, WHOLE } from "./window.ts";

const GO_ON = "[Your reply was cut off at the output limit. Go on from where it stopped.]";
const PROBLEMS: Record<Finish, { readonly told: string; readonly hint?: string }> = {
  finished: { told: "was empty", hint: "[Your reply was empty. Call a Tool, or answer the user.]" },
  cut: {
    told: "was cut off at the output limit",
    hint: "[Your reply hit the output limit before it said anything. Think less, and act.]",
  },
  malformed: {
    told: "had a malformed Tool call",
    hint: "[Your Tool call was malformed. Make it again, with valid JSON arguments.]",
  },
  filtered: { told: "was filtered or refused by its provider" },
  interrupted: { told: "broke off" },
};

export async function modelStep(run: Run, id: string, transcript: Transcript): Promise<void> {
  const slot = `${id}:model`;
  // A reply that is stored already was made without what has come since.
  const stored = run.operations.get(slot)?.phase === "settled";
  if (!stored) await takeMessages(run, id, transcript);
  const model = run.bindings.model(run.process(id).model);
  const tools = schemasFor(run, id);
  const limits = await model.limits();
  const context = Math.min(limits.contextTokens, contextPolicyOf(run, id).maxTokens ?? Infinity);
  const whole = Math.max(context - limits.outputTokens, context / 2);
  const objects = await selectObjects(run, id, whole / 4);
  const fixed = totalTokens(tools) + totalTokens(objects.messages);
  const before = run.contexts.get(id)!.window ?? WHOLE;
  const room = Math.min(whole, refusedSize(before, model) * 0.8) - fixed;
  const window = stored
    ? before
    : await compact(run, { process: id, transcript, model, limits, tools, room });
  const shown = project(transcript, window);
  const messages = objects.messages.length ? [...shown, ...objects.messages] : shown;
  const tokens = totalTokens(shown) + fixed;
  const most = mostTokens(messages, tools);
  const { counted } = run.contexts.get(id)!;
  // What the provider has counted once need not be bounded again.
  const known = counted && counted.model === model.sink.identity && most >= counted.most &&
    objects.messages.length === 0;
  const inputTokens = known ? counted.tokens + most - counted.most : most;
  const asked = await askModel(run, slot, {
    process: id,
    model,
    messages,
    tools,
    demand: { inputTokens, likelyInputTokens: tokens, outputTokens: limits.outputTokens },
    manifest: {
      log: transcript.log,
      entries: transcript.entries.length,
      window: window === WHOLE ? undefined : window,
      objects: objects.manifest,
      tools: tools.length,
      tokens,
    },
    callIds: transcript.callIds,
  });
  if (!asked) return;
  const { reply } = asked;
  if (!reply.ok) {
    if (asked.overflow && shrinkAfter(run, id, asked.overflow, model, tokens)) return;
    await giveUpShrinking(run, id, transcript, asked.overflow);
    return exitProcess(run, id, reply);
  }
  endShrinking(run, id);
  const used = reply.result.inputTokens;
  if (used && !stored) {
    changeContext(run, id, { counted: { model: model.sink.identity, tokens: used, most } });
  }
  run.emit({
    type: "usage",
    process: id,
    model: model.name,
    context: used || tokens,
    limit: context,
  });
  takeReply(run, id, transcript, asked, reply.result);
}

function takeReply(
  run: Run,
  id: string,
  transcript: Transcript,
  asked: Asked,
  reply: StoredReply,
): void {
  const { text, calls, finish = "finished", reason } = reply;
  const { reasked = 0, pieces = 0 } = run.contexts.get(id)!;
  const usable = (finish === "finished" || finish === "cut") &&
    (calls.length > 0 || text.trim() !== "");
  if (usable) {
    const { payload, operation } = asked;
    append(run, id, transcript, { role: "assistant", payload, operation }, asked.reply);
  }
  if (usable && (finish === "finished" || calls.length > 0)) {
    if (reasked > 0) changeContext(run, id, { reasked: undefined, pieces: undefined });
    if (calls.length > 0) return;
    const parts = transcript.messages.filter(({ role }) => role === "assistant").slice(-1 - pieces);
    return exitProcess(run, id, { ok: true, result: parts.map((part) => part.text).join("") });
  }
  const { told, hint } = PROBLEMS[finish];
  const problem = `the model's reply ${told}${reason ? ` (${reason.slice(0, 500)})` : ""}`;
  if (reasked >= LIMITS.reasks) {
    changeContext(run, id, { reasked: undefined, pieces: undefined });
    if (usable) tell(run, id, transcript, GO_ON);
    const mend = finish === "cut"
      ? "raise outputTokens in its profile"
      : "reword the task, or take another --model";
    return exitProcess(
      run,
      id,
      failure("failed", `${problem}, ${reasked + 1} times in a row. Resume the run, or ${mend}`),
    );
  }
  changeContext(run, id, { reasked: reasked + 1, pieces: pieces + Number(usable) });
  if (usable) return tell(run, id, transcript, GO_ON);
  if (text !== "") run.emit({ type: "text", process: id, text: "", restart: true });
  run.emit({ type: "notice", message: `Asking again: ${problem}.` });
  if (hint) tell(run, id, transcript, hint);
}

function tell(run: Run, id: string, transcript: Transcript, text: string): void {
  if (transcript.messages.at(-1)?.text === text) return;
  append(run, id, transcript, { role: "user", payload: run.state.keep(text), hint: true }, text);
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
  changeContext(run, id, {
    seen: seen + required.length,
    queued: later,
    abandoned: undefined,
    failing: undefined,
    reasked: undefined,
    pieces: undefined,
  });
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
