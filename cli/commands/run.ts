import type { Host } from "../../host/host.ts";
import { renderReply, replyOf, steer } from "../../host/live.ts";
import { resumeRun, type RunOptions, startRun } from "../../host/start.ts";
import {
  hasExited,
  HostError,
  isFinished,
  LIMITS,
  type Run,
  type RunSummary,
} from "../../runtime/mod.ts";
import { EXIT, EXIT_OF } from "../exit.ts";
import { onStop } from "../fence/stop.ts";
import type { Invocation } from "../flags.ts";
import { openHost, parseArguments, runNamed, runOptionsOf } from "../options.ts";
import { attend } from "../terminal/attend.ts";
import { nextSteps } from "../terminal/describe.ts";
import { endingLines } from "../terminal/ending.ts";
import { hasScreen, isInteractive, readLine, readPiped, readStdin } from "../terminal/input.ts";
import {
  print,
  printError,
  printJson,
  printNote,
  safe,
  styleOf,
  write,
} from "../terminal/print.ts";
import { Progress } from "../terminal/progress.ts";
import { onWarning } from "../terminal/warnings.ts";

type Flags = Invocation["flags"];

const conversation = () => import("../conversation/opening.ts");

/** Bare `libos`. */
export function converse({ flags }: Invocation): Promise<number> {
  return talk(flags, true);
}

export async function run({ args: [given], flags }: Invocation): Promise<number> {
  if (given === undefined) return await talk(flags, false);
  const options = runOptionsOf(flags);
  await using host = await openHost(flags, { onWarning });
  await using run = await startRun(host, { goal: await goalOf(given) }, options);
  return EXIT_OF[(await turn(host, run, flags)).status];
}

export async function resume({ args: [name, given], flags }: Invocation): Promise<number> {
  const options = runOptionsOf(flags);
  const message = given === "-" ? await readStdin("message", LIMITS.messageChars) : given;
  await using host = await openHost(flags, { onWarning });
  const { id } = await runNamed(host, flags, name);
  await using run = await resumeRun(host, id, { ...options, message });
  if (given === undefined && isInteractive() && isDrawn(flags) && takesMessages(run)) {
    return await (await conversation()).resumeConversation(host, run, options);
  }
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
  await using host = await openHost(flags, { onWarning });
  await using run = await startRun(host, { tool: tool!, args }, options);
  const summary = await attend(host, run, new Progress());
  const reply = await replyOf(run);
  if (!hasExited(run.root)) {
    if (flags.json) printJson({ ...summary, ...reply });
    printNote(nextSteps(summary).join("\n"));
  } else if (flags.json) printJson(reply);
  else await printResult(run);
  return EXIT_OF[summary.status];
}

function isDrawn(flags: Flags): boolean {
  return !flags.json && !flags.events && hasScreen();
}

/** A fleet's run belongs to its workers, and a pruned one cannot go on. */
function takesMessages({ root, info }: Run): boolean {
  return root.program.type === "agent" && !info.queue && !info.pruned;
}

async function goalOf(given: string): Promise<string> {
  if (given === "-") return await readStdin("goal", LIMITS.messageChars);
  const piped = await readPiped(LIMITS.messageChars);
  return piped === "" ? given : `${given}\n\n<stdin>\n${piped}\n</stdin>`;
}

async function talk(flags: Flags, implies: boolean): Promise<number> {
  const options = runOptionsOf(flags);
  if (!Deno.stdin.isTerminal() || !(implies || isInteractive())) {
    throw new HostError(
      "usage",
      'There is no goal. Give one, as in: libos run "fix the failing test", or - to read it from stdin.',
    );
  }
  await using host = await openHost(flags, { onWarning });
  if (!isDrawn(flags)) return await talkInLines(host, flags, options);
  return await (await conversation()).beginConversation(host, options, implies);
}

/** A conversation where the output is redirected, or the terminal cannot move its cursor. */
async function talkInLines(host: Host, flags: Flags, options: RunOptions): Promise<number> {
  // What is wrong with the set-up is said before anyone has typed a goal.
  await (await startRun(host, { goal: "." }, options)).close();
  printNote(styleOf("stderr").dim("Say what the agent should do. Ctrl-D ends the conversation."));
  const goal = await nextMessage();
  if (goal === undefined) return EXIT.done;
  await using run = await startRun(host, { goal }, options);
  while (true) {
    const { status } = await turn(host, run, flags);
    const text = status === "succeeded" || status === "failed" ? await nextMessage() : undefined;
    if (text === undefined) return EXIT_OF[status];
    await steer(run, { type: "follow_up", text });
  }
}

/** Drives a run until it stops, and says how it stands. */
async function turn(host: Host, run: Run, flags: Flags): Promise<RunSummary> {
  const isStuck = run.info.status === "needs_attention";
  if (isDrawn(flags) && run.root.program.type === "agent" && !isStuck) {
    return await (await import("../conversation/watch.ts")).watch(host, run);
  }
  const isData = flags.json || flags.events;
  const streamsTo = (isData ? ["stderr"] as const : ["stdout", "stderr"] as const)
    .find((stream) => Deno[stream].isTerminal());
  const progress = new Progress(streamsTo);
  const unlisten = run.listen((event) => {
    if (flags.events && event.type !== "records") printJson(event, 0);
  });
  const summary = isStuck ? run.summarize() : await attend(host, run, progress);
  unlisten();
  progress.close();

  const isSingle = run.root.program.type === "call" && isFinished(summary.status);
  const data = isSingle && hasExited(run.root)
    ? { ...summary, reply: await replyOf(run) }
    : summary;
  if (flags.events) printJson({ type: "summary", summary: data }, 0);
  else if (flags.json) printJson(data);
  else if (isSingle) await printResult(run);
  else if (summary.output && !(streamsTo === "stdout" && progress.streamed === summary.output)) {
    print(safe(summary.output));
  }
  if (summary.error) printError(summary.error);
  const ending = await endingLines(host, run, progress.work.denied, styleOf("stderr"));
  printNote(`\n${ending.join("\n")}`);
  return summary;
}

/** The result of a single call, as a model would read it. Its failure was shown as it happened. */
async function printResult(run: Run): Promise<void> {
  const shown = renderReply(run, await replyOf(run));
  if (shown.ok) print(safe(shown.result.text).replace(/\n$/, ""));
  else if (shown.error.message.includes("\n")) printNote(safe(shown.error.message));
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
