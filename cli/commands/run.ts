import { findTool } from "../../runtime/operation/tool-table.ts";
import { HostError } from "../../runtime/errors.ts";
import { LIMITS } from "../../runtime/limits.ts";
import { forModel } from "../../runtime/operation/deliver.ts";
import { failure } from "../../runtime/operation/syscall.ts";
import { apply, checkMessage } from "../../runtime/run/commands.ts";
import { resultOf } from "../../runtime/run/drive.ts";
import type { Run } from "../../runtime/run/run.ts";
import { isFinished, type RunSummary } from "../../runtime/state/summary.ts";
import { changesOf } from "../../syscalls/changes/file.ts";
import type { Host } from "../../host/host.ts";
import { resumeRun, startRun } from "../../host/start.ts";
import { EXIT, EXIT_OF } from "../exit.ts";
import { onStop } from "../fence/stop.ts";
import type { Flags, Invocation } from "../flags.ts";
import { openHost, parseArguments, runNamed, runOptionsOf } from "../options.ts";
import { attend } from "../terminal/attend.ts";
import { nextSteps, short, usageLine } from "../terminal/describe.ts";
import { isInteractive, readLine, readStdin } from "../terminal/input.ts";
import {
  oneLine,
  print,
  printError,
  printJson,
  printNote,
  safe,
  styleOf,
  write,
} from "../terminal/print.ts";
import { Progress } from "../terminal/progress.ts";

const NAMES_SHOWN = 8;

export async function run({ args: [given], flags }: Invocation): Promise<number> {
  const options = runOptionsOf(flags);
  if (given === undefined && !isInteractive()) {
    throw new HostError(
      "usage",
      'There is no goal. Give one, as in: libos run "fix the failing test", or - to read it from stdin.',
    );
  }
  await using host = await openHost(flags);
  if (given === undefined) {
    // What is wrong with the set-up is said before anyone has typed a goal.
    await (await startRun(host, { goal: "." }, options)).close();
    printNote(styleOf("stderr").dim("Say what the agent should do. Ctrl-D ends the conversation."));
  }
  const goal = given === "-"
    ? await readStdin("goal", LIMITS.messageChars)
    : given ?? await nextMessage();
  if (goal === undefined) return EXIT.done;
  await using run = await startRun(host, { goal }, options);
  let summary = await turn(host, run, flags);
  while (given === undefined && (summary.status === "succeeded" || summary.status === "failed")) {
    const text = await nextMessage();
    if (text === undefined) break;
    checkMessage(text, "message");
    apply(run, { type: "follow_up", text });
    summary = await turn(host, run, flags);
  }
  return EXIT_OF[summary.status];
}

export async function resume({ args: [name, given], flags }: Invocation): Promise<number> {
  const options = runOptionsOf(flags);
  const message = given === "-" ? await readStdin("message", LIMITS.messageChars) : given;
  await using host = await openHost(flags);
  await using run = await resumeRun(host, (await runNamed(host, flags, name)).id, {
    ...options,
    message,
  });
  if (run.info.status === "needs_attention" && message) {
    printNote("The message was not added: the run needs attention first.");
  }
  return EXIT_OF[(await turn(host, run, flags)).status];
}

export async function call({ args: [tool, json], flags }: Invocation): Promise<number> {
  const options = runOptionsOf(flags);
  const args = parseArguments(
    json === "-" ? await readStdin("arguments", LIMITS.argumentChars) : json,
  );
  await using host = await openHost(flags);
  await using run = await startRun(host, { tool: tool!, args }, options);
  const summary = await attend(host, run, new Progress());
  const reply = await resultOf(run);
  if (!reply) {
    const stopped = summary.status === "needs_attention"
      ? failure("unknown_outcome", "it may have taken effect; a person must settle it")
      : summary.status === "waiting_human"
      ? failure("denied", "it waits for a person")
      : failure("failed", "it was interrupted");
    if (flags.json) printJson({ ...summary, ...stopped });
    printNote(nextSteps(summary).join("\n"));
  } else if (flags.json) printJson(reply);
  else await printResult(run);
  return EXIT_OF[summary.status];
}

/** Drives a run until it stops, and says how it stands. */
async function turn(host: Host, run: Run, flags: Flags): Promise<RunSummary> {
  const onScreen = !flags.json && Deno.stdout.isTerminal();
  const progress = new Progress(
    onScreen ? "stdout" : Deno.stderr.isTerminal() ? "stderr" : undefined,
  );
  const summary = run.info.status === "needs_attention"
    ? (progress.close(), run.summarize())
    : await attend(host, run, progress);
  const single = run.root.program.type === "call" && isFinished(summary.status);
  if (flags.json) printJson(single ? { ...summary, reply: await resultOf(run) } : summary);
  else if (single) await printResult(run);
  else if (summary.output && !(onScreen && progress.streamed === summary.output)) {
    print(safe(summary.output));
  }
  if (summary.error) printError(summary.error);

  const { dim, bold } = styleOf("stderr");
  const few = (names: string[]): string =>
    oneLine(names.slice(0, NAMES_SHOWN).join(", "), 600) +
    (names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : "");
  const changed = changesOf(run).values().map(({ shown }) => shown).toArray().sort();
  printNote([
    `\n${bold(summary.status)} ${dim(`${short(run.id)}: ${usageLine(summary)}`)}`,
    ...changed.length ? [`Changed: ${few(changed)}  ${dim(`(libos undo ${short(run.id)})`)}`] : [],
    ...progress.denied.length ? [`Denied: ${few([...new Set(progress.denied)])}`] : [],
    ...nextSteps(summary),
  ].join("\n"));
  return summary;
}

/** The result of a single call, as a model would read it. Its failure was shown as it happened. */
async function printResult(run: Run): Promise<void> {
  const { program } = run.root;
  const reply = (await resultOf(run))!;
  const withheld = reply.ok && Object(reply.result).withheld;
  const shown = forModel(
    program.type === "call" && !withheld ? findTool(run, run.root, program.tool) : undefined,
    reply,
  );
  if (shown.ok) {
    print(safe(withheld ? Object(reply.result).message : shown.result.text).replace(/\n$/, ""));
  } else if (shown.error.message.includes("\n")) printNote(safe(shown.error.message));
}

async function nextMessage(): Promise<string | undefined> {
  const stopped = new AbortController();
  const unhook = onStop(() => stopped.abort());
  try {
    while (true) {
      write("stderr", styleOf("stderr").bold("\n> "));
      const text = await readLine(stopped.signal);
      if (text === undefined) printNote("");
      if (text !== "") return text === "/exit" || text === "/quit" ? undefined : text;
    }
  } finally {
    unhook();
  }
}

/** Bare `libos`. */
export function converse(invocation: Invocation): Promise<number> {
  return run(invocation);
}
