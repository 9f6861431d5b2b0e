import { admit, type Decision, deny, type Request } from "../authority/admit.ts";
import { CallError, messageOf } from "../errors.ts";
import { readRegistry } from "../flow/registry.ts";
import { subjectOf } from "../process/subject.ts";
import type { Run } from "../run/run.ts";
import { parseArguments } from "./arguments.ts";
import { Frame } from "./frame.ts";
import { planOf, requestOf } from "./plan.ts";
import type { Operation, Plan } from "./syscall.ts";
import { findTool, noSuchTool } from "./tool-table.ts";

/**
 * What admission would say to a call by the root process. Resolves names, reads no content, and
 * dispatches nothing. The run must be one that is never committed.
 */
export async function dryRun(
  run: Run,
  tool: string,
  input: unknown,
): Promise<{ decision: Decision; request?: Request }> {
  await run.loadDeferred();
  const { root } = run;
  try {
    const syscall = findTool(run, root, tool);
    if (!syscall) throw noSuchTool(run, root, tool);
    const { label, sources } = root;
    const names = { slot: "check", id: "check", process: root.id, tool, args: "" };
    const row = { ...names, origin: "direct", label, sources, phase: "open" } as const;
    const frame = new Frame(run, run.operations.set(row.slot, row), syscall, () => {
      throw new CallError("failed", "a dry run makes no calls");
    });
    run.sinks = await readRegistry(run.platform.store, run.bindings.sinks);
    const args = parseArguments(syscall, input, row.origin);
    const plans: Plan[] = [planOf(frame, syscall, args)];
    const decide = (): { decision: Decision; request: Request } => {
      const request = requestOf(syscall, plans, label, "direct");
      return { decision: admit(subjectOf(run, root.id), request), request };
    };
    if (syscall.resolve && decide().decision.verdict !== "deny") {
      plans.push(await syscall.resolve(args, frame as Operation<undefined>));
    }
    return decide();
  } catch (error) {
    if (!(error instanceof CallError)) throw error;
    return { decision: deny(error.code, messageOf(error)) };
  }
}
