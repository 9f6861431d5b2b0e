import type { Request } from "../authority/admit.ts";
import { add } from "../authority/budget.ts";
import { needOf } from "../authority/resource.ts";
import { CallError } from "../errors.ts";
import { join, type Label } from "../flow/label.ts";
import { subjectOf } from "../process/subject.ts";
import type { Frame } from "./frame.ts";
import { isStep } from "./kernel-syscall.ts";
import type { Origin, Plan, Syscall } from "./syscall.ts";
import { restrictionOn } from "./tool-table.ts";

const COUNTED = { model: { toolCalls: 1 }, direct: { toolCalls: 1 }, nested: { syscalls: 1 } };

/** What admission must judge, given all the plans so far and the caller's label. */
export function requestOf(
  syscall: Syscall,
  plans: readonly Plan[],
  label: Label,
  origin: Origin,
): Request {
  const sinks = plans.flatMap((plan) => plan.sinks ?? [])
    .map((sink) => typeof sink === "string" ? { name: sink } : sink);
  return {
    tool: syscall.name,
    step: isStep(syscall),
    needs: plans.flatMap((plan) => plan.needs ?? []).map(needOf),
    sinks: [...new Map(sinks.map((sink) => [sink.name, sink])).values()],
    label: plans.reduce((sum, plan) => join(sum, plan.carries ?? sum), label),
    envelope: plans.reduce(
      (sum, plan) => add(sum, plan.envelope ?? {}),
      origin === "runtime" || isStep(syscall) ? {} : COUNTED[origin],
    ),
    minIntegrity: syscall.minIntegrity,
    confirm: plans.findLast((plan) => plan.confirm)?.confirm,
  };
}

/** A contract that sends data but names no recipient would slip past flow admission. */
export function requireSink(syscall: Syscall, request: Request): void {
  if (request.sinks.length > 0 || syscall.flow === "none" || syscall.flow === "ingress") return;
  throw new CallError("flow_denied", `${syscall.name} sends data out, but its plan names no Sink`);
}

/** A contract's own plan, with the rules that restrict the Tool by its name. */
export function planOf({ run, row, caller }: Frame, syscall: Syscall, args: unknown): Plan {
  const plan = syscall.plan(args, caller);
  if (row.origin === "runtime") return plan;
  const own = `tool:${syscall.name}`;
  if (plan.needs?.some((need) => needOf(need).resource === own)) return plan;
  const more = restrictionOn(subjectOf(run, row.process), syscall.name);
  return more.length === 0 ? plan : { ...plan, needs: [...plan.needs ?? [], ...more] };
}
