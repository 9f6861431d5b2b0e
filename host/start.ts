/** Starting and resuming runs from what a user gave: the same for the library and every command. */
import { resolve } from "node:path";
import { requirePrice } from "../runtime/agent/meter.ts";
import { HostError } from "../runtime/errors.ts";
import { HUMAN } from "../runtime/flow/sink.ts";
import { apply, checkMessage, type Command } from "../runtime/run/commands.ts";
import { grant } from "../runtime/process/grants.ts";
import type { Run } from "../runtime/run/run.ts";
import { ROOT } from "../runtime/state/process.ts";
import type { RunSummary } from "../runtime/state/summary.ts";
import type { Task } from "../runtime/run/supervisor.ts";
import { type GrantOptions, readGrant } from "./grant.ts";
import type { Host } from "./host.ts";
import { REMEMBERED, rememberedRules } from "./remembered.ts";
import { addressesToKeep } from "../syscalls/model/address.ts";
import { readHostFile } from "../syscalls/kit/documents.ts";
import { withFiles, workspaceOf } from "../syscalls/kit/places.ts";
import { takeUpWrapped } from "../syscalls/wrap/state.ts";
import type { RunSettings } from "../syscalls/kit/context.ts";

export { decodeFile } from "../syscalls/kit/text.ts";
export { workspaceOf };

/** How to run. Each option is the flag of `libos run` with the like name. */
export interface RunOptions extends GrantOptions {
  /** @default the current folder */
  readonly workspace?: string;
  /** A profile of the config, or a model id at `OPENAI_BASE_URL`. @default `LIBOS_MODEL` */
  readonly model?: string;
  /** @default {true} */
  readonly stream?: boolean;
  /** Text that is added to the system prompt. */
  readonly system?: string;
  readonly image?: string;
  /** @default {false} */
  readonly allTools?: boolean;
  /** False accepts that commands run with the user's own rights. @default {true} */
  readonly sandbox?: boolean;
  /** False denies what would ask. @default {true} */
  readonly prompt?: boolean;
  readonly mcpConfigs?: readonly string[];
  readonly skills?: readonly string[];
  readonly plugins?: readonly string[];
}

/** What only libos's own faces may set. */
interface StartOptions extends RunOptions {
  /** For one that had to name the run before it had a task. */
  readonly id?: string;
  /** Leaves out the warnings about rules. */
  readonly quiet?: boolean;
}

/** Makes a run and holds it. Nothing is stored before it is driven or committed. */
export async function startRun(
  host: Host,
  task: Task,
  options: StartOptions,
  queue?: RunSummary["queue"],
): Promise<Run> {
  if ("goal" in task && task.goal.trim() === "") {
    throw new HostError("usage", "The goal is empty. Say what the agent should do.");
  }
  const { env } = host;
  const workspace = workspaceOf(options.workspace);
  const run = await host.create({
    ...await readGrant(options, workspace, env),
    id: options.id,
    task,
    workspace,
    queue,
    prompt: options.prompt ?? true,
    settings: settingsOf(host, options, { model: env("LIBOS_MODEL") }),
  });
  return await orClose(run, async () => {
    for (const provider of run.bindings.providers) await provider.check?.();
    // A fleet's run gets its model from the worker.
    if ("goal" in task && !queue) await checkModel(run);
    applyRemembered(host, run);
    if (!options.quiet) await warnOfRules(host, run);
  });
}

/** The text of a file, for the option `system`. */
export function readSystemPrompt(file: string): string {
  return readHostFile(file, "system prompt");
}

/** A run as these options would start it, to look at. It is never stored. */
export function draftRun(host: Host, options: RunOptions): Promise<Run> {
  return startRun(host, { title: "", viewer: HUMAN }, { ...options, quiet: true });
}

/**
 * Takes a run over and makes it ready to go on, with a follow-up and more authority if given. A run
 * that needs attention is returned as it is.
 */
