/** `show --transcript`. What was said stands behind a bar, so that it cannot pass for a heading. */
import type { Host } from "../../host/host.ts";
import { listProcesses } from "../../host/runs.ts";
import { readTranscript, type Transcript, type TranscriptMessage } from "../../host/transcript.ts";
import { HostError, ROOT, type RunSummary } from "../../runtime/mod.ts";
import type { Invocation } from "../flags.ts";
import { oneLine, print, printNote, safe, show, styleOf } from "../terminal/print.ts";

export async function showTranscript(
  host: Host,
  summary: RunSummary,
  flags: Invocation["flags"],
): Promise<void> {
  const process = String(flags.process ?? ROOT);
  const all = (await listProcesses(host, summary.run)).map(({ id }) => id);
  if (!all.includes(process)) {
    throw new HostError("usage", `The run has no process "${process}". It has: ${all.join(", ")}`);
  }
  const transcript = await readTranscript(host, summary.run, { process });
  show(flags, { ...summary, transcript: transcript.messages }, () => {
    printTranscript(transcript);
    const others = all.filter((id) => id !== process);
    if (others.length > 0) printNote(`Other processes: ${others.join(", ")}. Add --process ID.`);
  });
}

function printTranscript({ messages, label }: Transcript): void {
  const { bold, dim, red, cyan } = styleOf("stdout");
  const quoted = (text: string): string =>
    safe(text).replace(/\n$/, "").split("\n").map((line) => `${dim("│")} ${line}`).join("\n");
  const tools = new Map(messages.flatMap(({ calls = [] }) => calls.map((c) => [c.id, c.name])));
  const headingOf = ({ role, call, failed, hint }: TranscriptMessage): string => {
    if (hint) return bold("libos");
    if (role !== "tool") return bold(role);
    const tool = oneLine(tools.get(call!) ?? "result");
    return failed ? red(`✗ ${tool} failed`) : bold(`← ${tool}`);
  };
  const said = messages.filter(({ role }) => role !== "system");
  if (said.length === 0) printNote("It has no conversation. For its calls, see: libos explain");
  for (const message of said) {
    print(headingOf(message));
    if (message.hidden === "pruned") print(dim("[pruned]"));
    if (message.hidden === "withheld") {
      print(
        dim(`[withheld: the conversation is ${oneLine(label)}, and human:owner is not cleared]`),
      );
    }
    if (message.reasoning) print(`${dim("reasoning")}\n${quoted(message.reasoning)}`);
    if (message.reasoning && message.text) print(dim("reply"));
    if (message.text) print(quoted(message.text));
    for (const call of message.calls ?? []) {
      print(
        `${cyan(`→ ${oneLine(call.name)}`)} ${oneLine(call.arguments, call.arguments.length * 8)}`,
      );
    }
    print("");
  }
}
