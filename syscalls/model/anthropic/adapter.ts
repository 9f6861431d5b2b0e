/** Anthropic's Messages API: cache marks, and thinking that goes back as it was signed. */
import type { Anthropic } from "@anthropic-ai/sdk";
import type { AssistantMessage, Message, ToolCall, ToolSchema } from "../../../runtime/mod.ts";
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
import { anthropicReader, type Part } from "./reply.ts";

type Block = Anthropic.ContentBlockParam;

const CACHED = { cache_control: { type: "ephemeral" } } as const;
const BINDING_BETA = { "anthropic-beta": "thinking-binding-controls-2026-08-01" };
/** The models that take a budget for thinking. Later ones take an effort. */
const BUDGETED = /claude-(3|(opus|sonnet|haiku)-4([-.][015])?(-\d{8}|-latest|$))/;
const THINKING_TOKENS = { low: 2048, medium: 8192, high: 24_000 };
const LEAST_THINKING_TOKENS = 1024;
const PROPERTY_NAME = /^[\w.-]{1,64}$/;

export function anthropicAdapter({ profile, stream, maker, shown }: Target): Adapter {
  const { reasoning } = profile;
  const parameters = parametersOf(profile);
  /** The ways to ask for thinking that the endpoint has not refused, best first. */
  const modes = BUDGETED.test(profile.model) ? ["enabled", "adaptive"] : ["adaptive", "enabled"];
  let effort = true;
  let binding = true;
  let caching = true;
  /** Replies whose thinking the endpoint will not take back. */
  const stale = new WeakSet<Message>();
  let hasThought = false;
  let lastSent: { thinking?: object; effort?: string } = {};

  const idOf = (id: string): string => wireId(id, /^[\w-]{1,64}$/);
  const mark = (): object => caching ? CACHED : {};
  const body = bodyEncoder({
    list: "messages",
    systemInHead: true,
    // The cache is searched only 20 blocks back from a mark, so the last request's mark stays.
    recentTurns: 3,
    head: (tools, system) => ({
      tools: tools.length > 0 ? tools.map(wireTool) : undefined,
      system: system?.trim() ? [{ type: "text", text: system, ...mark() }] : undefined,
    }),
    reply: (message) => [{ role: "assistant", content: wireReply(message) }],
    said(messages, recent) {
      const content = messages.map(wireSaid);
      if (recent) Object.assign(content.at(-1)!, mark());
      return [{ role: "user", content }];
    },
  });

  function thoughtIn(message: Message): boolean {
    return message.role === "assistant" && !stale.has(message) &&
      (stateOf<Part[]>(message, maker, "anthropic") ?? []).some(isThinking);
  }

  function wireReply(message: AssistantMessage): Block[] {
    const parts = (stateOf<Part[]>(message, maker, "anthropic") ?? [])
      .filter((part) => !isThinking(part) || !stale.has(message));
    if (!parts.some(({ type }) => type === "text")) {
      const firstCall = parts.findIndex(({ type }) => type === "tool_use");
      parts.splice(firstCall < 0 ? parts.length : firstCall, 0, { type: "text", length: 0 });
    }
    const lengths = parts.flatMap((part) => part.type === "text" ? part.length : []);
    const texts = splitText(message.text, lengths);
    const calls = message.calls.map(wireCall);
    const blocks = parts.flatMap((part): Block[] => {
      if (part.type === "tool_use") return calls.splice(0, 1);
      if (part.type !== "text") return [part];
      const text = texts.shift()!;
      return text.trim() ? [{ type: "text", text }] : [];
    }).concat(calls);
    const last = blocks.at(-1);
    return last && !isThinking(last) ? blocks : [...blocks, { type: "text", text: NO_REPLY }];
  }

  function wireCall({ id, name, arguments: json }: ToolCall): Block {
    const input = isObject(json) ? JSON.parse(json) : {};
    return { type: "tool_use", id: idOf(id), name: wireName(name), input };
  }

  function wireSaid(message: Said): Block {
    if (message.role !== "tool") {
      return { type: "text", text: message.text.trim() ? message.text : NO_TEXT };
    }
    const result = shown(message);
    const text = result.text.trim() ? result.text : NO_TEXT;
    const images = result.images.map(({ mimeType, data }): Anthropic.ImageBlockParam => ({
      type: "image",
      source: { type: "base64", media_type: mimeType as "image/png", data },
    }));
    return {
      type: "tool_result",
      tool_use_id: idOf(message.call),
      content: images.length > 0 ? [{ type: "text", text }, ...images] : text,
      is_error: message.failed && images.length === 0 || undefined,
    };
  }

  function thinkingFor(outputTokens: number): object | undefined {
    const [type] = modes;
    if (!type) return undefined;
    if (reasoning === "none") return { type: "disabled" };
    // A model that thinks unasked needs the field too, for it to say what to do with stale blocks.
    if (!reasoning) return hasThought && binding ? { type: "adaptive" } : undefined;
    if (type === "adaptive") return { type };
    return within(outputTokens, { type, budget_tokens: THINKING_TOKENS[reasoning] });
  }

  function mend(reason: string, messages: readonly Message[]): boolean {
    const bound = Object(lastSent.thinking).block_binding !== undefined;
    if (
      /signature|cannot be modified|different conversation|redacted_thinking.*data/i.test(reason)
    ) {
      const thoughts = messages.filter(thoughtIn);
      if (thoughts.length === 0) return false;
      for (const message of thoughts) stale.add(message);
    } else if (
      bound && (/block_binding|beta/i.test(reason) || !reasoning && /thinking/i.test(reason))
    ) {
      binding = false;
    } else if (lastSent.effort && /effort|output_config/i.test(reason)) effort = false;
    else if (reasoning && lastSent.thinking && /thinking/i.test(reason)) {
      modes.splice(0, reasoning === "none" ? modes.length : 1);
    } else if (caching && /cache_control/.test(reason)) caching = false;
    else return false;
    return true;
  }

  return {
    api: "anthropic",
    encode({ messages, tools, toolChoice }, outputTokens = 0) {
      hasThought ||= !reasoning && messages.some(thoughtIn);
      const thinking = parameters.thinking
        ? within(outputTokens, parameters.thinking)
        : thinkingFor(outputTokens);
      const { type } = Object(thinking);
      // A Skill or a compaction changes what earlier thinking was signed against.
      const binds = binding && ["adaptive", "enabled"].includes(type);
      const dropStale = { block_binding: { prefix_mismatch_behavior: "drop_block" } };
      lastSent = {
        thinking: binds ? { ...dropStale, ...thinking } : thinking,
        effort: effort && type === "adaptive" ? reasoning : undefined,
      };
      const fields = {
        output_config: lastSent.effort && { effort: lastSent.effort },
        ...parameters,
        model: profile.model,
        max_tokens: outputTokens,
        thinking: lastSent.thinking,
        tool_choice: toolChoice && tools.length > 0 ? { type: toolChoice } : parameters.tool_choice,
        stream: stream || undefined,
      };
      return {
        body: body.encode(messages, tools, fields),
        headers: binds ? BINDING_BETA : undefined,
      };
    },
    reader: (listener) => anthropicReader(maker, listener),
    adapt(reason, request) {
      const couldThink = modes.length > 0;
      if (!mend(reason, request.messages)) return false;
      if (couldThink && modes.length === 0) {
        request.onNotice(`${profile.model} does not take reasoning: ${reasoning}.`);
      }
      body.forget();
      return true;
    },
    forget: body.forget,
  };
}

