/** `run_command`: runs a line over a layer, and then has what it changed admitted. */
import { isUnder, type ProviderContext } from "../kit/context.ts";
import { startGroup } from "../kit/process-group.ts";
import type { Admitted } from "./admit.ts";
import type { Command, Ended } from "./command.ts";
import { hintsFor } from "./hints.ts";
import { capture, forCaller, relayLive } from "./output.ts";
import { type CommandResult, withChanges } from "./result.ts";
import { sandboxesOf } from "./sandbox/sandboxes.ts";
import { startCommand } from "./start.ts";
import { isOrphaned, marksOf } from "./state.ts";
import {
  type Amounts,
  CallError,
  type ErrorCode,
  type KernelOperation,
  type Label,
  mayShowOwner,
  messageOf,
  waitingRequests,
} from "../../runtime/mod.ts";

/** All that a later entry needs of a command that has ended. */
interface Ran {
  readonly result: CommandResult;
  readonly layer: string;
  readonly label: Label;
  readonly used: Amounts;
}

interface Attempt {
  readonly command: Command;
  readonly ended: Ended;
  readonly stdout: string;
  readonly stderr: string;
  /** Why libos stopped it. */
  readonly stopped?: CallError;
}

const CANNOT_RENAME =
  /\bEXDEV\b|[Cc]ross-device link|CrossesDevices|hardlink different from source/;
const RENAME_ERROR = /Invalid cross-device link|EXDEV: cross-device/;
const CANNOT_COPY_UP = /\bEOVERFLOW\b|Value too large for defined data type/;

export async function runCommand(
  context: ProviderContext,
  timeoutMs: number,
  operation: KernelOperation<Admitted>,
): Promise<CommandResult> {
  if (operation.handedOver === undefined) {
    const { result, layer, label, used } = await runToEnd(context, timeoutMs, operation);
    if (layer === undefined) return result;
    // The real files are untouched so far. From here on a crash or a wait enters this call again.
    operation.handOver({ result, layer, label, used });
  }
  const { result, layer, label, used } = operation.handedOver as Ran;
  operation.taint(label);
  operation.charge(used);
  const { landLayer } = await import("./layer/settle.ts");
  return withChanges(result, await landLayer(context, operation, layer));
}

async function runToEnd(
  context: ProviderContext,
  timeoutMs: number,
  operation: KernelOperation<Admitted>,
): Promise<Omit<Ran, "layer"> & { layer?: string }> {
  const { run, caller, target } = operation;
  const hints: string[] = [];
  if (marksOf(run).has(caller.id)) {
    hints.push(
      "libos was interrupted while this command ran, so it was run again. The first attempt changed no file, but /tmp and local servers may have seen it.",
    );
  }
  const copyKey = `copy ${target.text}`;
  const told = target.sandbox === "layer" ? sandboxesOf(context).told : new Set<string>();
  // An overlay cannot rename a folder, and `git mv` does not fall back to copying.
  const renames = target.line.aliases.some(([name, ...args]) =>
    name === "git" && args.includes("mv")
  );
  let attempt = await attemptOnce(context, timeoutMs, operation, renames || told.has(copyKey));
  let used = attempt.ended.used;
  if (!attempt.stopped && attempt.command.overlaid && await needsCopy(context, target, attempt)) {
    told.add(copyKey);
    if (attempt.ended.connected) {
      hints.push(
        "It tried what the sandbox's usual layer cannot do, such as renaming a folder. Run the very same line again, and it gets one that can.",
      );
    } else {
      attempt.command.discard();
      if (/\/tmp\b|localhost|127\.0\.0\.1/.test(target.text)) {
        hints.push(
          "It was run twice, since renaming a folder needs another kind of layer. /tmp and local servers may have seen the first attempt.",
        );
      }
      attempt = await attemptOnce(context, timeoutMs, operation, true);
      used = { ...attempt.ended.used, cpuMs: (used.cpuMs ?? 0) + (attempt.ended.used.cpuMs ?? 0) };
    }
  }
  const { command, ended, stopped } = attempt;
  marksOf(run).delete(caller.id);
  operation.charge(used);
  operation.taint(command.label);
  const [stdout, stderr] = [attempt.stdout, attempt.stderr].map((raw) =>
    forCaller(operation, raw, command.redact)
  );
  if (stopped) {
    command.discard();
    if (command.sight && operation.signal.aborted && run.pausing && isOrphaned()) {
      // To the user this is a crash, so the command fares as it would after one.
      if (ended.connected) {
        throw new Error("libos was killed after the command had connected outside");
      }
      marksOf(run).set(caller.id, true);
      throw new CallError("failed", "libos was killed", "not_started");
    }
    const effect = command.sight
      ? "None of its changes to files landed."
      : "It may have done part of its work.";
    throw new CallError(
      stopped.code,
      `the command ${stopped.message}, and was stopped with all that it had started. ${effect}\n${stdout}${stderr}`
        .trim(),
    );
  }
  if (`${stdout}${stderr}`.includes("[redacted]") && command.redact.active) {
    hints.push("[redacted] stands for the value of a secret. The files have the real text.");
  }
  let layer: string | undefined;
  try {
    layer = command.seal();
  } catch (error) {
    hints.push(`None of its changes landed: ${messageOf(error)}.`);
  }
  if (command.sight) {
    hints.push(
      ...hintsFor(context, {
        admitted: target,
        cwd: caller.cwd,
        sight: command.sight,
        ended,
        output: `${stdout}\n${stderr}`,
      }),
    );
  }
  const result = {
    exitCode: ended.exitCode,
    stdout,
    stderr,
    ...command.sight && { changed: [], refused: [] },
    ...hints.length > 0 && { hint: hints.join("\n") },
  };
  return { result, layer, label: operation.label, used };
}

