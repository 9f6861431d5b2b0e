/** Reads a chat reply, whole or in pieces, however its provider numbers, splits and ends it. */
import { z } from "zod";
import type { ModelReply, ToolCall } from "../../runtime/mod.ts";
import { isObject } from "./wire.ts";

const text = z.string().nullish().catch(undefined);
const tokens = z.number().nonnegative().nullish().catch(undefined);
const usage = z.object({
  prompt_tokens: tokens,
  completion_tokens: tokens,
  total_tokens: tokens,
  prompt_tokens_details: z.object({ cached_tokens: tokens }).nullish().catch(undefined),
}).nullish().catch(undefined);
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
  usage,
  x_groq: z.object({ usage }).nullish().catch(undefined),
  error: z.unknown().optional(),
  choices: z.array(
    z.object({ delta: piece, message: piece, finish_reason: text, error: z.unknown().optional() }),
  ).nullish(),
});

/** The provider reported an error inside a reply, or sent something that is not one. */
export class BadReply extends Error {
  readonly body: unknown;
  constructor(message: string, body?: unknown) {
    super(message);
    this.body = body;
  }
}

interface OpenCall {
  index?: number | null;
  id: string;
  name: string;
  arguments: string;
  extra?: unknown;
}

export interface Assembly {
  id?: string;
  text: string;
  finish?: string;
  /** Whether any piece had a choice in it. */
  answered: boolean;
  usage?: ModelReply["usage"];
  readonly calls: OpenCall[];
  readonly reasoning: { reasoning_content?: string; reasoning?: string };
  readonly state: { reasoning_details?: Record<string, unknown>[]; extra_content?: unknown };
}

export function newAssembly(): Assembly {
  return { text: "", answered: false, calls: [], reasoning: {}, state: {} };
}

/** Adds one JSON document to a reply, and returns the text that it brought. */
export function absorb(reply: Assembly, json: string): string {
  let chunk: z.infer<typeof chunkSchema>;
  try {
    chunk = chunkSchema.parse(JSON.parse(json));
  } catch {
    throw new BadReply(`it sent something that is not a chat reply: ${json.slice(0, 200)}`);
  }
  const [choice] = chunk.choices ?? [];
  const error = chunk.error ?? choice?.error;
  if (error) throw new BadReply("it reported an error", error);
  reply.id ??= chunk.id ?? undefined;
  const used = chunk.usage ?? chunk.x_groq?.usage;
  if (used?.prompt_tokens || used?.total_tokens) {
    const input = used.prompt_tokens ?? 0;
    // Some count reasoning in the total only.
    const output = Math.max(used.completion_tokens ?? 0, (used.total_tokens ?? 0) - input);
    reply.usage = { input, output, cached: used.prompt_tokens_details?.cached_tokens ?? undefined };
  }
  if (!choice) return "";
  reply.answered = true;
  reply.finish = choice.finish_reason || reply.finish;
  const part = choice.delta ?? choice.message;
  if (!part) return "";
  for (const key of ["reasoning_content", "reasoning"] as const) {
    if (typeof part[key] === "string") {
      reply.reasoning[key] = (reply.reasoning[key] ?? "") + part[key];
    }
  }
  for (const detail of part.reasoning_details ?? []) {
    addDetail(reply.state.reasoning_details ??= [], detail);
  }
  if (part.extra_content) reply.state.extra_content = part.extra_content;
  for (const call of part.tool_calls ?? []) addCall(reply.calls, call, !choice.delta);
  const content = Array.isArray(part.content)
    ? part.content.map(({ type, text }) => type === "text" ? text ?? "" : "").join("")
    : part.content;
  const added = content || part.refusal || "";
  reply.text += added;
  return added;
}

function addDetail(details: Record<string, unknown>[], detail: Record<string, unknown>): void {
  const last = details.at(-1);
  const key = detail.type === "reasoning.text"
    ? "text"
    : detail.type === "reasoning.summary"
    ? "summary"
    : undefined;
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
  if (piece.extra_content) call.extra = { extra_content: piece.extra_content };
}

export function finishReply(reply: Assembly): ModelReply {
  const truncated = reply.finish === "length" || reply.finish === "content_filter";
  const calls = reply.calls.map(({ id, name, arguments: json, extra }, i): ToolCall => {
    const cut = truncated && i === reply.calls.length - 1 && !isObject(json);
    const broken = cut
      ? `${name} was not run: your reply was cut off in its arguments. Make a smaller call.`
      : undefined;
    return { id: /^[\w.:-]{1,40}$/.test(id) ? id : "", name, arguments: json, extra, broken };
  });
  // Reasoning must come back with the calls that it led to, and some refuse it anywhere else.
  const extra = { ...calls.length > 0 && reply.reasoning, ...reply.state };
  return {
    text: reply.text,
    calls,
    finish: truncated ? "cut" : "finished",
    usage: reply.usage,
    extra: Object.keys(extra).length ? extra : undefined,
  };
}
