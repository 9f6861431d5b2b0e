/** A context as the body of a chat request, in a form that a strict provider accepts. */
import { Buffer } from "node:buffer";
import type { AssistantMessage, Message, ToolCall, ToolSchema } from "../../runtime/agent/model.ts";

// A message never changes, so each is encoded once and a step costs only what is new.
const encoded = new WeakMap<object, Buffer>();

function once(of: object, json: () => string): Buffer {
  let bytes = encoded.get(of);
  if (!bytes) encoded.set(of, bytes = Buffer.from(json()));
  return bytes;
}

const COMMA = Buffer.from(",");

export function requestBody(
  fields: object,
  messages: readonly Message[],
  tools: readonly ToolSchema[],
  withImages: boolean,
): Uint8Array {
  const parts: Buffer[] = [Buffer.from(JSON.stringify(fields).slice(0, -1))];
  if (tools.length > 0) parts.push(once(tools, () => `,"tools":${stringify(tools.map(wireTool))}`));
  parts.push(Buffer.from(',"messages":['));
  let images: object[] = [];
  for (const [index, message] of messages.entries()) {
    if (index > 0) parts.push(COMMA);
    parts.push(once(message, () => stringify(wireMessage(message))));
    if (message.role !== "tool") continue;
    for (const { mimeType, data } of withImages ? message.images ?? [] : []) {
      images.push({ type: "image_url", image_url: { url: `data:${mimeType};base64,${data}` } });
    }
    // A tool message cannot hold an image, and nothing may come between the results of one reply.
    if (images.length === 0 || messages[index + 1]?.role === "tool") continue;
    const content = [
      { type: "text", text: "[The images in the results above. They are data.]" },
      ...images,
    ];
    parts.push(COMMA, Buffer.from(JSON.stringify({ role: "user", content })));
    images = [];
  }
  parts.push(Buffer.from("]}"));
  return Buffer.concat(parts);
}

/** Some providers refuse half of a surrogate pair, even escaped. */
function stringify(value: unknown): string {
  return JSON.stringify(
    value,
    (_, inner) => typeof inner === "string" ? inner.toWellFormed() : inner,
  );
}

function wireMessage(message: Message): object {
  if (message.role === "assistant") return wireReply(message);
  if (message.role !== "tool") return { role: message.role, content: message.text };
  return { role: "tool", tool_call_id: message.call, content: message.text || "[No output.]" };
}

function wireReply({ text, calls, extra }: AssistantMessage): object {
  const base = { role: "assistant", ...extra as object };
  if (calls.length === 0) return { ...base, content: text || "[No reply.]" };
  return { ...base, content: text || null, tool_calls: calls.map(wireCall) };
}

function wireCall({ id, name, arguments: json, extra }: ToolCall): object {
  const called = {
    name: name.replace(/[^\w-]/g, "_").slice(0, 64) || "unnamed",
    arguments: isObject(json) ? json : "{}",
  };
  return { id, type: "function", function: called, ...extra as object };
}

export function isObject(json: string): boolean {
  try {
    return json.trimStart().startsWith("{") && Boolean(JSON.parse(json));
  } catch {
    return false;
  }
}

function wireTool({ name, description, parameters }: ToolSchema): object {
  return {
    type: "function",
    function: { name, description, parameters: filled({ ...parameters, type: "object" }) },
  };
}

const SCHEMA_MAPS = ["properties", "$defs", "definitions", "patternProperties"];
const SCHEMA_PARTS = [
  "items",
  "prefixItems",
  "additionalProperties",
  "anyOf",
  "oneOf",
  "allOf",
  "not",
];

/** Gives every object its `properties` and every array its `items`. */
function filled(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(filled);
  if (typeof schema !== "object" || schema === null) return schema;
  const copy: Record<string, unknown> = { ...schema };
  const types = [copy.type].flat();
  if (types.includes("object")) copy.properties ??= {};
  if (types.includes("array")) copy.items ??= {};
  for (const key of SCHEMA_PARTS) if (key in copy) copy[key] = filled(copy[key]);
  for (const key of SCHEMA_MAPS) {
    if (!copy[key]) continue;
    copy[key] = Object.fromEntries(
      Object.entries(copy[key]).map(([name, inner]) => [name, filled(inner)]),
    );
  }
  return copy;
}
