import type { Rendered, Reply } from "../operation/syscall.ts";
import type { Context, Entry } from "../state/context.ts";
import { decodeText } from "../state/run-state.ts";
import type { Tables } from "../state/tables.ts";
import type { AssistantMessage, Message, ToolCall } from "./model.ts";

/** A log in memory. */
export interface Transcript {
  readonly log: string;
  readonly entries: Entry[];
  readonly messages: Message[];
  readonly callIds: Set<string>;
  /** The text of its window's summary. */
  summary?: string;
}

const loaded = new WeakMap<Tables, Map<string, Transcript>>();

/** A process's transcript, read from the store the first time. */
export async function transcriptOf(run: Tables, process: string): Promise<Transcript> {
  if (!loaded.has(run)) loaded.set(run, new Map());
  const context = run.contexts.get(process) ??
    run.contexts.set(process, { log: `transcript:${process}`, length: 0, seen: 0 });
  const known = loaded.get(run)!.get(process);
  if (known?.log === context.log) return known;
  const transcript: Transcript = {
    log: context.log,
    entries: [],
    messages: [],
    callIds: new Set(),
  };
  if (context.length > 0) {
    const entries = await run.state.readLog<Entry>(context.log);
    const bodies = await run.state.payloads(entries.map((entry) => entry.payload));
    for (const [i, entry] of entries.entries()) {
      const text = decodeText(bodies[i]);
      push(transcript, entry, entry.operation === undefined ? text : JSON.parse(text));
    }
  }
  const summary = context.window?.summary;
  if (summary) transcript.summary = await run.state.text(summary.payload);
  loaded.get(run)!.set(process, transcript);
  return transcript;
}

/** Frees the memory of a transcript that is not needed for now. */
export function unloadTranscript(run: Tables, process: string): void {
  loaded.get(run)?.delete(process);
}

/** Adds a message. `content` is what the entry's payload holds: text, or a `Reply`. */
export function append(
  run: Tables,
  process: string,
  transcript: Transcript,
  entry: Entry,
  content: string | Reply,
): void {
  run.state.append(transcript.log, transcript.entries.length, entry);
  push(transcript, entry, content);
  changeContext(run, process, { length: transcript.entries.length });
}

export function changeContext(run: Tables, process: string, change: Partial<Context>): void {
  run.contexts.set(process, { ...run.contexts.get(process)!, ...change });
}

function push(transcript: Transcript, entry: Entry, content: string | Reply): void {
  const message = messageFrom(entry, content);
  transcript.entries.push(entry);
  transcript.messages.push(message);
  if (message.role === "assistant") {
    for (const { id } of message.calls) {
      transcript.callIds.add(id);
    }
  }
}

/** The message that an entry stands for, given its payload. */
export function messageFrom({ role, call }: Entry, content: string | Reply): Message {
  if (typeof content === "string") {
    if (role === "tool") return { role, call: call!, text: content };
    return role === "assistant" ? { role, text: content, calls: [] } : { role, text: content };
  }
  if (!content.ok) {
    const { code, message } = content.error;
    return { role: "tool", call: call!, text: `Error (${code}): ${message}`, failed: true };
  }
  return role === "assistant"
    ? { ...content.result as AssistantMessage, role }
    : { ...content.result as Rendered, role: "tool", call: call! };
}

/** The calls of the last reply that have no result yet, and the model call that made them. */
export function openCalls(transcript: Transcript): { calls: readonly ToolCall[]; cause?: string } {
  const last = transcript.messages.findLastIndex((message) => message.role !== "tool");
  const message = transcript.messages[last];
  if (message?.role !== "assistant") return { calls: [] };
  const calls = message.calls.slice(transcript.messages.length - 1 - last);
  return { calls, cause: transcript.entries[last].operation };
}

/** Makes sure that the calls which are open now never start, should the process be taken up again. */
export function abandonCalls(run: Tables, process: string): void {
  const context = run.contexts.get(process);
  if (context) changeContext(run, process, { abandoned: context.length });
}
