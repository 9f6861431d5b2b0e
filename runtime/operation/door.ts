/** The Protected Operation: the one function that every effect passes through. */
import { resolve } from "node:path";
import { type Admission, admit, type Decision, type Request } from "../authority/admit.ts";
import { nameOf } from "../authority/resource.ts";
import { sha256 } from "../digest.ts";
import { CallError, HostError, invariant, messageOf } from "../errors.ts";
import { UNTRUSTED } from "../flow/label.ts";
import { LIMITS } from "../limits.ts";
import { subjectOf } from "../process/subject.ts";
import type { Run } from "../run/run.ts";
import { advance, type OperationRow } from "../state/operation.ts";
import { lineage } from "../state/tables.ts";
import { parseArguments } from "./arguments.ts";
import { canAsk, consent, type Seen } from "./consent.ts";
import { deliver, refuse, takeIn } from "./deliver.ts";
import { labelWrite } from "./file-access.ts";
import { type Call, Frame } from "./frame.ts";
import { planOf, requestOf, requireSink } from "./plan.ts";
import { markUnknown, recordDecision, reopen, reserveFor } from "./settle.ts";
import {
  failure,
  type Inspection,
  type Operation,
  type Origin,
  type Plan,
  type Reply,
  Suspended,
  type Syscall,
} from "./syscall.ts";
import { findTool, noSuchTool } from "./tool-table.ts";

/**
 * Admits a call, stores its intent, dispatches it and settles it. The reply is committed before it
 * can leave the run. Throws `Suspended` when the call must wait, and a `HostError` when the store fails.
 */
export async function invoke(run: Run, call: Call): Promise<Reply> {
  if (run.deferred && typeof call.tool === "string") {
    // What replays works on the run's own state, and so may look at the whole table.
    const known = findTool(run, run.process(call.process), call.tool);
    if (!known || known.replay) await run.loadDeferred();
  }
  const row = enter(run, call);
  if (row.phase === "settled") {
    takeIn(run, row, call.parent);
    return JSON.parse(await run.state.text(row.reply));
  }
  const syscall = typeof call.tool === "string"
    ? findTool(run, run.process(call.process), call.tool)
    : call.tool;
  const frame = new Frame(run, row, syscall, invoke);
  frame.args = call.args;
  const deadline = call.parent ? undefined : subjectOf(run, call.process).deadline;
  const land = run.beginFlight(frame, deadline);
  try {
    const reply = await protect(frame, call);
    takeIn(run, run.operations.get(call.slot)!, call.parent);
    // An agent's or a Tool's next step begins with a commit, and no read leaves the run before that.
    const shared = (call.inLoop || call.parent?.replays) && syscall?.independent;
    if (!shared) await run.state.commit();
    const resource = run.operations.get(call.slot)?.resource;
    run.emit({ type: "result", ...describe(row), resource, reply, withheld: frame.withheld });
    return reply;
  } finally {
    land();
  }
}

/** Finds the call's row, or opens one. */
function enter(run: Run, call: Call): OperationRow {
  const tool = typeof call.tool === "string" ? call.tool.slice(0, 200) : call.tool.name;
  const json = JSON.stringify(call.args) ?? "null";
  const args = run.state.keep(json.length > LIMITS.argumentChars ? TOO_LARGE : json);
  const earlier = run.operations.get(call.slot);
  if (earlier && (earlier.tool !== tool || earlier.args !== args)) {
    throw new CallError("conflict", `it called ${tool} where it had made another call before`);
  }
  if (earlier?.phase === "settled") return earlier;
  if (earlier?.phase === "unknown") throw new Suspended({ on: "attention" });
  if (run.isHalted(call.process)) throw new Suspended({ on: "stop" });
  if (earlier) return earlier;
  const { slot, process, origin, cause, parent } = call;
  const { label, sources } = parent ?? run.process(process);
  const id = run.newId("op");
  const names = { slot, id, process, origin, cause, parent: parent?.id, tool, args };
  return run.operations.set(slot, { ...names, label, sources, phase: "open" });
}

const TOO_LARGE = JSON.stringify("arguments past the limit");
const TOO_LARGE_PAYLOAD = sha256(TOO_LARGE);