/** Thinking must leave room for an answer under the reply's limit, which a budget may have lowered. */
function within(outputTokens: number, thinking: object): object | undefined {
  const { budget_tokens: wanted } = Object(thinking);
  if (typeof wanted !== "number") return thinking;
  const budget = Math.min(wanted, Math.floor(outputTokens * 0.75));
  return budget < LEAST_THINKING_TOKENS ? undefined : { ...thinking, budget_tokens: budget };
}

function isThinking({ type }: { type: string }): boolean {
  return type === "thinking" || type === "redacted_thinking";
}

/** One property with a name like `$filter` would have every request refused, so those are told in words. */
function wireTool(tool: ToolSchema): Anthropic.Tool {
  const { name, description, parameters } = portableTool(tool);
  const properties = Object.entries(parameters.properties as object);
  const odd = properties.filter(([key]) => !PROPERTY_NAME.test(key));
  if (odd.length === 0) {
    return { name, description, input_schema: { ...parameters, type: "object" } };
  }
  return {
    name,
    description: `${description} It also takes: ${JSON.stringify(Object.fromEntries(odd))}`,
    input_schema: {
      ...parameters,
      type: "object",
      properties: Object.fromEntries(properties.filter(([key]) => PROPERTY_NAME.test(key))),
      additionalProperties: true,
    },
  };
}
