/** Reads a reply of the Messages API, whole or as a stream of events. */
import { z } from "zod";
import type { Finish, ModelReply, ToolCall } from "../../../runtime/mod.ts";
import {
  BadReply,
  cutOff,
  keepsCalls,
  type Listener,
  type Progress,
  type Reader,
  type Signed,
} from "../adapter.ts";
import { anthropicUsage } from "../usage.ts";

const text = z.string().nullish();
const blockSchema = z.object({
  type: z.string(),
  text,
  thinking: text,
  signature: text,
  data: text,
  id: text,
  name: text,
  input: z.unknown().optional(),
});
const ending = {
  stop_reason: text,
  stop_details: z.object({ explanation: text }).nullish().catch(undefined),
};
const messageSchema = z.object({
  ...ending,
  id: text,
  model: text,
  content: z.array(blockSchema).nullish(),
  usage: z.unknown().optional(),
});
const eventSchema = messageSchema.extend({
  type: text,
  error: z.unknown().optional(),
  message: messageSchema.nullish().catch(undefined),
  index: z.number().optional(),
  content_block: blockSchema.optional(),
  delta: z.object({ ...ending, text, thinking: text, signature: text, partial_json: text })
    .optional(),
});

type Block = z.infer<typeof blockSchema> & { json?: string };

/** A reply's blocks in their order. Its text and calls are in the transcript, so these only hold their places. */
export type Part =
  | { readonly type: "thinking"; readonly thinking: string; readonly signature: string }
  | { readonly type: "redacted_thinking"; readonly data: string }
  | { readonly type: "text"; readonly length: number }
  | { readonly type: "tool_use" };

const FINISHES = new Map<string, Finish>([
  ["max_tokens", "cut"],
  ["model_context_window_exceeded", "cut"],
  ["refusal", "filtered"],
  ["schema_enforcement_failed", "malformed"],
  ["pause_turn", "interrupted"],
]);

export function anthropicReader(maker: string, listener: Listener): Reader {
  const progress: Progress = { stage: "waiting" };
  const blocks = new Map<number, Block>();
  let explanation: string | undefined;

  function begin(index: number, block: Block): void {
    blocks.set(index, block);
    if (block.type === "text" && block.text) listener.onText(block.text);
    if (block.thinking) listener.onReasoning(block.thinking);
  }

  function takeMessage(message: z.infer<typeof messageSchema>): void {
    progress.id ??= message.id ?? undefined;
    progress.model ??= message.model ?? undefined;
    progress.usage = anthropicUsage(message.usage, progress.usage);
    progress.finish = message.stop_reason ?? progress.finish;
    progress.stage = progress.finish ? "finishing" : "begun";
    explanation ??= message.stop_details?.explanation ?? undefined;
    message.content?.forEach((block, index) => begin(index, block));
  }

  function absorb(json: string): void {
    let event: z.infer<typeof eventSchema>;
    try {
      event = eventSchema.parse(JSON.parse(json));
    } catch {
      throw new BadReply(`it sent something that is not a Messages reply: ${json.slice(0, 200)}`);
    }
    if (event.error) throw new BadReply("it reported an error", event.error);
    const { type, index = 0, delta = {} } = event;
    if (event.content) takeMessage(event);
    else if (type === "message_start") takeMessage(event.message ?? {});
    else if (type === "message_delta") takeMessage({ ...delta, usage: event.usage });
    else if (type === "message_stop") progress.stage = "ended";
    else if (event.content_block) begin(index, event.content_block);
    else if (type === "content_block_delta") {
      const block = blocks.get(index);
      if (!block) throw new BadReply("it continued a block that it had not begun");
      for (const key of ["text", "thinking", "signature"] as const) {
        if (delta[key]) block[key] = (block[key] ?? "") + delta[key];
      }
      if (delta.partial_json) block.json = (block.json ?? "") + delta.partial_json;
      if (delta.text) listener.onText(delta.text);
      if (delta.thinking) listener.onReasoning(delta.thinking);
    }
  }

  function reply(): ModelReply {
    const finish = FINISHES.get(progress.finish ?? "") ?? "finished";
    const all = [...blocks.values()];
    const kept = all.filter(({ type, signature }) => {
      if (type === "tool_use") return keepsCalls(finish);
      // Thinking that was cut short has no signature, and would be refused.
      return type !== "thinking" || signature || finish === "finished";
    });
    const calls = kept.filter(({ type }) => type === "tool_use").map((block): ToolCall => ({
      id: /^[\w-]{1,64}$/.test(block.id ?? "") ? block.id! : "",
      name: block.name ?? "",
      arguments: block.json ?? JSON.stringify(block.input ?? {}),
      // A whole reply closes the arguments that were cut, so they parse.
      broken: finish === "cut" && block === all.at(-1) ? cutOff(block.name ?? "") : undefined,
    }));
    const signed: Signed<Part[]> = { maker, api: "anthropic", state: kept.flatMap(partOf) };
    return {
      text: all.map(({ type, text }) => type === "text" ? text ?? "" : "").join(""),
      calls,
      finish,
      reason: finish === "finished" ? undefined : explanation ?? progress.finish,
      usage: progress.usage,
      reasoning: all.flatMap(({ thinking }) => thinking || []).join("\n\n") || undefined,
      extra: signed,
    };
  }

  return { progress, absorb, reply };
}

function partOf({ type, text, thinking, signature, data }: Block): Part[] {
  if (type === "thinking") return [{ type, thinking: thinking ?? "", signature: signature ?? "" }];
  if (type === "redacted_thinking") return [{ type, data: data ?? "" }];
  if (type === "text") return [{ type, length: text?.length ?? 0 }];
  return type === "tool_use" ? [{ type }] : [];
}
