/** What was said before: on the screen when a run is resumed, and behind the up arrow. */
import { recentMessages } from "../../host/conversation.ts";
import type { Host } from "../../host/host.ts";
import { readTranscript, type TranscriptMessage } from "../../host/transcript.ts";
import { callTitle, plural } from "../terminal/describe.ts";
import { safe } from "../terminal/print.ts";
import { subjectOf } from "../terminal/work.ts";
import type { Feed } from "./feed.ts";

const REPLAYED = 60;
const HISTORY = { messages: 100, chars: 10_000 };
/** What libos adds to a message for the model. */
const ADDED = /\n\n\[The user has (started a Skill|undone|run a command)[^]*\]$/;
/** The goal of a run that a `!` command began. */
export const BEGUN_BY_COMMAND = "[The user has opened a conversation.]";

export async function replay(host: Host, id: string, feed: Feed): Promise<void> {
  const { messages, before } = await readTranscript(host, id, { limit: REPLAYED });
  if (before !== null && before > 1) {
    feed.note(`… ${plural(before - 1, "earlier message")}: libos show ${id} --transcript`);
  }
  const calls = new Map(messages.flatMap(({ calls = [] }) => calls.map((call) => [call.id, call])));
  let wasHidden = false;
  for (const { role, text = "", hidden, call, failed, hint } of messages) {
    if (role === "system" || hint || text === BEGUN_BY_COMMAND) continue;
    if (hidden && !wasHidden) feed.note(`(${hidden})`);
    wasHidden = hidden !== undefined;
    if (hidden) continue;
    if (role === "user") feed.heard(text.replace(ADDED, ""));
    if (role === "assistant") feed.said(text);
    const made = calls.get(call!);
    if (role !== "tool" || !made) continue;
    feed.step({
      tool: made.name,
      title: titleOf(made),
      process: "p1",
      started: Date.now(),
      output: failed ? text : "",
      diff: "",
      outcome: failed ? "failed" : "done",
    });
  }
}

function titleOf({ name, arguments: json }: NonNullable<TranscriptMessage["calls"]>[0]): string {
  try {
    const args = Object(JSON.parse(json));
    const subject = subjectOf(name, args) ?? args.path;
    return callTitle(name, typeof subject === "string" ? `:${subject}` : undefined);
  } catch {
    return callTitle(name);
  }
}

export async function earlierMessages(host: Host, workspace: string): Promise<string[]> {
  return (await recentMessages(host, workspace, HISTORY.messages))
    .filter((text) => text !== BEGUN_BY_COMMAND)
    .map((text) => text.replace(ADDED, ""))
    .filter(({ length }) => length <= HISTORY.chars)
    .map((text) => safe(text));
}
