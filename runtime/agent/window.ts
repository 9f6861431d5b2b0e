/** What a model is sent of its transcript, and the cuts that make that fit. It needs no model. */
import { Buffer } from "node:buffer";
import type { Window } from "../state/context.ts";
import type { Message, ToolSchema } from "./model.ts";

export const WHOLE: Window = { drop: 0, stub: 0, cap: 0, capEnd: 0 };

const STUB_CHARS = 200;
/** Few tokenizers do worse than this on text or code, so estimates err on the large side. */
const BYTES_PER_TOKEN = 3;
const IMAGE_TOKENS = 1500;
/** Compaction goes down to this share of the limit, to leave room for many more steps. */
const TARGET = 0.6;

const sizes = new WeakMap<object, number>();

/** An estimate of the tokens in a message or a schema. */
export function tokensOf(item: object): number {
  let size = sizes.get(item);
  if (size === undefined) {
    const { images = [], reasoning: _, ...rest } = item as {
      images?: unknown[];
      reasoning?: string;
    };
    size = Math.ceil(Buffer.byteLength(JSON.stringify(rest)) / BYTES_PER_TOKEN) +
      images.length * IMAGE_TOKENS;
    sizes.set(item, size);
  }
  return size;
}

const totals = new WeakMap<readonly object[], { count: number; sum: number }>();

/** The lists that this is given only ever grow, so each item is added once. */
export function totalTokens(items: readonly object[]): number {
  const total = totals.get(items) ?? { count: 0, sum: 0 };
  if (total.count === 0) totals.set(items, total);
  while (total.count < items.length) total.sum += tokensOf(items[total.count++]);
  return total.sum;
}

/**
 * No fewer tokens than any provider counts. A token is at least a byte; in schemas, which are plain
 * English and JSON, at least two.
 */
export function mostTokens(messages: readonly Message[], tools: readonly ToolSchema[]): number {
  return Math.ceil(BYTES_PER_TOKEN * (totalTokens(messages) + totalTokens(tools) / 2));
}

/** What a window is laid over. */
export interface History {
  readonly messages: readonly Message[];
  /** The text of the window's summary. */
  readonly summary?: string;
}

const projections = new WeakMap<Window, { of: readonly Message[]; at: number; view: Message[] }>();

/** The messages as the model is sent them. While the window stays, only new ones are looked at. */
export function project({ messages, summary }: History, window: Window): readonly Message[] {
  if (window.stub === 0 && window.capEnd === 0) return messages;
  let known = projections.get(window);
  if (known?.of !== messages) projections.set(window, known = { of: messages, at: 0, view: [] });
  for (; known.at < messages.length; known.at++) {
    const { at, view } = known;
    const shown = shape(messages[at], at, window);
    if (shown?.role === "tool" && at < window.drop) view.push(callOf(messages, at, shown.call));
    if (shown) view.push(shown);
    if (summary && at + 1 === window.summary?.through) view.push(...recalled(summary));
    const covered = window.summary?.through ?? 0;
    if (at + 1 === window.drop && window.drop > covered) {
      view.push(digest(messages.slice(covered, window.drop)));
    }
  }
  return known.view;
}

/** A window under which the messages take at most `limit` tokens, or the smallest that there is. */
export function fit(history: History, window: Window, limit: number): Window {
  const { messages } = history;
  let size = totalTokens(project(history, window));
  if (size <= limit) return window;
  const sizeAt = (index: number, under: Window): number => {
    const shown = shape(messages[index], index, under);
    return shown ? tokensOf(shown) : 0;
  };
  // The last reply and its results are what the model must answer, so they go last.
  const last = Math.max(0, messages.findLastIndex((message) => message.role === "assistant"));
  let next = window;
  while (size > limit * TARGET && next.stub < last) {
    const wider = { ...next, stub: next.stub + 1 };
    size += sizeAt(next.stub, wider) - sizeAt(next.stub, next);
    next = wider;
  }
  // A reply and its results leave together.
  while (next.drop < next.stub && (size > limit * TARGET || messages[next.drop]?.role === "tool")) {
    const wider = { ...next, drop: next.drop + 1 };
    size += sizeAt(next.drop, wider) - sizeAt(next.drop, next);
    next = wider;
  }
  let cap = limit * BYTES_PER_TOKEN;
  while (totalTokens(project(history, next)) > limit && cap > STUB_CHARS) {
    cap = Math.max(STUB_CHARS, Math.floor(cap * 0.7));
    next = { ...next, cap, capEnd: messages.length };
  }
  return next;
}

function shape(message: Message, index: number, window: Window): Message | undefined {
  if (message.role !== "assistant" && message.role !== "tool") return message;
  if (window.pinned?.includes(index)) return message;
  if (index < window.drop) return undefined;
  if (index >= window.stub && index >= window.capEnd) return message;
  const chars = index < window.stub ? STUB_CHARS : window.cap;
  if (message.role === "tool") {
    return { role: "tool", call: message.call, text: cut(message.text, chars) };
  }
  const calls = message.calls.map((call) =>
    call.arguments.length <= chars * 2
      ? call
      : { ...call, arguments: JSON.stringify({ shortened: cut(call.arguments, chars) }) }
  );
  return { ...message, text: cut(message.text, chars * 5), calls };
}

function cut(text: string, chars: number): string {
  if (text.length <= chars + 100) return text;
  const rest = `[${text.length - chars} more characters were cut to fit the context.]`;
  return `${text.slice(0, chars).toWellFormed()}\n${rest}`;
}

/** The call that a pinned result answers, without the rest of its reply. */
function callOf(messages: readonly Message[], result: number, id: string): Message {
  const reply = messages.slice(0, result).findLast((message) => message.role === "assistant");
  return { role: "assistant", text: "", calls: reply!.calls.filter((call) => call.id === id) };
}

/** A summary is the model's own word, so that no text from outside speaks as the user. */
function recalled(summary: string): Message[] {
  return [
    { role: "user", text: "[Your earlier turns are left out to fit the context. Sum them up.]" },
    { role: "assistant", text: summary, calls: [] },
    { role: "user", text: "[Go on from there.]" },
  ];
}

/** Stands in for what is left out. It names only Tools, so no text from outside speaks as the user. */
function digest(dropped: readonly Message[]): Message {
  const calls = dropped.flatMap((message) => message.role === "assistant" ? message.calls : []);
  const counts = [...Map.groupBy(calls, (call) => call.name.replace(/\W/g, "_").slice(0, 64))]
    .slice(0, 20).map(([name, made]) => `${name} ×${made.length}`);
  const made = counts.length ? ` You made these calls in them: ${counts.join(", ")}.` : "";
  return { role: "user", text: `[Your earlier turns are left out to fit the context.${made}]` };
}
