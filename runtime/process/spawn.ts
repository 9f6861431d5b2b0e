import { changeContext, openCalls, transcriptOf } from "../agent/transcript.ts";
import { type Capability, describeRule, type Rule } from "../authority/capability.ts";
import { type Holder, isAllowedByDefault, isOpenTo, lapse } from "../authority/check.ts";
import { covers } from "../authority/pattern.ts";
import { parseDuration, type Policy } from "../authority/policy.ts";
import { digestOf } from "../digest.ts";
import { CallError } from "../errors.ts";
import { type Label, outsider, type Source } from "../flow/label.ts";
import { LIMITS } from "../limits.ts";
import type { Run } from "../run/run.ts";
import type { Context, Entry } from "../state/context.ts";
import type { Process } from "../state/process.ts";
import { lineage, type Tables } from "../state/tables.ts";
import { grant } from "./grants.ts";
import { subjectOf } from "./subject.ts";

export interface Birth extends Pick<Process, "program" | "receive" | "model"> {
  /** Without rules it may do what its parent may, for as long as its parent may. */
  readonly rules?: readonly Rule[];
  readonly budget?: Policy["budget"];
  /** Of all that it is handed. */
  readonly label: Label;
  readonly sources: readonly Source[];
}

/**
 * The rules as a parent may hand them on. Throws if it lacks one. This only makes a refusal early and
 * whole: at each call every ancestor is asked again, which is what keeps a child within its parent.
 */
export function delegate(
  run: Run,
  parent: string,
  rules: readonly Rule[],
): (Rule & { parent?: string })[] {
  const subject = subjectOf(run, parent);
  return rules.map((rule) => {
    const sources = subject.holders.map((holder: Holder): Capability | undefined => {
      const covering = holder.capabilities.filter((held) => covers(held, rule, run.workspace));
      const live = covering.filter((held) => !lapse(subject, held));
      const source = live.find(({ effect, sandbox }) =>
        effect !== "deny" && (!rule.sandbox || digestOf(sandbox) === digestOf(rule.sandbox))
      );
      const byDefault = holder.otherwise === "inherit" || isOpenTo(holder, rule.kind) ||
        (holder.otherwise === "default" && isAllowedByDefault(rule.kind, rule.pattern));
      if (
        live.some(({ effect }) => effect === "deny") ||
        !(source ?? (byDefault && covering.length === 0))
      ) {
        throw new CallError(
          "denied",
          `this process does not hold "${describeRule(rule)}", so it cannot give it`,
        );
      }
      return source;
    });
    return { ...rule, parent: sources.find(Boolean)?.id };
  });
}

export function spawnProcess(run: Run, parent: string, birth: Birth): Process {
  const { rules, budget: { time, ...limit } = {}, ...own } = birth;
  if (lineage(run, parent).length > LIMITS.processDepth) {
    throw new CallError("budget_exhausted", `processes may be nested ${LIMITS.processDepth} deep`);
  }
  const stranger = outsider(birth.label, birth.receive);
  if (stranger) throw new CallError("flow_denied", `the child may not receive data of ${stranger}`);
  const delegated = delegate(run, parent, rules ?? []);
  const { cwd, model } = run.process(parent);
  const id = `p${run.processes.size + 1}`;
  const child = run.processes.set(id, {
    ...own,
    id,
    parent,
    cwd,
    model: own.model ?? model,
    skills: [],
    state: { status: "runnable" },
    otherwise: rules ? "deny" : "inherit",
    deadline: time === undefined ? undefined : run.now() + parseDuration(time)!,
  });
  run.accounts.set(id, { limit, spent: {}, reserved: {} });
  run.state.record({
    type: "note",
    topic: "spawn",
    process: id,
    detail: { parent, program: own.program.type },
  });
  grant(run, id, delegated, parent);
  run.wake(id);
  return child;
}

/** A process's conversation up to its last whole turn. */
export async function wholeTurns(run: Run, process: string): Promise<Entry[]> {
  if (!run.contexts.has(process)) return [];
  const transcript = await transcriptOf(run, process);
  const open = openCalls(transcript).calls.length > 0;
  return transcript.entries.slice(
    0,
    open ? transcript.entries.findLastIndex(({ role }) => role === "assistant") : undefined,
  );
}

/** Gives a process a new conversation that starts with these entries, and then with `message`. */
export function startConversation(
  run: Run,
  process: string,
  entries: readonly Entry[],
  message: string,
  more: Partial<Context> = {},
): void {
  const log = `transcript:${process}:${run.platform.randomHex(4)}`;
  for (const [index, entry] of entries.entries()) run.state.append(log, index, entry);
  const seen = run.contexts.get(process)?.seen ?? 0;
  run.contexts.set(process, {
    seen,
    ...more,
    log,
    length: entries.length,
    queued: [...more.queued ?? [], run.state.keep(message)],
  });
}

/** Has a process told something, as the runtime's own word, before its model next speaks. */
export function queueMessage(run: Tables, process: string, text: string): void {
  const context = run.contexts.get(process);
  if (context) {
    changeContext(run, process, { queued: [...context.queued ?? [], run.state.keep(text)] });
  }
}
