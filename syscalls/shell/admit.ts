/** The door's looks at a command line: the same for `run_command`, a terminal and a wrapped program. */
import { isUnder, type ProviderContext } from "../kit/context.ts";
import { accessOf } from "./access.ts";
import { grantOf, type LineGrant } from "./grant.ts";
import { type Line, readLine } from "./line.ts";
import { admitsAnyLine, planSandboxed, planUnbounded } from "./plan.ts";
import { sandboxProblem } from "./sandbox/support.ts";
import {
  fileResource,
  type Inspection,
  type KernelOperation,
  type Need,
  type Plan,
  subjectOf,
} from "../../runtime/mod.ts";

export interface Admitted {
  readonly text: string;
  readonly line: Line;
  readonly grant: LineGrant;
  /** Without a sandbox it runs with the user's own rights. */
  readonly sandbox: "layer" | "seatbelt" | "none";
  readonly limits: {
    readonly cpuMs?: number;
    readonly memoryBytes?: number;
    readonly netBytes?: number;
  };
}

async function sandboxFor(
  context: ProviderContext,
): Promise<{ sandbox: Admitted["sandbox"]; problem?: string }> {
  if (context.settings.sandbox === false) return { sandbox: "none" };
  const problem = await sandboxProblem(context);
  if (problem) return { sandbox: "none", problem };
  return { sandbox: Deno.build.os === "darwin" ? "seatbelt" : "layer" };
}

/** Which rules a line needs depends on what bounds it. Where no sandbox can start, a person must agree. */
export async function resolveLine(
  context: ProviderContext,
  text: string,
  operation: KernelOperation,
): Promise<Plan> {
  const { sandbox, problem } = await sandboxFor(context);
  if (sandbox !== "layer") {
    const confirm = problem &&
      `no sandbox can start (${problem}), so it would run with your own rights; mend that, or accept it with --no-sandbox`;
    return { ...planUnbounded(context, text, operation.caller), confirm };
  }
  const plan = planSandboxed(text, operation);
  return {
    ...plan,
    needs: [...plan.needs!, ...await doomedRedirections(context, text, operation)],
  };
}

/** Under narrow rules, a line whose redirection could never land is denied before it runs. */
async function doomedRedirections(
  context: ProviderContext,
  text: string,
  operation: KernelOperation,
): Promise<Need[]> {
  const { run, caller } = operation;
  const line = readLine(text, caller.cwd);
  const files = line.files.filter(({ path }) => isUnder(path, run.workspace));
  if (files.length === 0 || admitsAnyLine(subjectOf(run, caller.id))) return [];
  const access = accessOf(context, caller.id, grantOf(operation, line));
  const { ignoredTops } = await import("./layer/ignored.ts");
  const ignoredTop = ignoredTops(run.workspace, run.workspace);
  return files.flatMap(({ path, right }): readonly Need[] => {
    if (right === "read") {
      return access.isDenied(path) ? [{ resource: fileResource(caller, path), right }] : [];
    }
    const { effect, unmatched, needs } = access.judgeChange(path, false);
    const doomed = effect === "deny" || (effect === "ask" && !run.info.prompt);
    return doomed && !(unmatched && ignoredTop(path, false)) ? needs : [];
  });
}

export async function inspectLine(
  context: ProviderContext,
  text: string,
  operation: KernelOperation,
): Promise<Inspection<Admitted>> {
  const line = readLine(text, operation.caller.cwd);
  const { sandbox } = await sandboxFor(context);
  const limits = Object.fromEntries(
    (["cpuMs", "memoryBytes", "netBytes"] as const).flatMap((dimension) => {
      const left = operation.remaining(dimension);
      return left === Infinity
        ? []
        : [[dimension, Math.max(dimension === "netBytes" ? 0 : 1, left)]];
    }),
  );
  return {
    target: { text, line, grant: grantOf(operation, line), sandbox, limits },
    envelope: limits,
    version: `${sandbox !== "none"} ${operation.caller.cwd}`,
    preview: () => ({ format: "command", text }),
  };
}
