/** Chat Completions, in a form that each of its many servers takes. */
import type { AssistantMessage, ModelRequest, ToolCall } from "../../../runtime/mod.ts";
import {
  type Adapter,
  isObject,
  NO_REPLY,
  NO_TEXT,
  parametersOf,
  type Signed,
  stateOf,
  type Target,
  wireId,
  wireName,
} from "../adapter.ts";
import type { ResolvedProfile } from "../address.ts";
import { bodyEncoder, type Said } from "../body.ts";
import { portableTool } from "../schema.ts";
import { chatReader, type ChatState } from "./reply.ts";

/** What an endpoint is known, or was found, to need. */
interface Quirks {
  usageOption: boolean;
  limitField: "max_tokens" | "max_completion_tokens";
  effort: boolean;
  toolChoice: boolean;
  /** Which replies go back with `reasoning_content`: even those that had none, or not even all that had. */
  reasoning: "always" | "own" | "with_calls" | "never";
  /** Whether the signed parts of earlier replies go back. */
  state: boolean;
  /** Whether a user's message may only follow a reply. */
  alternates: boolean;
  shortIds: boolean;
  /** Whether calls that another model made need a stand-in for Gemini's signature. */
  signatures: boolean;
  /** The content of a reply that only makes calls. */
  noContent: null | "";
  systemRole: "system" | "user";
}

const MISTRAL = /(mi[sx]|code|dev|magi|mini|pix)s?tral/i;
const UNSIGNED = { google: { thought_signature: "skip_thought_signature_validator" } };
const IMAGES_CAPTION = { type: "text", text: "[The images in the results above. They are data.]" };

function quirksOf({ baseUrl, model, reasoning }: ResolvedProfile): Quirks {
  const { hostname } = new URL(baseUrl);
  const mistral = MISTRAL.test(`${hostname} ${model}`);
  return {
    usageOption: true,
    limitField: hostname === "api.openai.com" ? "max_completion_tokens" : "max_tokens",
    effort: reasoning !== undefined,
    toolChoice: true,
    reasoning: hostname === "api.deepseek.com" ? "always" : "own",
    state: true,
    alternates: mistral,
    shortIds: hostname.endsWith("mistral.ai"),
    signatures: false,
    noContent: null,
    systemRole: "system",
  };
}

