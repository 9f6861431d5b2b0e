/** What a face needs to hold a conversation in one run, with a person who attends it. */
import { peekText } from "../runtime/ledger/lookup.ts";
import { capabilitiesOf, HostError, type Run } from "../runtime/mod.ts";
import { apply, type Command } from "../runtime/run/commands.ts";
import { type SkillCommand, skillCommands } from "../skills/commands.ts";
import type { Host } from "./host.ts";
import { listRuns, peekRun } from "./runs.ts";

export { checkMessage, takeUp } from "../runtime/run/commands.ts";
export { type SkillCommand, skillMessage } from "../skills/commands.ts";
export { landTemporary, temporaryFiles } from "../syscalls/shell/temporary.ts";

const RECENT_RUNS = 20;

/** Carries a command out in a run that is being driven here. It has effect before this first waits. */
export async function interject(run: Run, command: Command): Promise<string> {
  const result = apply(run, command);
  if (!result.ok) throw new HostError("usage", result.message);
  run.notify();
  await run.state.commit({ sync: true });
  return result.message;
}

export type Confinement =
  | { readonly is: "sandbox" | "no commands" }
  | { readonly is: "no sandbox"; readonly reason: string };

/** How the run's commands would run. */
export async function confinementOf(host: Host, run: Run): Promise<Confinement> {
  const context = host.contextOf(run);
  const asks = run.info.prompt && run.manifest.otherwise !== "deny";
  const hasRule = capabilitiesOf(run, run.root).some(({ kind, effect }) =>
    kind === "run" && effect !== "deny"
  );
  // The fence of such a run hides the programs that would tell.
  if (!asks && !hasRule) return { is: "no commands" };
  if (context.settings.sandbox === false) {
    return { is: "no sandbox", reason: "commands run with your own rights" };
  }
  const { sandboxProblem } = await import("../syscalls/shell/sandbox/support.ts");
  const reason = await sandboxProblem(context);
  return reason ? { is: "no sandbox", reason } : { is: "sandbox" };
}

export function skillsOf(host: Host, run: Run): Promise<SkillCommand[]> {
  const { settings, stateFolder, env } = host.contextOf(run);
  return skillCommands({ workspace: run.workspace, named: settings.skills, stateFolder, env });
}

/** The person's latest messages in a workspace, oldest first. They go when their runs are pruned. */
export async function recentMessages(
  host: Host,
  workspace: string,
  limit: number,
): Promise<string[]> {
  const found: string[] = [];
  for (const { run } of await listRuns(host, { workspace, limit: RECENT_RUNS })) {
    const { info } = await peekRun(host.store, run);
    for (const payload of info.requirements.toReversed()) {
      const text = await peekText(host.store, run, payload);
      if (text && found.unshift(text) === limit) return found;
    }
  }
  return found;
}
