/** OpenAI's Responses API, with nothing stored there: reasoning comes back encrypted, and is sent again. */
import {
  type AssistantMessage,
  type Message,
  type ModelRequest,
  sha256,
  type ToolCall,
} from "../../../runtime/mod.ts";
import {
  type Adapter,
  isObject,
  NO_REPLY,
  NO_TEXT,
  parametersOf,
  splitText,
  stateOf,
  type Target,
  wireId,
  wireName,
} from "../adapter.ts";
import { bodyEncoder, type Said } from "../body.ts";
import { portableTool } from "../schema.ts";
import { type Part, responsesReader } from "./reply.ts";

/** The API refuses a lower limit. */
const LEAST_OUTPUT_TOKENS = 16;

export function responsesAdapter({ profile, stream, maker, shown }: Target): Adapter {
  // A profile that was written for Chat Completions has its effort among the parameters.
  const { reasoning_effort, ...parameters } = parametersOf(profile);
  let effort = profile.reasoning ?? reasoning_effort;
  const asks = { summary: true, encrypted: true, cacheKey: true };
  /** Replies whose reasoning the endpoint will not take back. */
  const stale = new WeakSet<Message>();

  const idOf = (id: string): string => wireId(id, /^[\w-]{1,64}$/);
  const body = bodyEncoder({
    list: "input",
    systemInHead: true,
    recentTurns: 0,
    head: (tools, instructions) => ({
      instructions,
      // A strict schema would make every argument required.
      tools: tools.length > 0
        ? tools.map((tool) => ({ type: "function", ...portableTool(tool), strict: false }))
        : undefined,
    }),
    reply: wireReply,
    said: (messages) => messages.map(wireSaid),
  });

  function partsOf(message: Message): Part[] {
    return message.role === "assistant" && stateOf<Part[]>(message, maker, "responses") || [];
  }

  function wireReply(message: AssistantMessage): object[] {
    const all = partsOf(message);
    // Reasoning goes back whole, and only before the item that it led to.
    const last = all.findLastIndex((part) =>
      part.type === "function_call" || part.type === "message" && part.length > 0
    );
    const parts = all.filter((part, i) =>
      part.type !== "reasoning" ||
      i < last && !stale.has(message) && (part.encrypted_content || part.content?.length)
    );
    // An item's id ties it to the reasoning before it, so it goes only with that.
    const tied = parts.some((part) => part.type === "reasoning" && part.encrypted_content);
    if (!parts.some(({ type }) => type === "message")) {
      parts.unshift({ type: "message", length: 0 });
    }
    const lengths = parts.flatMap((part) => part.type === "message" ? part.length : []);
    const texts = splitText(message.text || (message.calls.length ? "" : NO_REPLY), lengths);
    const calls = [...message.calls];
    const items = parts.flatMap((part): object[] => {
      const id = tied && part.id || undefined;
      if (part.type === "function_call") return calls.splice(0, 1).map((one) => wireCall(one, id));
      if (part.type === "message") return wireText(texts.shift()!, id, part.phase ?? undefined);
      return [{
        type: "reasoning",
        id: part.id ?? undefined,
        summary: part.summary ?? [],
        content: part.content?.length ? part.content : undefined,
        encrypted_content: part.encrypted_content ?? undefined,
      }];
    });
    return [...items, ...calls.map((call) => wireCall(call))];
  }

  function wireText(text: string, id?: string, phase?: string): object[] {
    if (!text) return [];
    const message = { type: "message", role: "assistant", phase };
    if (!id) return [{ ...message, content: text }];
    const content = [{ type: "output_text", text, annotations: [] }];
    return [{ ...message, id, status: "completed", content }];
  }

  function wireCall(call: ToolCall, id?: string): object {
    return {
      type: "function_call",
      id,
      call_id: idOf(call.id),
      name: wireName(call.name),
      arguments: isObject(call.arguments) ? call.arguments : "{}",
    };
  }

  function wireSaid(message: Said): object {
    if (message.role !== "tool") return { role: message.role, content: message.text || NO_TEXT };
    const { text, images } = shown(message);
    const pictures = images.map(({ mimeType, data }) => ({
      type: "input_image",
      image_url: `data:${mimeType};base64,${data}`,
      detail: "auto",
    }));
    return {
      type: "function_call_output",
      call_id: idOf(message.call),
      output: pictures.length > 0 ? [{ type: "input_text", text }, ...pictures] : text,
    };
  }

  function mend(reason: string, request: ModelRequest): boolean {
    if (asks.encrypted && /^include |encrypted.content.{0,8} not supported/i.test(reason)) {
      asks.encrypted = false;
    } else if (asks.cacheKey && /prompt_cache_key/.test(reason)) asks.cacheKey = false;
    else if (asks.summary && effort && /reasoning.summar/i.test(reason)) asks.summary = false;
    else if (effort && /reasoning\.effort|parameter: .reasoning/i.test(reason)) {
      request.onNotice(`${profile.model} does not take reasoning: ${effort}.`);
      effort = effort === "none" ? "low" : undefined;
    } else if (/encrypted.content|\brs_|type .reasoning/i.test(reason)) {
      const thoughts = request.messages.filter((message) =>
        !stale.has(message) && partsOf(message).some(({ type }) => type === "reasoning")
      );
      for (const message of thoughts) stale.add(message);
      body.forget();
      return thoughts.length > 0;
    } else return false;
    return true;
  }

  return {
    api: "responses",
    encode({ messages, tools, toolChoice, cacheKey }, outputTokens) {
      const summary = asks.summary && effort !== "none" ? "auto" : undefined;
      const fields = {
        reasoning: effort ? { effort, summary } : undefined,
        include: asks.encrypted ? ["reasoning.encrypted_content"] : undefined,
        prompt_cache_key: asks.cacheKey ? sha256(cacheKey).slice(0, 32) : undefined,
        ...parameters,
        model: profile.model,
        store: false,
        max_output_tokens: outputTokens && Math.max(LEAST_OUTPUT_TOKENS, outputTokens),
        tool_choice: toolChoice && tools.length > 0 ? toolChoice : parameters.tool_choice,
        stream: stream || undefined,
      };
      return { body: body.encode(messages, tools, fields) };
    },
    reader: (listener) => responsesReader(maker, listener),
    adapt: mend,
    forget: body.forget,
  };
}
