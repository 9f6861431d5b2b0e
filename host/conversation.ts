/** What a face needs to hold a conversation in one run, with a person who attends it. */
import { peekText } from "../runtime/ledger/lookup.ts";
import { HostError, type Run } from "../runtime/mod.ts";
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

/** Why the run's commands have no sandbox, or nothing if they have one. */
export async function lackOfSandbox(host: Host, run: Run): Promise<string | undefined> {
  const { sandboxState } = await import("../syscalls/shell/sandbox/support.ts");
  const { kind, reason } = await sandboxState(host.contextOf(run));
  return kind === "none" ? reason : undefined;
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
