import type { Denial, Request } from "../authority/admit.ts";
import { lapse } from "../authority/check.ts";
import { messageOf, type Outcome } from "../errors.ts";
import {
  describeLabel,
  isGuarded,
  isWithin,
  join,
  type Label,
  mergeSources,
  outsider,
} from "../flow/label.ts";
import { clearance, HUMAN } from "../flow/sink.ts";
import { LIMITS } from "../limits.ts";
import { subjectOf } from "../process/subject.ts";
import type { Run } from "../run/run.ts";
import type { OperationRow } from "../state/operation.ts";
import { HOST } from "../state/process.ts";
import { lineage } from "../state/tables.ts";
import type { Frame } from "./frame.ts";
import { recordDecision, settle } from "./settle.ts";
import { failure, type Rendered, type Reply, type Syscall } from "./syscall.ts";

/**
 * Settles an operation with its reply, in the form that its caller may have it. A result that the
 * caller's viewer is not cleared for becomes an Object, and the caller stays as clean as it was.
 */
export function deliver(frame: Frame, outcome: Outcome, raw: Reply): Reply {
  const { run, row, label, read } = frame;
  const used = frame.used;
  const risen = !isWithin(label, row.label);
  const stranger = risen ? outsiderFor(run, row.process, label) : undefined;
  if (stranger) {
    const reply = failure("flow_denied", `this process may not receive data of ${stranger}`);
    return settle(run, row, { outcome, reply, used, label, read });
  }
  if (risen && row.origin !== "nested" && !mayView(frame, label)) {
    const object = frame.withheld = frame.keep(
      raw.ok ? rendered(frame.syscall, raw.result).text : raw.error.message,
    );
    // Not even success, failure or size is told: each could carry the data.
    const message = `The result is withheld: it is ${describeLabel(label)}, and ` +
      `${frame.caller.viewer.name} is not cleared for that. It is kept as Object ${object}, which ` +
      `Tools can work on by its id.`;
    const result = row.origin === "model" ? { text: message } : { withheld: object, message };
    const reply = { ok: true, result } as const;
    return settle(run, row, { outcome, reply, used, label, read, withheld: object });
  }
  const reply = row.origin === "model" ? bounded(frame, forModel(frame.syscall, raw)) : asJson(raw);
  const carrying = { ...row, label, sources: frame.sources };
  return settle(run, carrying, { outcome, reply, used, read, label: risen ? label : undefined });
}

/** Raises the label of whoever gets a settled reply: the operation that called, or the process. */
export function takeIn(run: Run, row: OperationRow, parent?: Frame): void {
  if (parent) {
    parent.label = join(parent.label, row.label);
    parent.sources = mergeSources(parent.sources, row.sources);
    return;
  }
  const process = run.process(row.process);
  const label = join(process.label, row.label);
  const sources = mergeSources(process.sources, row.sources);
  if (process.id === HOST || (label === process.label && sources === process.sources)) return;
  run.processes.set(process.id, { ...process, label, sources });
}

/** Names an owner of the data who is outside the domain of the process or of an ancestor. */
export function outsiderFor(run: Run, process: string, label: Label): string | undefined {
  if (process === HOST) return undefined;
  return [...run.manifests, ...lineage(run, process)]
    .map(({ receive }) => outsider(label, receive)).find(Boolean);
}

function mayView({ run, caller }: Frame, label: Label): boolean {
  const { verdict } = clearance(run.sinks, caller.viewer, label, run.workspace);
  // A model call is an operation of its own, which can ask for the release.
  const releasable = run.info.prompt && run.process(caller.id).program.type === "agent";
  return verdict === "clear" || (verdict === "release" && releasable);
}

export function forModel(syscall: Syscall | undefined, reply: Reply): Reply<Rendered> {
  return reply.ok ? { ok: true, result: rendered(syscall, reply.result) } : reply;
}

function rendered(syscall: Syscall | undefined, result: unknown): Rendered {
  try {
    const shown = syscall?.render?.(result) ??
      (typeof result === "string" ? result : JSON.stringify(result) ?? "Done.");
    return typeof shown === "string" ? { text: shown } : shown;
  } catch (error) {
    return { text: `The call succeeded, but its result cannot be shown: ${messageOf(error)}` };
  }
}

function asJson(reply: Reply): Reply {
  if (!reply.ok) return reply;
  try {
    // A live caller gets what a replayed one would.
    return { ok: true, result: JSON.parse(JSON.stringify(reply.result) ?? "null") };
  } catch (error) {
    return failure("failed", `it was done, but its result is not JSON: ${messageOf(error)}`);
  }
}

function bounded(frame: Frame, reply: Reply<Rendered>): Reply<Rendered> {
  const whole = reply.ok ? reply.result.text : reply.error.message;
  if (whole.length <= LIMITS.resultChars) return reply;
  const text = `${whole.slice(0, LIMITS.resultChars).toWellFormed()}\n` +
    `[Cut at ${LIMITS.resultChars} of ${whole.length} characters. The whole is Object ` +
    `${frame.keep(whole)}: use read_object, of the Skill "memory", with an offset.]`;
  return reply.ok
    ? { ok: true, result: { ...reply.result, text } }
    : failure(reply.error.code, text);
}

/** Ends a call that admission, a person or its own arguments stopped. */
export function refuse(frame: Frame, denial: Denial, request?: Request): Reply {
  const { run, args } = frame;
  const { code, reason, fix } = denial;
  const resources = [...new Set(denial.resources)].slice(0, LIMITS.reasons);
  const resource = resources[0] ?? frame.row.resource;
  const row = run.operations.set(frame.slot, { ...frame.row, resource });
  const quotesData = !isWithin(frame.label, row.label) && isGuarded(frame.label);
  recordDecision(run, row, quotesData ? { ...denial, reason: code } : denial, request);
  let message = reason;
  if (code === "denied" || code === "flow_denied") {
    if (row.origin !== "runtime") run.update({ denied: run.info.denied + 1 });
    const isForItsLine = request !== undefined && resource?.startsWith("shell:");
    if (row.origin === "model" && isForItsLine) message += runnable(frame);
    if (row.origin === "model") {
      message += ". Do not retry it: leave out what was denied, or tell the user";
    }
  }
  const { id: operation, process, tool, origin, parent } = row;
  run.emit({
    type: "refusal",
    operation,
    parent,
    resources,
    process,
    tool,
    resource,
    origin,
    args,
    code,
    reason,
    fix,
  });
  if (fix) message += code === "budget_exhausted" ? `. Give it ${fix}` : `. To allow it: ${fix}`;
  const began = "held" in row && row.held?.replay && row.calls !== undefined;
  return deliver(frame, began ? "failed" : "not_started", failure(code, message));
}

/** The Human is a Sink too, and the config may clear it for less than everything. */
export function mayShowOwner(run: Run, label: Label): boolean {
  return clearance(run.sinks, HUMAN, label, run.workspace).verdict === "clear";
}

/** Names the commands that the caller's rules do allow, so that a model need not guess. */
function runnable({ run, caller }: Frame): string {
  const subject = subjectOf(run, caller.id);
  const holder = subject.holders.find(({ otherwise }) => otherwise !== "inherit");
  const patterns = (holder?.capabilities ?? [])
    .filter((rule) =>
      rule.kind === "run" && rule.effect === "allow" && rule.pattern !== "*" &&
      !lapse(subject, rule)
    )
    .slice(0, LIMITS.reasons).map(({ pattern }) => `\`${pattern.slice(0, 200)}\``);
  return patterns.length > 0 ? `. You may run: ${patterns.join(", ")}` : "";
}