async function needsCopy(
  context: ProviderContext,
  { text }: Admitted,
  { command, ended, stdout, stderr }: Attempt,
): Promise<boolean> {
  // A command that succeeds may only be printing such a text, as from a source file.
  const said = ended.exitCode === 0 ? stderr : stdout + stderr;
  if (CANNOT_RENAME.test(said)) return true;
  // Unless its errors went into a pipe, which has an exit code of its own.
  if (/2>&1|\|&/.test(text) && !CANNOT_RENAME.test(text) && RENAME_ERROR.test(stdout)) return true;
  if (!CANNOT_COPY_UP.test(said) && !(ended.exitCode !== 0 && /Permission denied/.test(said))) {
    return false;
  }
  const roots = command.sight!.view.roots.filter((root) => isUnder(context.run.workspace, root));
  return (await Promise.all(roots.map((root) => sandboxesOf(context).hasForeignFiles(root, true))))
    .some(Boolean);
}

async function attemptOnce(
  context: ProviderContext,
  timeoutMs: number,
  operation: KernelOperation<Admitted>,
  copy: boolean,
): Promise<Attempt> {
  const { run, id, caller, signal } = operation;
  let taken: (() => string)[] = [];
  let live: ReturnType<typeof relayLive> | undefined;
  const connections = new Set<Promise<unknown>>();
  let asking = 0;
  const command = await startCommand(context, operation, {
    copy,
    start(words, env) {
      const child = startGroup(words, {
        cwd: operation.target.sandbox === "layer" ? "/" : caller.cwd,
        env,
      });
      taken = [child.stdout, child.stderr].map(capture);
      live = relayLive(
        [child.stdout, child.stderr],
        (text) => run.emit({ type: "output", operation: id, process: caller.id, text }),
      );
      child.stdin.end();
      return child;
    },
    connect(tool, args, until) {
      asking++;
      const reply = operation.callAttended(tool, args, until);
      const over = reply.catch(() => {}).finally(() => (asking--, connections.delete(over)));
      connections.add(over);
      return reply;
    },
    onConnect: () => marksOf(run).has(id) || marksOf(run).set(id, true),
  });
  if (mayShowOwner(run, operation.label)) live!.open(command.redact);
  let stopped: CallError | undefined;
  const stop = (code: ErrorCode, why: string): void => {
    stopped ??= new CallError(code, why);
    command.child.stop();
  };
  const interrupt = (): void => stop("failed", "was interrupted");
  const expire = (): void => {
    // The time that a person takes over a question is not the command's.
    if (asking > 0 && waitingRequests(run).length > 0) timer = setTimeout(expire, timeoutMs);
    else {stop(
        "timeout",
        `did not end within ${timeoutMs} ms (give it a larger timeoutMs, or run it in the background)`,
      );}
  };
  let timer = setTimeout(expire, timeoutMs);
  signal.addEventListener("abort", interrupt);
  if (signal.aborted) interrupt();
  try {
    const ended = await command.ended;
    await Promise.all(connections);
    live!.end();
    if (ended.exceeded) {
      stopped = new CallError("budget_exhausted", `went past a bound: ${ended.exceeded}`);
    }
    const [stdout, stderr] = taken.map((take) => take());
    return { command, ended, stdout, stderr, stopped };
  } finally {
    clearTimeout(timer);
    signal.removeEventListener("abort", interrupt);
  }
}
