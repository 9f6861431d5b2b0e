/** Reads a reply of the Responses API, whole or as a stream of events. */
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
const pieces = z.array(z.object({ type: text, text, refusal: text })).nullish().catch(undefined);
const itemSchema = z.object({
  type: z.string(),
  id: text,
  status: text,
  phase: text,
  content: pieces,
  summary: pieces,
  encrypted_content: text,
  call_id: text,
  name: text,
  arguments: z.unknown().optional(),
});
const responseSchema = z.object({
  id: text,
  model: text,
  status: text,
  error: z.unknown().optional(),
  incomplete_details: z.object({ reason: text }).nullish(),
  output: z.array(itemSchema).nullish(),
  usage: z.unknown().optional(),
});
const eventSchema = responseSchema.extend({
  type: text,
  response: responseSchema.optional(),
  item: itemSchema.optional(),
  output_index: z.number().nullish(),
  delta: text,
});

type Item = z.infer<typeof itemSchema>;

/** A reply's items in their order. Its text and calls are in the transcript, so these only hold their places. */
export type Part =
  | Pick<Item, "id" | "summary" | "content" | "encrypted_content"> & { readonly type: "reasoning" }
  | Pick<Item, "id" | "phase"> & { readonly type: "message"; readonly length: number }
  | Pick<Item, "id"> & { readonly type: "function_call" };

const ENDS = ["response.completed", "response.incomplete", "response.failed"];
const REASONING = ["response.reasoning_summary_text.delta", "response.reasoning_text.delta"];

export function responsesReader(maker: string, listener: Listener): Reader {
  const progress: Progress = { stage: "waiting" };
  const done = new Map<number, Item>();
  let output: Item[] = [];
  let streamed = "";

  function end(response: z.infer<typeof responseSchema>): void {
    progress.stage = "ended";
    progress.usage = openAiUsage(response.usage);
    progress.finish = response.incomplete_details?.reason ?? response.status ?? "completed";
    if (response.error) throw new BadReply("it reported an error", response.error);
    // A stream encrypts its reasoning twice over, and either form may go back.
    output = (response.output ?? []).map((item, i) =>
      item.type === "reasoning" && done.get(i)?.encrypted_content ? done.get(i)! : item
    );
    const text = streamed ? "" : output.map(textOf).join("");
    if (text) listener.onText(text);
  }

  function absorb(json: string): void {
    let event: z.infer<typeof eventSchema>;
    try {
      event = eventSchema.parse(JSON.parse(json));
    } catch {
      throw new BadReply(`it sent something that is not a Responses reply: ${json.slice(0, 200)}`);
    }
    const { type, response = event, item, delta } = event;
    if (type === "error" || event.error && !event.output) {
      throw new BadReply("it reported an error", event.error ?? JSON.parse(json));
    }
    progress.id ??= response.id ?? undefined;
    progress.model ??= response.model ?? undefined;
    if (event.output || ENDS.includes(type ?? "")) return end(response);
    if (progress.stage === "waiting" && (item || delta)) progress.stage = "begun";
    if (type === "response.output_item.done" && item) {
      done.set(event.output_index ?? done.size, item);
    }
    if (delta && REASONING.includes(type ?? "")) listener.onReasoning(delta);
    if (delta && type === "response.output_text.delta") {
      streamed += delta;
      listener.onText(delta);
    }
  }

  function reply(): ModelReply {
    // Some servers list the items only as they are done, and some only at the end.
    const items = output.length > 0 ? output : [...done.values()];
    const refusal = items.flatMap(({ content }) => content ?? []).map((one) => one.refusal).join(
      "",
    );
    const finish = refusal ? "filtered" : finishOf(progress.finish);
    const kept = items.filter(({ type }) => type !== "function_call" || keepsCalls(finish));
    const calls = kept.filter(({ type }) => type === "function_call").map((item): ToolCall => {
      const given = item.arguments ?? "";
      const json = typeof given === "string" ? given : JSON.stringify(given);
      const cut = item.status === "incomplete" || finish === "cut" && !isObject(json);
      return {
        id: /^[\w.:-]{1,64}$/.test(item.call_id ?? "") ? item.call_id! : "",
        name: item.name ?? "",
        arguments: json,
        broken: cut ? cutOff(item.name ?? "") : undefined,
      };
    });
    const thoughts = items.filter(({ type }) => type === "reasoning")
      .flatMap(({ summary, content }) => summary?.length ? summary : content ?? []);
    const signed: Signed<Part[]> = { maker, api: "responses", state: kept.flatMap(partOf) };
    return {
      text: items.map(textOf).join("") || streamed,
      calls,
      finish,
      reason: finish === "finished" ? undefined : refusal || progress.finish,
      usage: progress.usage,
      reasoning: thoughts.map(({ text }) => text).join("\n\n") || undefined,
      extra: signed,
    };
  }

  return { progress, absorb, reply };
}

function finishOf(status = "completed"): Finish {
  if (status === "completed") return "finished";
  if (status === "content_filter") return "filtered";
  return /^max_|^incomplete$|deadline/.test(status) ? "cut" : "interrupted";
}

function textOf({ type, content }: Item): string {
  return type === "message" ? (content ?? []).map(({ text }) => text ?? "").join("") : "";
}

function partOf(item: Item): Part[] {
  const { type, id, phase, summary, content, encrypted_content } = item;
  if (type === "message") return [{ type, id, phase, length: textOf(item).length }];
  if (type === "function_call") return [{ type, id }];
  return type === "reasoning" ? [{ type, id, summary, content, encrypted_content }] : [];
}
