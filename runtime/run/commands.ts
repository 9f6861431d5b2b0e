/** What the Host can tell a run. Each command is carried out once, by whoever holds the run. */
import { changeContext } from "../agent/transcript.ts";
import { compileManifest, type Grant, issuePolicy } from "../authority/manifest.ts";
import { HostError } from "../errors.ts";
import { LIMITS } from "../limits.ts";
import { settleFromReceipt } from "../operation/reconcile.ts";
import { answerRequest } from "../operation/requests.ts";
import { failure } from "../operation/syscall.ts";
import { findContract } from "../operation/tool-table.ts";
import { exitProcess } from "../process/exit.ts";
import { revoke } from "../process/grants.ts";
import { capabilitiesOf } from "../process/subject.ts";
import { hasExited, ROOT } from "../state/process.ts";
import type { Answer } from "../state/request.ts";
import { type CommandResult, isFinished } from "../state/summary.ts";
import type { Run } from "./run.ts";

export type Command =
  /** Adds a requirement to the goal. A finished run is taken up again. */
  | { readonly type: "follow_up"; readonly text: string }
  /** Makes a paused or failed run ready to go on. */
  | { readonly type: "continue" }
  /** Has the root's conversation summarised before its next model call. */
  | { readonly type: "compact" }
  | { readonly type: "pause" }
  | { readonly type: "cancel" }
  | { readonly type: "answer"; readonly request: string; readonly answer: Answer }
  /** A person's word on an unknown effect. */
  | { readonly type: "settle"; readonly operation: string; readonly as: "committed" | "failed" }
  /** Makes a new version of the manifest. */
  | { readonly type: "grant"; readonly grant: Grant }
  | { readonly type: "revoke"; readonly capability: string };

/** Carries out the commands in the run's inbox, and syncs their results. */
export async function drainInbox(run: Run): Promise<void> {
  while (true) {
    const rows = await run.platform.store.readInbox(run.id, LIMITS.pageRows);
    if (rows.length === 0) return;
    for (const { id, command } of rows) run.state.handled(id, apply(run, JSON.parse(command)));
    run.notify();
    await run.state.commit({ sync: true });
  }
}

/** Carries out one command in memory. */
export function apply(run: Run, command: Command): CommandResult {
  const { status, pruned } = run.info;
  if (
    pruned && (command.type === "follow_up" || (command.type === "continue" && status === "failed"))
  ) {
    return { ok: false, message: `${run.id} was pruned, so it cannot go on. Start a new run.` };
  }
  switch (command.type) {
    case "follow_up":
      if (run.root.program.type !== "agent") {
        return { ok: false, message: `${run.id} has no model to give a message to.` };
      }
      addRequirement(run, command.text);
      takeUp(run);
      return done(`Added to ${run.id}.`);
    case "continue":
      if (status !== "paused" && status !== "failed") return unchanged(`${run.id} is ${status}.`);
      // A single call has had its one try.
      if (status === "failed" && run.root.program.type !== "agent") return unchanged("It failed.");
      takeUp(run);
      return done(`${run.id} goes on.`);
    case "compact":
      if (!run.contexts.has(ROOT)) return unchanged("There is no conversation yet.");
      changeContext(run, ROOT, { compact: true });
      return done("The conversation is summarised before the model's next step.");
    case "pause":
      if (status !== "running" && status !== "queued" && status !== "waiting_human") {
        return unchanged(`${run.id} is ${status}.`);
      }
      run.pause();
      return done(`Paused ${run.id}.`);
    case "cancel":
      if (isFinished(status)) return unchanged(`${run.id} has already ended: ${status}.`);
      run.update({ cancelling: true });
      exitProcess(run, ROOT, failure("failed", "the user cancelled the run"));
      return done(`Cancelled ${run.id}.`);
    case "answer":
      return answerRequest(run, command.request, command.answer);
    case "settle":
      return settleByHand(run, command.operation, command.as);
    case "grant":
      return regrant(run, command.grant);
    case "revoke":
      return revokeById(run, command.capability);
    default:
      return { ok: false, message: `The libos that holds ${run.id} does not know this command.` };
  }
}

/** Refuses a goal, a follow-up or an answer that is past the limit. */
export function checkMessage(text: string, what: string): void {
  if (text.length <= LIMITS.messageChars) return;
  throw new HostError(
    "usage",
    `The ${what} has ${text.length} characters, and the limit is ${LIMITS.messageChars}. ` +
      "Put the bulk in a file that the agent may read.",
  );
}

export function addRequirement(run: Run, text: string): void {
  const payload = run.state.keep(text);
  const requirements = [...run.info.requirements, payload];
  run.update({ requirements });
  run.state.record({ type: "requirement", version: requirements.length, payload });
}

/** Brings a root that has ended back, and marks a run that nobody drives as ready to go on. */
export function takeUp(run: Run): void {
  // A cancellation must run its course first. What is asked for meanwhile is taken up after it.
  if (run.info.cancelling) return;
  if (hasExited(run.root)) run.processes.set(ROOT, { ...run.root, state: { status: "runnable" } });
  const { status } = run.info;
  if (isFinished(status) || status === "paused") {
    run.update({ output: null, error: null });
    run.setStatus(run.info.queue ? "queued" : "paused");
  }
  run.wake(ROOT);
}

function settleByHand(run: Run, id: string, as: "committed" | "failed"): CommandResult {
  const row = run.unknownOperations().find((row) => row.id === id);
  if (!row) {
    return unchanged(`${id} has no unknown outcome: it was settled already, or never had one.`);
  }
  const message = "it was interrupted, and the user found that it failed and did not take effect";
  const receipt = as === "committed" ? { outcome: as } : { outcome: as, message };
  settleFromReceipt(run, row, findContract(run, row), receipt, "human");
  run.wakeAll();
  return done(`Settled ${id} as ${as}.`);
}

function regrant(run: Run, grant: Grant): CommandResult {
  const manifest = compileManifest(grant, run.workspace, run.now(), run.manifest);
  // A rule that the Host writes again by flag is a new decision to grant it.
  const again = issuePolicy(grant.rules, "flag", run.workspace, run.now())
    .filter(({ id }) => run.revoked.has(id));
  for (const { id } of again) run.revoked.delete(id);
  if (manifest === run.manifest && again.length === 0) return unchanged("Nothing changes.");
  if (grant.policy) {
    run.grants.set(ROOT, (run.grants.get(ROOT) ?? []).filter(({ effect }) => effect !== "allow"));
  }
  run.setManifest(manifest);
  run.wakeAll();
  return done(`${run.id} now has version ${manifest.version} of its manifest.`);
}

function revokeById(run: Run, prefix: string): CommandResult {
  const found = new Map(
    run.processes.values().flatMap((process) => capabilitiesOf(run, process))
      .filter(({ id }) => id.startsWith(prefix)).map((capability) => [capability.id, capability]),
  );
  const [capability] = found.values();
  if (found.size !== 1) {
    return { ok: false, message: `${run.id} has ${found.size} Capabilities that match ${prefix}.` };
  }
  if (run.revoked.has(capability.id)) return unchanged(`${capability.id} was already revoked.`);
  revoke(run, capability, "human");
  return done(`Revoked ${capability.id}.`);
}

function done(message: string): CommandResult {
  return { ok: true, changed: true, message };
}

function unchanged(message: string): CommandResult {
  return { ok: true, changed: false, message };
}
