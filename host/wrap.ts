/** Starting another agent under libos's rules. */
import { HostError, joinWords, type Run } from "../runtime/mod.ts";
import { sandboxProblem } from "../syscalls/shell/sandbox/support.ts";
import { findInstall } from "../syscalls/wrap/install.ts";
import { type Watcher, watchers, WRAP } from "../syscalls/wrap/state.ts";
import { workspaceOf } from "../syscalls/kit/places.ts";
import { readGrant } from "./grant.ts";
import type { Host } from "./host.ts";
import { checkModel, type RunOptions, startRun } from "./start.ts";

export { type RunningProgram, wrappedOf } from "../syscalls/wrap/state.ts";

const TITLE_CHARS = 200;
/** An afternoon with an agent takes more model calls than one goal is given. */
const MODEL_CALLS = 1_000_000;

/** Makes the run and holds it. Once it is driven, the program has this process's stdio. */
export async function startWrap(
  host: Host,
  words: readonly string[],
  options: RunOptions,
  watcher: Watcher,
): Promise<Run> {
  const { policy } = await readGrant(options, workspaceOf(options.workspace), host.env);
  const llmCalls = options.rules?.budget?.llmCalls ?? policy?.budget?.llmCalls ?? MODEL_CALLS;
  const { allow, budget } = options.rules ?? {};
  const rules = {
    ...options.rules,
    // Naming the program allows it. As a rule, that also tells a later `resume` what the run may do.
    allow: { ...allow, run: [...allow?.run ?? [], joinWords([words[0]])] },
    budget: { ...budget, llmCalls },
  };
  const run = await startRun(host, { tool: WRAP, args: { words } }, { ...options, rules });
  try {
    const { config } = await host.readConfig();
    const place = { run, config, env: host.env, stateFolder: host.stateFolder };
    const problem = options.sandbox === false || Deno.build.os !== "linux"
      ? "it is for Linux, and cannot be turned off"
      : await sandboxProblem(place);
    if (problem) throw new HostError("usage", `Wrapping needs the sandbox: ${problem}.`);
    findInstall(place, words[0]);
    if (options.model !== undefined) await checkModel(run);
  } catch (error) {
    await run.close();
    throw error;
  }
  run.update({ title: `wrap ${joinWords(words)}`.slice(0, TITLE_CHARS).toWellFormed() });
  watchers.set(run, watcher);
  return run;
}
