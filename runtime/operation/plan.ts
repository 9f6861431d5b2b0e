import { z } from "zod";
import type { Request } from "../authority/admit.ts";
import { add } from "../authority/budget.ts";
import { needOf } from "../authority/resource.ts";
import { CallError } from "../errors.ts";
import { join, type Label } from "../flow/label.ts";
import type { Origin, Plan, Syscall } from "./syscall.ts";

const COUNTED = { model: { toolCalls: 1 }, direct: { toolCalls: 1 }, nested: { syscalls: 1 } };

export function parseArguments(syscall: Syscall, args: unknown): unknown {
  const parsed = syscall.input.safeParse(args);
  if (parsed.success) return parsed.data;
  const problems = parsed.error.issues.slice(0, 8)
    .map(({ path, message }) => path.length ? `${z.core.toDotPath(path)}: ${message}` : message);
  throw new CallError(
    "invalid_arguments",
    `${syscall.name} was not run: ${problems.join("; ")}. Mend the arguments and call it again.`,
  );
}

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
    needs: plans.flatMap((plan) => plan.needs ?? []).map(needOf),
    sinks: [...new Map(sinks.map((sink) => [sink.name, sink])).values()],
    label: plans.reduce((sum, plan) => join(sum, plan.carries ?? sum), label),
    envelope: plans.reduce(
      (sum, plan) => add(sum, plan.envelope ?? {}),
      origin === "runtime" ? {} : COUNTED[origin],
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
