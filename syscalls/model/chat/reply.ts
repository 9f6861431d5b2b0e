/** Reads a chat reply, whole or in pieces, however its provider numbers, splits and ends it. */
import { z } from "zod";
import type { Finish, ModelReply, ToolCall } from "../../../runtime/mod.ts";
import {
  BadReply,
  cutOff,
  isObject,
  keepsCalls,
  type Listener,
  type Progress,
  type Reader,
  type Signed,
} from "../adapter.ts";
import { openAiUsage } from "../usage.ts";

const text = z.string().nullish().catch(undefined);
const callPiece = z.object({
  index: z.number().nullish().catch(undefined),
  id: text,
  function: z.object({ name: text, arguments: z.unknown().optional() }).nullish(),
  extra_content: z.unknown().optional(),
});
const piece = z.object({
  content: z.union([z.string(), z.array(z.object({ type: text, text }))]).nullish(),
  refusal: text,
  tool_calls: z.array(callPiece).nullish(),
  reasoning_content: text,
  reasoning: text,
  reasoning_details: z.array(z.record(z.string(), z.unknown())).nullish().catch(undefined),
  extra_content: z.unknown().optional(),
}).nullish();
const chunkSchema = z.object({
  id: text,
  object: text,
  model: text,
  usage: z.unknown().optional(),
  x_groq: z.unknown().optional(),
  error: z.unknown().optional(),
  choices: z.array(z.object({
    delta: piece,
    message: piece,
    finish_reason: text,
    native_finish_reason: text,
    error: z.unknown().optional(),
  })).nullish(),
});

/** What goes back with a reply, under the names that it has on the wire. */
export interface ChatState {
  reasoning_content?: string;
  reasoning?: string;
  reasoning_details?: Record<string, unknown>[];
  extra_content?: unknown;
  /** The `extra_content` of each call. */
  calls?: unknown[];
}

interface OpenCall {
  index?: number | null;
  id: string;
  name: string;
  arguments: string;
  signature?: unknown;
}

/** The first that matches counts, and a reason that none knows is a good end. */
const FINISHES: readonly (readonly [RegExp, Finish])[] = [
  [/malformed|unexpected_tool_call|too_many_tool_calls/i, "malformed"],
  [/length|max_(output_)?tokens|context_window/i, "cut"],
  [/filter|safety|recitation|blocklist|prohibited|spii|refusal|sensitive/i, "filtered"],
  [/error|abort|cancel|timeout|insufficient_system_resource/i, "interrupted"],
];

