/** The JSON of a request. Each starts like the last one of its conversation, so only the rest is encoded. */
import { Buffer } from "node:buffer";
import type { AssistantMessage, Message, ToolSchema } from "../../runtime/mod.ts";

export type Said = Exclude<Message, AssistantMessage>;

/** How an API lays a conversation out. A turn is one reply, or all that lies between two. */
export interface Layout {
  /** The field that lists the messages. */
  readonly list: string;
  /** The fields that come before it. */
  head(tools: readonly ToolSchema[], system?: string): object;
  reply(message: AssistantMessage): object[];
  /** `recent` is set for the last `recentTurns` turns. */
  said(messages: readonly Said[], recent: boolean): object[];
  /** Whether the head takes the system prompt, which is then in no turn. */
  readonly systemInHead: boolean;
  readonly recentTurns: number;
}

interface Sent {
  readonly tools: readonly ToolSchema[];
  readonly messages: Message[];
  /** Where the head ends, and then each turn: in the messages, and in the bytes. */
  readonly ends: { readonly message: number; readonly byte: number }[];
  bytes: Buffer;
}

export interface BodyEncoder {
  /** `fields` go last, so they may differ each time. */
  encode(messages: readonly Message[], tools: readonly ToolSchema[], fields: object): Uint8Array;
  forget(): void;
}

export function bodyEncoder(layout: Layout): BodyEncoder {
  let lastSent = new WeakMap<Message, Sent>();

  function begin([first]: readonly Message[], tools: readonly ToolSchema[]): Sent {
    const system = layout.systemInHead && first.role === "system" ? first.text : undefined;
    const head = stringify({ ...layout.head(tools, system), [layout.list]: [] }).slice(0, -2);
    const bytes = Buffer.from(head);
    const end = { message: system === undefined ? 0 : 1, byte: bytes.length };
    const sent = { tools, messages: [], ends: [end], bytes };
    lastSent.set(first, sent);
    return sent;
  }

  function encode(
    messages: readonly Message[],
    tools: readonly ToolSchema[],
    fields: object,
  ): Uint8Array {
    const known = lastSent.get(messages[0]);
    const sent = known?.tools === tools ? known : begin(messages, tools);
    const { ends } = sent;
    let same = 0;
    while (same < messages.length && messages[same] === sent.messages[same]) same++;
    sent.messages.length = same;
    for (let i = same; i < messages.length; i++) sent.messages.push(messages[i]);
    const isBoundary = (at: number): boolean =>
      [messages[at - 1].role, messages[at]?.role ?? "assistant"].includes("assistant");
    while (ends.length > 1 && (ends.at(-1)!.message > same || !isBoundary(ends.at(-1)!.message))) {
      ends.pop();
    }
    ends.length = Math.max(1, ends.length - layout.recentTurns);
    const turns = turnsOf(messages.slice(ends.at(-1)!.message));
    for (const [i, turn] of turns.entries()) {
      const items = turn[0].role === "assistant"
        ? layout.reply(turn[0])
        : layout.said(turn as Said[], turns.length - i <= layout.recentTurns);
      const text = (ends.length > 1 ? "," : "") + items.map(stringify).join();
      ends.push({ message: ends.at(-1)!.message + turn.length, byte: extend(sent, text) });
    }
    const end = extend(sent, `],${JSON.stringify(fields).slice(1)}`);
    return sent.bytes.subarray(0, end);
  }

  return { encode, forget: () => lastSent = new WeakMap() };
}

function turnsOf(messages: readonly Message[]): Message[][] {
  const turns: Message[][] = [];
  for (const message of messages) {
    const last = turns.at(-1);
    if (last && last[0].role !== "assistant" && message.role !== "assistant") last.push(message);
    else turns.push([message]);
  }
  return turns;
}

/** Writes text after the last turn, and returns where it ends. */
function extend(sent: Sent, text: string): number {
  const at = sent.ends.at(-1)!.byte;
  const end = at + Buffer.byteLength(text);
  if (end > sent.bytes.length) {
    sent.bytes = Buffer.concat([sent.bytes.subarray(0, at)], Math.ceil(end * 1.5));
  }
  sent.bytes.write(text, at);
  return end;
}

/** Some providers refuse half of a surrogate pair, even escaped. */
function stringify(value: unknown): string {
  const json = JSON.stringify(value);
  if (!json.includes("\\ud")) return json;
  return JSON.stringify(
    value,
    (_, inner) => typeof inner === "string" ? inner.toWellFormed() : inner,
  );
}
