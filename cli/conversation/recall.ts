/** What was said before: on the screen when a run is resumed, and behind the up arrow. */
import type { Host } from "../../host/host.ts";
import { listRuns, peekRun } from "../../host/runs.ts";
import { readTranscript, type TranscriptMessage } from "../../host/transcript.ts";
import { peekText } from "../../runtime/ledger/lookup.ts";
import { callTitle, plural } from "../terminal/describe.ts";
import { safe } from "../terminal/print.ts";
import { subjectOf } from "../terminal/work.ts";
import type { Feed } from "./feed.ts";

const REPLAYED = 60;
const HISTORY = { runs: 20, messages: 100, chars: 10_000 };
/** What libos adds to a message for the model. */
const ADDED = /\n\n\[The user has (started a Skill|undone)[^]*\]$/;

export async function replay(host: Host, id: string, feed: Feed): Promise<void> {
  const { messages, before } = await readTranscript(host, id, { limit: REPLAYED });
  if (before !== null && before > 1) {
    feed.note(`… ${plural(before - 1, "earlier message")}: libos show ${id} --transcript`);
  }
  const calls = new Map(messages.flatMap(({ calls = [] }) => calls.map((call) => [call.id, call])));
  let wasHidden = false;
  for (const { role, text = "", hidden, call, failed, hint } of messages) {
    if (role === "system" || hint) continue;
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

/** The person's latest messages in this workspace, oldest first. They go when their runs are pruned. */
export async function earlierMessages(host: Host, workspace: string): Promise<string[]> {
  const found: string[] = [];
  for (const { run } of await listRuns(host, { workspace, limit: HISTORY.runs })) {
    const { info } = await peekRun(host.store, run);
    for (const payload of info.requirements.toReversed()) {
      const text = (await peekText(host.store, run, payload))?.replace(ADDED, "");
      if (text && text.length <= HISTORY.chars) found.unshift(safe(text));
      if (found.length === HISTORY.messages) return found;
    }
  }
  return found;
}