export function chatReader(maker: string, listener: Listener): Reader {
  const progress: Progress = { stage: "waiting" };
  const state: ChatState = {};
  const calls: OpenCall[] = [];
  let said = "";
  let refusal = "";

  function absorb(json: string): void {
    let chunk: z.infer<typeof chunkSchema>;
    try {
      chunk = chunkSchema.parse(JSON.parse(json));
    } catch {
      throw new BadReply(`it sent something that is not a chat reply: ${json.slice(0, 200)}`);
    }
    const [choice] = chunk.choices ?? [];
    const error = chunk.error ?? choice?.error;
    if (error) throw new BadReply("it reported an error", error);
    if (chunk.object === "error") throw new BadReply("it reported an error", JSON.parse(json));
    progress.id ??= chunk.id ?? undefined;
    progress.model ??= chunk.model ?? undefined;
    progress.usage = openAiUsage(chunk.usage ?? Object(chunk.x_groq).usage) ?? progress.usage;
    if (!choice) return;
    const reasons = [choice.finish_reason, choice.native_finish_reason];
    // OpenRouter reports a malformed call as a plain stop, beside the provider's own reason.
    progress.finish = reasons.find((one) => /malformed/i.test(one ?? "")) ??
      (choice.finish_reason || progress.finish);
    progress.stage = progress.finish ? "finishing" : "begun";
    const part = choice.delta ?? choice.message;
    if (!part) return;
    for (const key of ["reasoning_content", "reasoning"] as const) {
      if (typeof part[key] === "string") state[key] = (state[key] ?? "") + part[key];
    }
    const thought = part.reasoning_content || part.reasoning;
    if (thought) listener.onReasoning(thought);
    for (const detail of part.reasoning_details ?? []) {
      addDetail(state.reasoning_details ??= [], detail);
    }
    if (part.extra_content) state.extra_content = part.extra_content;
    for (const call of part.tool_calls ?? []) addCall(calls, call, !choice.delta);
    const content = Array.isArray(part.content)
      ? part.content.map(({ type, text }) => type === "text" ? text ?? "" : "").join("")
      : part.content;
    refusal += part.refusal ?? "";
    said += content ?? "";
    if (content) listener.onText(content);
  }

  function reply(): ModelReply {
    const ending = refusal ? "refusal" : progress.finish ?? "";
    const finish = FINISHES.find(([pattern]) => pattern.test(ending))?.[1] ?? "finished";
    const kept = keepsCalls(finish) ? calls : [];
    const made = kept.map(({ id, name, arguments: json }, i): ToolCall => ({
      id: /^[\w.:-]{1,40}$/.test(id) ? id : "",
      name,
      arguments: json,
      broken: finish === "cut" && i === kept.length - 1 && !isObject(json)
        ? cutOff(name)
        : undefined,
    }));
    if (kept.some(({ signature }) => signature)) state.calls = kept.map((one) => one.signature);
    const signed: Signed<ChatState> = { maker, api: "chat", state };
    return {
      text: said,
      calls: made,
      finish,
      reason: finish === "finished" ? undefined : refusal || ending,
      usage: progress.usage,
      reasoning: state.reasoning_content || state.reasoning || undefined,
      extra: Object.keys(state).length > 0 ? signed : undefined,
    };
  }

  return { progress, absorb, reply };
}

function addDetail(details: Record<string, unknown>[], detail: Record<string, unknown>): void {
  const last = details.at(-1);
  const key = /^reasoning\.(text|summary)$/.exec(String(detail.type))?.[1];
  if (!key || !last || last.type !== detail.type || last.index !== detail.index) {
    return void details.push(detail);
  }
  const joined = `${last[key] ?? ""}${detail[key] ?? ""}`;
  Object.assign(last, Object.fromEntries(Object.entries(detail).filter(([, value]) => value)), {
    [key]: joined,
  });
}

function addCall(calls: OpenCall[], piece: z.infer<typeof callPiece>, whole: boolean): void {
  const { index, id } = piece;
  const name = piece.function?.name ?? "";
  const given = piece.function?.arguments ?? "";
  const json = typeof given === "string" ? given : JSON.stringify(given);
  const numbered = calls.filter((call) =>
    index == null || call.index == null || call.index === index
  );
  let call = whole
    ? undefined
    : numbered.findLast((call) => id && call.id === id) ?? numbered.at(-1);
  // Some number every call 0, or none at all. A name then starts the next, unless it is a repeat.
  if (call?.name && name) {
    const complete = isObject(call.arguments);
    const otherId = Boolean(id && call.id && id !== call.id);
    const unfinished = call.arguments !== "" && !complete && name === call.name &&
      !json.trimStart().startsWith('{"');
    if (otherId ? !unfinished : complete && (json !== "" || name !== call.name || !id)) {
      call = undefined;
    }
  }
  if (!call && !name && !json && !id) return;
  if (!call) calls.push(call = { index, id: "", name: "", arguments: "" });
  call.id ||= id ?? "";
  if (name !== call.name) call.name += name;
  // Some open with "{}" and then send the arguments after all.
  call.arguments = call.arguments === "{}" && json.trim() ? json : call.arguments + json;
  if (piece.extra_content) call.signature = piece.extra_content;
}