async function protect(frame: Frame, call: Call): Promise<Reply> {
  const { run } = frame;
  // What chose a change is stored before the change is even looked at.
  if (frame.syscall?.mutates) await run.state.commit();
  let examined: Examined;
  try {
    const wasApproved = frame.approved;
    examined = await examine(frame, call);
    // A look may hold back until there is an approval, and one has come meanwhile.
    if (frame.approved && !wasApproved) examined = await examine(frame, call);
  } catch (error) {
    if (isFatal(error)) throw error;
    return refuse(frame, denialOf(error));
  }
  const { syscall, args, request, inspection, problem } = examined;

  // From this decision to its reservation there is no await, so two calls cannot spend one grant.
  if (run.isHalted(call.process)) throw new Suspended({ on: "stop" });
  const decision = decide(frame, request);
  if (decision.verdict === "deny") return refuse(frame, decision, request);
  // A failure is told without asking, unless that would tell what only an approval may.
  const mayTell = !decision.asks.some(({ needs }) => needs.some(({ right }) => right === "read"));
  if (problem && mayTell && decision.verdict === "ask" && canAsk(run, call)) {
    return refuse(frame, denialOf(problem), request);
  }
  if (frame.row.phase === "open") {
    const granted = consent(frame, call, decision, request, inspection, examined.plans);
    if (granted.verdict === "deny") return refuse(frame, granted, request);
    recordDecision(run, frame.row, granted, request);
    const failed = problem ?? prepare(frame, examined, decision);
    if (failed) return deliver(frame, "not_started", replyOf(failed));
    run.emit({ type: "call", ...describe(frame.row), resource: frame.row.resource, args });
    const withdrawn = await commitIntent(frame, request, decision);
    if (withdrawn) return withdrawn;
  } else if (problem) return deliver(frame, "failed", replyOf(problem));
  return dispatch(frame, syscall, args);
}

interface Examined {
  readonly syscall: Syscall;
  readonly args: unknown;
  readonly plans: readonly Plan[];
  readonly request: Request;
  readonly inspection: Seen;
  /** What `resolve` or `inspect` threw. */
  readonly problem?: Error;
}

/** Gathers the plans. Nothing is looked at once a denial is certain, so a denial tells nothing. */
async function examine(frame: Frame, call: Call): Promise<Examined> {
  const { run, syscall, row } = frame;
  if (!syscall) throw noSuchTool(run, run.process(call.process), row.tool);
  if (call.broken) throw new CallError("invalid_arguments", call.broken);
  if (row.args === TOO_LARGE_PAYLOAD) {
    const limit = `${LIMITS.argumentChars} characters`;
    throw new CallError("invalid_arguments", `the arguments of one call may have ${limit}`);
  }
  const args = parseArguments(syscall, call.args, row.origin);
  const planned = planOf(frame, syscall, args);
  const escalated = syscall.mutates &&
    lineage(run, row.process).find((process) => process.escalated)?.escalated;
  const plans: Inspection<unknown>[] = [escalated ? { confirm: escalated, ...planned } : planned];
  let request = requestOf(syscall, plans, row.label, row.origin);
  let problem: Error | undefined;
  nameResource(frame, request);
  await run.refreshSinks([...request.sinks, frame.caller.viewer]);
  for (const look of [syscall.resolve, syscall.inspect]) {
    if (!look || problem) continue;
    const { verdict } = decide(frame, request);
    if (verdict === "deny" || (verdict === "ask" && !canAsk(run, call) && !frame.approved)) {
      continue;
    }
    try {
      const found = await look.call(syscall, args, frame as Operation<undefined>);
      if ("target" in found) frame.target = found.target;
      plans.push(found);
      request = requestOf(syscall, plans, row.label, row.origin);
      if (found.sinks?.length) await run.refreshSinks(request.sinks);
    } catch (error) {
      if (isFatal(error) || (error instanceof CallError && isDenial(error))) throw error;
      problem = error instanceof Error ? error : new Error(String(error));
    }
  }
  // Should a denial lapse before the deciding look, what was never looked at still must not run.
  if (plans.length <= [syscall.resolve, syscall.inspect].filter(Boolean).length) {
    problem ??= new CallError("conflict", "its rules changed meanwhile; call it again");
  } else requireSink(syscall, request);
  const inspection = plans.at(-1)!;
  const asks = decide(frame, request).verdict === "ask";
  const preview = asks ? await inspection.preview?.() : undefined;
  nameResource(frame, request);
  return {
    syscall,
    args,
    plans,
    request,
    inspection: { version: inspection.version, preview },
    problem,
  };
}

function nameResource({ run, row }: Frame, { needs, sinks }: Request): void {
  const resource = needs[0]?.resource ?? sinks[0]?.name;
  if (resource !== row.resource) run.operations.set(row.slot, { ...row, resource });
}

function decide({ run, row }: Frame, request: Request): Decision {
  return admit(subjectOf(run, row.process, row), request);
}

