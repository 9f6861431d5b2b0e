/** Operations on a run that this process holds, as `startRun` and `resumeRun` return it. */
import { requirePrice } from "../runtime/agent/meter.ts";
import { HostError } from "../runtime/errors.ts";
import { forModel } from "../runtime/operation/deliver.ts";
import { failure, type Rendered, type Reply } from "../runtime/operation/syscall.ts";
import { findTool } from "../runtime/operation/tool-table.ts";
import { apply, checkMessage, type Command } from "../runtime/run/commands.ts";
import { resultOf } from "../runtime/run/drive.ts";
import type { Run } from "../runtime/run/run.ts";
import type { RunSettings } from "../syscalls/kit/context.ts";
import type { Host } from "./host.ts";

export { drive, type DriveOptions } from "../runtime/run/drive.ts";

/**
 * Carries a command out between two drives, and says what it did. While the run is driven, use
 * `tell`. After a pause, this also makes the run ready to be driven again.
 */
export async function steer(run: Run, command: Command): Promise<string> {
  if (command.type === "follow_up") checkMessage(command.text, "message");
  run.pausing = false;
  const result = apply(run, command);
  if (!result.ok) throw new HostError("usage", result.message);
  await run.state.commit({ sync: true });
  return result.message;
}

/** Gives the run another model from its next step on. If that one cannot serve, the old one stays. */
export async function switchModel(host: Host, run: Run, model: string): Promise<void> {
  const settings = { ...run.settings as RunSettings, model };
  const models = await host.modelsFor(settings);
  await requirePrice(run, models());
  run.settings = settings;
  run.bindings = { ...run.bindings, model: models };
  // The profile that its image chose gives way.
  if (run.root.model) run.processes.set(run.root.id, { ...run.root, model: undefined });
  await run.state.commit();
}

/** How the one call of a run came out, or why it has not come out yet. */
export async function replyOf(run: Run): Promise<Reply> {
  const reply = await resultOf(run);
  if (reply) return reply;
  const [unknown] = run.unknownOperations();
  if (unknown) {
    return failure(
      "unknown_outcome",
      `it may have taken effect; a person must settle ${unknown.id}`,
    );
  }
  return run.info.status === "waiting_human"
    ? failure("denied", "it waits for a person")
    : failure("failed", "it was interrupted");
}

/** The reply of a run's one call, as a model would read it. */
export function renderReply(run: Run, reply: Reply): Reply<Rendered> {
  if (reply.ok && Object(reply.result).withheld) {
    return { ok: true, result: { text: Object(reply.result).message } };
  }
  const { program } = run.root;
  return forModel(
    program.type === "call" ? findTool(run, run.root, program.tool) : undefined,
    reply,
  );
}
