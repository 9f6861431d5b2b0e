import process from "node:process";
import type { Host } from "../../host/host.ts";
import { drive, replyOf } from "../../host/live.ts";
import { type RunningProgram, startWrap, wrappedOf } from "../../host/wrap.ts";
import type { PendingRequest, Run, RunSummary } from "../../runtime/mod.ts";
import { EXIT, EXIT_OF } from "../exit.ts";
import { onStop, SIGNALS } from "../fence/stop.ts";
import type { Invocation } from "../flags.ts";
import { openHost, runOptionsOf } from "../options.ts";
import { attend } from "../terminal/attend.ts";
import { callTitle, short } from "../terminal/describe.ts";
import { endingLines } from "../terminal/ending.ts";
import { hasScreen, isInteractive } from "../terminal/input.ts";
import { printJson, printNote, safe, styleOf } from "../terminal/print.ts";
import { Progress } from "../terminal/progress.ts";

/** A signal comes from the terminal and again through the launcher. Only a later one is a second. */
const REPEAT_MS = 500;
/** How long a program may take to end when it is told to. */
const GRACE_MS = 5000;
/** For this long after the program's end, a signal counts as one more for the program. */
const LATE_MS = 2000;

export async function wrap({ args, flags }: Invocation): Promise<number> {
  await using host = await openHost(flags);
  // While the program runs, a question waits for an answer from elsewhere.
  const options = { hold: true };
  let program: RunningProgram | undefined;
  let progress: Progress | undefined;
  let unhook = (): void => {};
  await using run = await startWrap(host, args as string[], runOptionsOf(flags), {
    starting(running) {
      program = running;
      unhook = passSignals(running);
    },
    ended() {
      const stopPassing = unhook;
      unhook = shieldLanding(run);
      stopPassing();
      options.hold = false;
      progress = new Progress();
    },
  });
  const denied = new Set<string>();
  const unlisten = run.listen((event) => {
    if (progress) return progress.take(event);
    if (event.type === "request") program?.announce(waitingLine(event.request));
    if (event.type !== "refusal") return;
    const why = event.code === "denied" ? "" : ` (${event.reason})`;
    denied.add(callTitle(event.tool, event.resource) + why);
  });
  let summary = await drive(run, options).finally(() => {
    unlisten();
    unhook();
    progress?.close();
  });
  if (summary.status === "waiting_human" && isInteractive()) {
    summary = !flags.json && hasScreen()
      ? await (await import("../conversation/watch.ts")).ask(host, run)
      : await attend(host, run, new Progress());
  }
  await printEnding(host, run, summary, denied);
  const { exitCode } = wrappedOf(run) ?? {};
  if (flags.json) printJson({ ...summary, exitCode, reply: await replyOf(run) });
  if (summary.status === "waiting_human" || exitCode === undefined) {
    return EXIT_OF[summary.status] || EXIT.failed;
  }
  return exitCode || EXIT_OF[summary.status];
}

/** Gives the program our signals. Returns the way to stop that. */
function passSignals(program: RunningProgram): () => void {
  let timer: ReturnType<typeof setTimeout> | undefined;
  const unhooks = SIGNALS.map((name) => {
    let last = 0;
    const pass = (): void => {
      if (Date.now() - last < REPEAT_MS) return;
      last = Date.now();
      program.signal(name);
      if (name !== "SIGINT") timer ??= setTimeout(program.stop, GRACE_MS);
    };
    Deno.addSignalListener(name, pass);
    return () => Deno.removeSignalListener(name, pass);
  });
  return () => {
    clearTimeout(timer);
    for (const unhook of unhooks) unhook();
  };
}

/**
 * Keys and signals that were meant for the program may come just after its end. They must not stop
 * the landing, answer its question or reach the shell. Returns the way to stop shielding it.
 */
function shieldLanding(run: Run): () => void {
  const ignore = (): void => {};
  for (const name of SIGNALS) Deno.addSignalListener(name, ignore);
  const keys = Deno.stdin.isTerminal() ? process.stdin : undefined;
  const setRaw = (raw: boolean): void =>
    void Promise.try(() => keys?.setRawMode(raw)).catch(ignore);
  setRaw(true);
  keys?.resume();
  let unhook = (): void => {
    keys?.pause();
    setRaw(false);
  };
  const timer = setTimeout(() => {
    unhook();
    unhook = onStop(() => run.pause());
  }, LATE_MS);
  return () => {
    clearTimeout(timer);
    unhook();
  };
}

/** The keys are the program's, so this can only say where to answer. */
function waitingLine({ id, tool, resource }: PendingRequest): string {
  return `libos: ${callTitle(tool, resource)} waits. Elsewhere: libos approve ${short(id)}`;
}

async function printEnding(
  host: Host,
  run: Run,
  summary: RunSummary,
  denied: ReadonlySet<string>,
): Promise<void> {
  const reply = await replyOf(run);
  const { stopped } = wrappedOf(run) ?? {};
  const hint: string | undefined = reply.ok ? Object(reply.result).hint : summary.error;
  const isHeld = wrappedOf(run)?.layer !== undefined && summary.status !== "waiting_human";
  const style = styleOf("stderr");
  const lines = [
    ...await endingLines(host, run, denied, style),
    ...stopped && !hint?.includes(stopped) ? [stopped] : [],
    ...hint ? [safe(hint)] : [],
    ...isHeld
      ? [`To admit the rest, add the rules it needs to: libos resume ${short(run.id)}`]
      : [],
  ];
  printNote(`\n${lines.join("\n")}`);
}