/** Reserves the uses and the envelope with the intent. Returns what `prepare` threw, if it did. */
function prepare(frame: Frame, { syscall, args, request }: Examined, { uses }: Admission): unknown {
  let note: unknown;
  try {
    note = syscall.prepare?.(args, frame);
  } catch (error) {
    return error;
  }
  const { mutates, replay, rollback } = syscall;
  const held = { mutates, replay, envelope: request.envelope, uses, note };
  reserveFor(frame.run, frame.row, held, mutates ? rollback : undefined);
  return undefined;
}

/** Syncs the intent, then admits once more. Returns a reply when the call must not go ahead. */
async function commitIntent(
  frame: Frame,
  request: Request,
  admitted: Admission,
): Promise<Reply | undefined> {
  const { run } = frame;
  const generation = run.sinks.generation;
  const manifest = run.manifest;
  const { row } = frame;
  if (row.phase === "prepared") {
    await run.state.commit();
    for (const { name } of request.sinks.filter((sink) => sink.name.startsWith("file:"))) {
      const path = resolve(run.workspace, nameOf(name));
      await labelWrite(run, path, request.label);
    }
    run.operations.set(row.slot, advance(frame.row, { phase: "dispatched", held: row.held }));
    run.state.record({ type: "dispatch", operation: row.id });
  }
  // What is replayed has no effect but through its nested calls, and those sync for it.
  if (!frame.syscall!.replay) await run.state.commit({ sync: true });
  else if (request.needs.length > 0) await run.state.commit();
  if (request.sinks.length > 0) await run.refreshSinks([]);
  const decision = decide(frame, request);
  if (decision.verdict === "deny" && !run.isHalted(row.process)) {
    return refuse(frame, decision, request);
  }
  const stale = decision.verdict === "deny" || run.isHalted(row.process) ||
    JSON.stringify([decision.asks, decision.uses]) !==
      JSON.stringify([admitted.asks, admitted.uses]) ||
    (decision.verdict === "ask" &&
      (manifest !== run.manifest || generation !== run.sinks.generation));
  if (!stale) return undefined;
  reopen(run, frame.row, "not_started", "runtime");
  throw new Suspended({ on: "time", until: 0 });
}

/** Crosses to the provider, and classifies what comes back. */
async function dispatch(frame: Frame, syscall: Syscall, args: unknown): Promise<Reply> {
  const { run } = frame;
  invariant(frame.row.phase === "dispatched", "a provider runs only after its intent is stored");
  if (syscall.flow === "ingress" || syscall.flow === "bidirectional") {
    frame.taint(syscall.yields ?? UNTRUSTED);
  }
  let ended: { result: unknown } | { error: unknown };
  try {
    ended = { result: await syscall.perform(args, frame) };
  } catch (error) {
    ended = { error };
  }
  await frame.drain();
  run.state.requireHealthy();
  if ("result" in ended) return deliver(frame, "committed", { ok: true, result: ended.result });
  const { error } = ended;
  if (frame.replays && error instanceof Suspended) throw error;
  if (frame.replays && frame.signal.aborted) throw new Suspended({ on: "time", until: 0 });
  const certain = error instanceof CallError ? error.outcome : undefined;
  if (frame.signal.aborted && (certain === "not_started" || !syscall.mutates)) {
    reopen(run, frame.row, certain === "not_started" ? certain : "unknown", "runtime");
    throw new Suspended({ on: "time", until: 0 });
  }
  const outcome = certain ?? (syscall.mutates ? "unknown" : "failed");
  if (outcome !== "unknown" || !syscall.mutates) return deliver(frame, outcome, replyOf(error));
  run.emit({
    type: "notice",
    message: `${syscall.name} may have taken effect: ${messageOf(error)}`,
  });
  markUnknown(run, frame.row, "runtime");
  throw new Suspended({ on: "attention" });
}

function describe({ id, process, tool, origin, parent }: OperationRow): {
  operation: string;
  process: string;
  tool: string;
  origin: Origin;
  parent?: string;
} {
  return { operation: id, process, tool, origin, parent };
}

function replyOf(error: unknown): Reply {
  return failure(error instanceof CallError ? error.code : "failed", messageOf(error));
}

function denialOf(error: unknown): Decision & { verdict: "deny" } {
  const code = error instanceof CallError ? error.code : "failed";
  return { verdict: "deny", code, reason: messageOf(error), rules: [] };
}

function isDenial({ code }: CallError): boolean {
  return code === "denied" || code === "flow_denied";
}

function isFatal(error: unknown): boolean {
  return error instanceof HostError && error.kind !== "usage";
}