export async function resumeRun(
  host: Host,
  id: string,
  options: RunOptions & { readonly message?: string } = {},
): Promise<Run> {
  const { message, prompt } = options;
  if (message !== undefined) checkMessage(message, "message");
  const run = await host.open(id, (stored) => settingsOf(host, options, stored as RunSettings));
  return await orClose(run, async () => {
    if (run.info.status === "needs_attention") return;
    const given = await readGrant(options, run.workspace, host.env);
    const goesOn = message?.trim() || !["succeeded", "cancelled"].includes(run.info.status);
    if (goesOn && workspaceOf(run.workspace) !== run.workspace) {
      throw new HostError("usage", `The run's workspace ${run.workspace} now leads elsewhere.`);
    }
    if (goesOn && run.root.program.type === "external") {
      throw new HostError(
        "usage",
        `The calls of ${run.id} came from a client, which has gone. End it with: libos cancel ${run.id}`,
      );
    }
    const before = run.manifest;
    takeUpWrapped(run);
    // A model that the user names now wins over the one that the run's image chose.
    if (options.model && run.root.model) run.processes.set(ROOT, { ...run.root, model: undefined });
    const commands: Command[] = [
      { type: "grant", grant: given },
      message?.trim() ? { type: "follow_up", text: message } : { type: "continue" },
    ];
    for (const command of commands) {
      const result = apply(run, command);
      if (!result.ok) throw new HostError("usage", result.message);
    }
    if (goesOn && run.root.program.type === "agent") await checkModel(run);
    applyRemembered(host, run);
    if (run.manifest !== before) await warnOfRules(host, run);
    if (prompt !== undefined) run.update({ prompt });
    await run.state.commit({ sync: true });
  });
}

/** Throws unless the run has a model that it can use, with a known price wherever money is capped. */
export async function checkModel(run: Run): Promise<void> {
  await requirePrice(run, run.bindings.model(run.root.model));
}

/** Tells of each rule that probably misses what its author meant. */
async function warnOfRules(host: Host, run: Run): Promise<void> {
  const { capabilities, labels } = run.manifest;
  // Most runs have no such rule, and need not load the code that judges them.
  const mayMiss = capabilities.some(({ effect, kind, pattern }) =>
    effect !== "allow" || (kind === "run" && /\S\*/.test(pattern))
  );
  if (labels.length === 0 && !mayMiss) return;
  const { ruleWarnings } = await import("./rule-warnings.ts");
  for (const warning of await ruleWarnings(host, run)) host.warn(warning);
}

/** Gives a run the rules that are remembered for its workspace now. Under a policy there are none. */
function applyRemembered(host: Host, run: Run): void {
  const hasPolicy = run.manifest.otherwise !== "default";
  const rules = hasPolicy ? [] : rememberedRules(host.stateFolder, run.workspace);
  const held = run.grants.get(ROOT) ?? [];
  const kept = held.filter(({ id, issuer }) =>
    issuer !== REMEMBERED || rules.some((rule) => rule.id === id)
  );
  if (kept.length < held.length) run.grants.set(ROOT, kept);
  const added = rules.filter(({ id }) => !held.some((rule) => rule.id === id));
  if (added.length > 0) {
    grant(
      run,
      ROOT,
      added.map(({ workspace: _workspace, run: _run, ...rule }) => rule),
      REMEMBERED,
    );
  }
}

/** The settings that `options` make of earlier ones. Lists grow, and the rest is replaced. */
function settingsOf(
  host: Host,
  options: RunOptions,
  earlier: RunSettings,
): RunSettings {
  const { config } = host.options;
  const grown = (old?: readonly string[], added?: readonly string[]): string[] | undefined =>
    old || added?.length ? withFiles(old, added) : undefined;
  const url = host.env("OPENAI_BASE_URL");
  return {
    model: options.model ?? earlier.model,
    // An address with a credential in it is not stored.
    baseUrl: url && !/[@?]/.test(url) ? url : earlier.baseUrl,
    addresses: addressesToKeep(host.env, earlier.addresses),
    stream: options.stream ?? earlier.stream,
    system: options.system ?? earlier.system,
    image: earlier.image ?? (options.image?.includes("/") ? resolve(options.image) : options.image),
    allTools: options.allTools ?? earlier.allTools,
    sandbox: options.sandbox ?? earlier.sandbox,
    config: typeof config === "string" ? resolve(config) : earlier.config,
    policyFiles: grown(
      earlier.policyFiles,
      typeof options.policy === "string" ? [options.policy] : [],
    ),
    mcpConfigs: grown(earlier.mcpConfigs, options.mcpConfigs),
    skills: grown(earlier.skills, options.skills),
    plugins: grown(earlier.plugins, options.plugins),
  };
}

/** Stores a run before anything drives it, so that its id can be used at once. */
export function commitOrClose(run: Run): Promise<Run> {
  return orClose(run, () => run.state.commit({ sync: true }));
}

async function orClose(run: Run, work: () => unknown): Promise<Run> {
  try {
    await work();
    return run;
  } catch (error) {
    await run.close();
    throw error;
  }
}