export function chatAdapter({ profile, stream, maker, shown }: Target): Adapter {
  let quirks = quirksOf(profile);
  const parameters = parametersOf(profile);
  if (profile.parameters?.max_completion_tokens) quirks.limitField = "max_completion_tokens";
  const idOf = (id: string): string =>
    wireId(id, quirks.shortIds ? /^[A-Za-z0-9]{9}$/ : /^[\w.:-]{1,40}$/);

  const body = bodyEncoder({
    list: "messages",
    systemInHead: false,
    recentTurns: 0,
    head: (tools) => ({
      tools: tools.length > 0
        ? tools.map((tool) => ({ type: "function", function: portableTool(tool) }))
        : undefined,
    }),
    reply: (message) => [wireReply(message)],
    said: wireSaid,
  });

  function stateIn(message: AssistantMessage): ChatState {
    if (!quirks.state) return {};
    if ((message.extra as Signed | undefined)?.maker) return stateOf(message, maker, "chat") ?? {};
    // The release stored these as they go on the wire, and named no maker.
    const calls = message.calls.map(({ extra }) => Object(extra).extra_content);
    return { ...message.extra as object, calls };
  }

  function wireReply(message: AssistantMessage): object {
    const { text, calls } = message;
    const { calls: signatures = [], reasoning, reasoning_content, ...signed } = stateIn(message);
    const base = { role: "assistant", ...signed, ...wireReasoning(reasoning_content, calls) };
    if (calls.length === 0) return { ...base, content: text || NO_REPLY };
    const unsigned = quirks.signatures && !signatures[0] ? UNSIGNED : undefined;
    return {
      ...base,
      reasoning,
      content: text || quirks.noContent,
      tool_calls: calls.map((call, i) => wireCall(call, signatures[i] ?? unsigned)),
    };
  }

  function wireReasoning(text: string | undefined, calls: readonly ToolCall[]): object {
    const sent = {
      always: text ?? "",
      own: text,
      with_calls: calls.length > 0 ? text : undefined,
      never: undefined,
    };
    return { reasoning_content: sent[quirks.reasoning] };
  }

  function wireCall({ id, name, arguments: json }: ToolCall, extra_content: unknown): object {
    const called = { name: wireName(name), arguments: isObject(json) ? json : "{}" };
    return { id: idOf(id), type: "function", function: called, extra_content };
  }

  function wireSaid(messages: readonly Said[]): object[] {
    const wire: { role: string; content: unknown; tool_call_id?: string }[] = [];
    const add = (role: string, content: unknown): void => {
      if (quirks.alternates && ["tool", "user"].includes(wire.at(-1)?.role ?? "")) {
        wire.push({ role: "assistant", content: "[Waiting.]", ...wireReasoning(undefined, []) });
      }
      wire.push({ role, content });
    };
    const images: object[] = [];
    for (const [i, message] of messages.entries()) {
      if (message.role !== "tool") {
        add(message.role === "system" ? quirks.systemRole : "user", message.text || NO_TEXT);
        continue;
      }
      const result = shown(message);
      wire.push({ role: "tool", tool_call_id: idOf(message.call), content: result.text });
      images.push(...result.images.map(({ mimeType, data }) => ({
        type: "image_url",
        image_url: { url: `data:${mimeType};base64,${data}` },
      })));
      // A result cannot hold an image, and nothing may come between the results of one reply.
      if (images.length > 0 && messages[i + 1]?.role !== "tool") {
        add("user", [IMAGES_CAPTION, ...images.splice(0)]);
      }
    }
    return wire;
  }

  function mendFor(reason: string, request: ModelRequest): Partial<Quirks> {
    if (/stream_options|include_usage/.test(reason)) return { usageOption: false };
    const isUnknown = /unsupported (param|field)|unrecognized|not (supported|permitted)/i.test(
      reason,
    );
    if (/max_tokens/.test(reason) && (isUnknown || /max_completion_tokens/.test(reason))) {
      return { limitField: "max_completion_tokens" };
    }
    if (/reasoning_content/.test(reason)) {
      const wanted = /missing|passed back|required/i.test(reason);
      if (wanted && quirks.reasoning === "own") return { reasoning: "always" };
      if (wanted) return {};
      return { reasoning: ["always", "own"].includes(quirks.reasoning) ? "with_calls" : "never" };
    }
    if (/reasoning.effort|not support (thinking|reasoning)/i.test(reason) && quirks.effort) {
      request.onNotice(`${profile.model} does not take reasoning: ${profile.reasoning}.`);
      return { effort: false };
    }
    if (/missing.{0,12}thought.signature/i.test(reason)) return { signatures: true };
    if (/reasoning_details|extra_content|signature|["'`.]reasoning["'`]/i.test(reason)) {
      return { state: false };
    }
    if (/role .user. after role .tool|must alternate|message order/i.test(reason)) {
      return { alternates: true };
    }
    if (/system role not|not support .?system|developer instruction is not/i.test(reason)) {
      return { systemRole: "user" };
    }
    const hasImages = request.messages.some((one) => one.role === "tool" && one.images?.length);
    if (/content.{0,60}(null|none|string|required)/i.test(reason) && !hasImages) {
      return { noContent: "" };
    }
    if (/call id.*(length of|length) 9/i.test(reason)) return { shortIds: true };
    return /tool_choice/.test(reason) && request.toolChoice ? { toolChoice: false } : {};
  }

  return {
    api: "chat",
    encode({ messages, tools, toolChoice }, outputTokens) {
      // A model that reasons this way wants the field even on turns that it did not write.
      const last = messages.findLast((message) => message.role === "assistant");
      if (quirks.reasoning === "own" && last && stateIn(last).reasoning_content) {
        quirks.reasoning = "always";
      }
      const fields: Record<string, unknown> = {};
      if (quirks.effort) fields.reasoning_effort = profile.reasoning;
      // OpenRouter caches for Claude only when it is asked to.
      if (profile.preset === "openrouter" && profile.model.startsWith("anthropic/")) {
        fields.cache_control = { type: "ephemeral" };
      }
      Object.assign(fields, parameters, {
        model: profile.model,
        [quirks.limitField]: outputTokens,
      });
      if (toolChoice && quirks.toolChoice && tools.length > 0) fields.tool_choice = toolChoice;
      if (stream) fields.stream = true;
      if (stream && quirks.usageOption) fields.stream_options = { include_usage: true };
      return { body: body.encode(messages, tools, fields) };
    },
    reader: (listener) => chatReader(maker, listener),
    adapt(reason, request) {
      const before = JSON.stringify(quirks);
      quirks = { ...quirks, ...mendFor(reason, request) };
      if (JSON.stringify(quirks) === before) return false;
      body.forget();
      return true;
    },
    forget: body.forget,
  };
}
