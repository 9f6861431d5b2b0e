/** Keeps a conversation within its model's context: by a summary where it can, by cuts where not. */
import { Suspended } from "../operation/syscall.ts";
import type { Run } from "../run/run.ts";
import type { Window } from "../state/context.ts";
import type { ContextPolicy } from "../state/process.ts";
import { lineage, type Tables } from "../state/tables.ts";
import { askModel } from "./model-call.ts";
import type { ContextOverflow, Message, Model, ModelLimits, ToolSchema } from "./model.ts";
import { changeContext, type Transcript } from "./transcript.ts";
import { fit, mostTokens, project, tokensOf, totalTokens, WHOLE } from "./window.ts";

/** The newest turns that stay as they are take at most this share of the room. */
const TAIL = 0.25;
/** A summary of less than this share of the room would not pay for its call. */
const WORTH = 0.15;

const ASK =
  "[Your context is full. Write a summary of the work so far for yourself to go on from: " +
  "what is done, what you found and decided, the files, names and errors that matter, and what is " +
  "left. The user's own messages stay, so do not repeat them. Call no Tool.]";

export interface Fitting {
  readonly process: string;
  readonly transcript: Transcript;
  readonly model: Model;
  readonly limits: ModelLimits;
  readonly tools: readonly ToolSchema[];
  /** The tokens that the messages may take. */
  readonly room: number;
}

/** The window under which the transcript fits. It changes seldom, and then by much. */
export async function compact(run: Run, fitting: Fitting): Promise<Window> {
  const { process, transcript, room } = fitting;
  const context = run.contexts.get(process)!;
  const before = context.window ?? WHOLE;
  const full = totalTokens(project(transcript, before)) > room;
  if (!full && !context.compact && context.summarizing === undefined) return before;
  let window: Window = { ...before, pinned: pinnedOf(transcript, run.process(process).skills) };
  const through = context.summarizing ?? coverOf(transcript, window, context.compact ? 0 : room);
  if (through !== undefined && contextPolicyOf(run, process).compaction !== "cut") {
    changeContext(run, process, { summarizing: through });
    window = await summarize(run, fitting, window, through) ?? window;
  }
  if (run.contexts.get(process)!.log !== transcript.log) {
    throw new Suspended({ on: "time", until: 0 });
  }
  window = fit(transcript, window, room);
  changeContext(run, process, {
    window,
    summarizing: undefined,
    compact: undefined,
    counted: undefined,
  });
  return window;
}

/** The size in tokens that this model was seen to refuse. */
export function refusedSize({ refused, refusedBy }: Window, { sink }: Model): number {
  return refused !== undefined && (refusedBy ?? sink.identity) === sink.identity
    ? refused
    : Infinity;
}

/** Makes the next request smaller than the refused one. Says no once there is nothing left to cut. */
export function shrinkAfter(
  run: Run,
  process: string,
  { suspected }: ContextOverflow,
  model: Model,
  tokens: number,
): boolean {
  const { window = WHOLE, overflow } = run.contexts.get(process)!;
  if (tokens >= refusedSize(window, model)) return false;
  changeContext(run, process, {
    window: { ...window, refused: tokens, refusedBy: model.sink.identity },
    overflow: { window: overflow?.window ?? window, suspected },
  });
  return true;
}

/** A request has passed. A size that was only suspected does not bound the later ones. */
export function endShrinking(run: Run, process: string): void {
  const { window = WHOLE, overflow } = run.contexts.get(process)!;
  if (!overflow) return;
  const { refused, refusedBy } = overflow.suspected ? overflow.window : window;
  changeContext(run, process, { window: { ...window, refused, refusedBy }, overflow: undefined });
}

/** No request has passed, so cuts that did not help are put back for the model that a resume finds. */
export async function giveUpShrinking(
  run: Run,
  process: string,
  transcript: Transcript,
  refusal?: ContextOverflow,
): Promise<void> {
  const { overflow } = run.contexts.get(process)!;
  if (!overflow || !(refusal || overflow.suspected)) return;
  const { window } = overflow;
  const summary = window.summary && await run.state.text(window.summary.payload);
  if (run.contexts.get(process)!.log !== transcript.log) return;
  transcript.summary = summary;
  changeContext(run, process, { window, overflow: undefined, counted: undefined });
}

/** The policy of the process's image, or of its nearest ancestor's. */
export function contextPolicyOf(run: Tables, process: string): ContextPolicy {
  return lineage(run, process).find(({ contextPolicy }) => contextPolicy)?.contextPolicy ?? {};
}

/** Where each active Skill's instructions last came. */
function pinnedOf({ messages }: Transcript, skills: readonly string[]): number[] {
  return skills.map((name) =>
    messages.findLastIndex((message) => message.role === "tool" && message.skill === name)
  ).filter((index) => index >= 0);
}

/** The position before which a summary would stand in for the turns, if one is worth making. */
function coverOf({ messages }: Transcript, window: Window, room: number): number | undefined {
  // The results of the last reply are what the model must answer, so they stay.
  let through = messages.findLastIndex(({ role }) => role === "assistant");
  if (through < 0) return undefined;
  if (messages[through + 1]?.role !== "tool") through++;
  let tail = 0;
  for (let index = messages.length - 1; index > window.drop; index--) {
    tail += tokensOf(messages[index]);
    if (tail > room * TAIL) break;
    if (index < through && messages[index].role === "assistant") through = index;
  }
  const covered = messages.slice(window.drop, through)
    .filter(({ role }) => role === "assistant" || role === "tool");
  return covered.length > 0 && totalTokens(covered) >= room * WORTH ? through : undefined;
}

async function summarize(
  run: Run,
  { process, transcript, model, limits, tools, room }: Fitting,
  before: Window,
  through: number,
): Promise<Window | undefined> {
  // This is the start of the last request, so the provider has it cached.
  const start = { ...transcript, messages: transcript.messages.slice(0, through) };
  const ask: Message = { role: "user", text: ASK };
  const window = fit(start, before, room - tokensOf(ask));
  const messages = [...project(start, window), ask];
  const tokens = totalTokens(messages) + totalTokens(tools);
  run.emit({ type: "notice", message: "Summarising the conversation to make room." });
  const asked = await askModel(run, `${process}:summary`, {
    process,
    model,
    messages,
    tools,
    demand: {
      inputTokens: mostTokens(messages, tools),
      likelyInputTokens: tokens,
      outputTokens: Math.min(limits.outputTokens, Math.max(256, Math.floor(room * TAIL))),
    },
    manifest: {
      log: transcript.log,
      entries: through,
      window,
      tools: tools.length,
      tokens,
      summary: true,
    },
    callIds: transcript.callIds,
    summary: true,
  });
  if (!asked) throw new Suspended({ on: "time", until: 0 });
  if (!asked.reply.ok) return undefined;
  const { text, calls, finish } = asked.reply.result;
  if (text.trim() === "" || calls.length > 0 || (finish && finish !== "cut")) return undefined;
  transcript.summary = text;
  const summary = { payload: run.state.keep(text), through };
  return { ...before, drop: through, stub: Math.max(before.stub, through), summary };
}
