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
import { isInteractive } from "../terminal/input.ts";
import { printJson, printNote, safe, styleOf, write } from "../terminal/print.ts";
import { Progress } from "../terminal/progress.ts";

/** A signal comes from the terminal and again through the launcher. Only a later one is a second. */
const REPEAT_MS = 500;
/** How long a program may take to end when it is told to. */
const GRACE_MS = 5000;

export async function wrap({ args, flags }: Invocation): Promise<number> {
  await using host = await openHost(flags);
  // While the program runs, a question waits for an answer from elsewhere.
  const options = { hold: true };
  let progress: Progress | undefined;
  let unhook = (): void => {};
  await using run = await startWrap(host, args as string[], runOptionsOf(flags), {
    started: (program) => unhook = passSignals(program),
    ended() {
      const stopPassing = unhook;
      unhook = onStop(() => run.pause());
      stopPassing();
      options.hold = false;
      progress = new Progress();
    },
  });
  const denied = new Set<string>();
  const unlisten = run.listen((event) => {
    const isOwnResult = event.type === "result" && event.origin === "direct" && event.reply.ok;
    if (progress) return isOwnResult ? undefined : progress.take(event);
    if (event.type === "request") tellOfRequest(event.request);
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
    summary = await attend(host, run, new Progress());
  }
  await printEnding(host, run, summary, denied);
  if (flags.json) printJson({ ...summary, reply: await replyOf(run) });
  const { exitCode } = wrappedOf(run) ?? {};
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

/** The keys are the program's, so this can only say where to answer. */
function tellOfRequest({ id, tool, resource }: PendingRequest): void {
  const end = Deno.stderr.isTerminal() ? "\r\n" : "\n";
  const waits = `libos: ${callTitle(tool, resource)} waits. Elsewhere: libos approve ${short(id)}`;
  write("stderr", waits + end);
}

async function printEnding(
  host: Host,
  run: Run,
  summary: RunSummary,
  denied: ReadonlySet<string>,
): Promise<void> {
  const reply = await replyOf(run);
  const hint: string | undefined = reply.ok ? Object(reply.result).hint : undefined;
  const isHeld = wrappedOf(run)?.layer !== undefined && summary.status !== "waiting_human";
  const style = styleOf("stderr");
  const [usage, ...rest] = await endingLines(host, summary, denied, style);
  // The run has succeeded in running the program, which says nothing of how that went.
  const exitCode = wrappedOf(run)?.exitCode;
  const lines = [
    exitCode ? usage.replace("succeeded", style.red(`exit code ${exitCode}`)) : usage,
    ...rest,
    ...[hint, summary.error].flatMap((text) => text ? safe(text) : []),
    ...isHeld
      ? [`To admit the rest, add the rules it needs to: libos resume ${short(run.id)}`]
      : [],
  ];
  printNote(`\n${lines.join("\n")}`);
}
