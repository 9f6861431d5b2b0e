/** A process's conversation, as a person may see it. It is read from the store, with no lease. */
import type { Message } from "../runtime/agent/model.ts";
import { messageFrom } from "../runtime/agent/transcript.ts";
import { describeLabel, isGuarded } from "../runtime/flow/label.ts";
import { peekText } from "../runtime/ledger/lookup.ts";
import type { Rendered, Reply } from "../runtime/operation/syscall.ts";
import type { Context, Entry } from "../runtime/state/context.ts";
import { type Process, ROOT } from "../runtime/state/process.ts";
import { peekLog, peekTable } from "../runtime/state/run-state.ts";
import type { Host } from "./host.ts";
import { ownerClearance, peekRun } from "./runs.ts";
import type { Transcript, TranscriptMessage } from "./views.ts";

const REASONING_CHARS = 4000;
const PAGE = 200;

export const COMMAND_TOOLS: readonly string[] = ["run_command", "command_output", "wrap_program"];

export type { Transcript, TranscriptMessage };

export interface TranscriptQuery {
  /** @default {"p1"} */
  readonly process?: string;
  /** The newest `limit` messages before this index. @default all of them */
  readonly before?: number;
  readonly limit?: number;
}

export async function readTranscript(
  host: Host,
  run: string,
  { process = ROOT, before = Infinity, limit = Infinity }: TranscriptQuery = {},
): Promise<Transcript> {
  const { store } = host;
  // The label is read after the context, so that it covers every message that is counted there.
  const context = new Map(await peekTable<Context>(store, run, "context")).get(process);
  const label = new Map(await peekTable<Process>(store, run, "process")).get(process)?.label;
  if (!context || !label) {
    return { process, label: "normal", guarded: false, messages: [], before: null };
  }
  const isCleared = (await ownerClearance(host, run))(label);
  const ownWords = isCleared ? [] : (await peekRun(store, run)).info.requirements;

  async function read(entry: Entry, index: number): Promise<TranscriptMessage> {
    if (!isCleared && !ownWords.includes(entry.payload)) {
      return { index, ...entry, hidden: "withheld" };
    }
    const body = await peekText(store, run, entry.payload);
    if (body === undefined) return { index, ...entry, hidden: "pruned" };
    const content: string | Reply = entry.operation ? JSON.parse(body) : body;
    const isError = typeof content !== "string" && !content.ok;
    return { index, ...entry, ...shownOf(messageFrom(entry, content), isError) };
  }

  const end = Math.min(before, context.length);
  const start = Math.max(0, end - limit);
  const messages: TranscriptMessage[] = [];
  for (let from = start; from < end; from += PAGE) {
    const entries = await peekLog<Entry>(store, run, context.log, from, Math.min(PAGE, end - from));
    messages.push(...await Promise.all(entries.map((entry, i) => read(entry, from + i))));
  }
  return {
    process,
    label: describeLabel(label),
    guarded: isGuarded(label),
    messages: markFailedCommands(messages),
    before: start > 0 ? start : null,
  };
}

/** A message without what is only for its provider, such as signatures and pictures. */
function shownOf(message: Message, isError: boolean): Partial<TranscriptMessage> {
  const { text } = message;
  if (message.role === "tool") return { text, failed: isError || message.failed === true };
  if (message.role !== "assistant") return { text };
  const { calls, reasoning } = message;
  return {
    text,
    calls: calls.map((call) => ({ id: call.id, name: call.name, arguments: call.arguments })),
    reasoning: reasoning && reasoning.length > REASONING_CHARS
      ? `${reasoning.slice(0, REASONING_CHARS).toWellFormed()}…`
      : reasoning,
  };
}

/** A result fails too when its command does. One whose call is on the page before is judged as one. */
function markFailedCommands(messages: readonly TranscriptMessage[]): TranscriptMessage[] {
  const others = new Set(
    messages.flatMap(({ calls = [] }) => calls).filter(({ name }) => !COMMAND_TOOLS.includes(name))
      .map(({ id }) => id),
  );
  return messages.map((message) => {
    const isCommand = message.call !== undefined && !others.has(message.call);
    return isCommand && hasFailedCommand(message) ? { ...message, failed: true } : message;
  });
}

/** Whether a command's result, as a value or as a model read it, says that it ended badly. */
export function hasFailedCommand(result?: Partial<Rendered> & { exitCode?: number }): boolean {
  // The first release stored only the text. There, our line comes after all that the command printed.
  const code = result?.text?.match(/(?<=^\[exit code )\d+(?=\]$)/gm)?.at(-1);
  return Boolean(result?.failed ?? result?.exitCode ?? Number(code));
}
