/** Starting and resuming runs from what a user gave: the same for the library and every command. */
import { resolve } from "node:path";
import { HostError } from "../runtime/errors.ts";
import { apply, checkMessage, type Command } from "../runtime/run/commands.ts";
import type { Run } from "../runtime/run/run.ts";
import type { RunSummary } from "../runtime/state/summary.ts";
import type { Task } from "../runtime/run/supervisor.ts";
import { type GrantOptions, readGrant } from "./grant.ts";
import type { Host } from "./host.ts";
import { withFiles, workspaceOf } from "../syscalls/kit/places.ts";
import type { RunSettings } from "../syscalls/kit/context.ts";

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

/** Makes a run and holds it. Nothing is stored before it is driven or committed. */
export async function startRun(
  host: Host,
  task: Task,
  options: RunOptions,
  queue?: RunSummary["queue"],
): Promise<Run> {
  if ("goal" in task && task.goal.trim() === "") {
    throw new HostError("usage", "The goal is empty. Say what the agent should do.");
  }
  const { env } = host;
  const workspace = workspaceOf(options.workspace);
  const run = await host.create({
    ...await readGrant(options, workspace, env),
    ...{ task, workspace, queue },
    prompt: options.prompt ?? true,
    settings: settingsOf(host, options, { model: env("LIBOS_MODEL") }),
  });
  // A fleet's run gets its model from the worker.
  return await orClose(run, async () => {
    if ("goal" in task && !queue) run.bindings.model();
    for (const provider of run.bindings.providers) await provider.check?.();
  });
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
    const grant = await readGrant(options, run.workspace, host.env);
    const goesOn = message?.trim() || !["succeeded", "cancelled"].includes(run.info.status);
    if (goesOn && workspaceOf(run.workspace) !== run.workspace) {
      throw new HostError("usage", `The run's workspace ${run.workspace} now leads elsewhere.`);
    }
    if (goesOn && run.root.program.type === "agent") run.bindings.model();
    const commands: Command[] = [
      { type: "grant", grant },
      message?.trim() ? { type: "follow_up", text: message } : { type: "continue" },
    ];
    for (const command of commands) {
      const result = apply(run, command);
      if (!result.ok) throw new HostError("usage", result.message);
    }
    if (prompt !== undefined) run.update({ prompt });
    await run.state.commit({ sync: true });
  });
}

/** The launch that `options` make of an earlier one. Lists grow, and the rest is replaced. */
function settingsOf(host: Host, options: RunOptions, earlier: RunSettings): RunSettings {
  const { config } = host.options;
  const grown = (old?: readonly string[], added?: readonly string[]): string[] | undefined =>
    old || added?.length ? withFiles(old, added) : undefined;
  const url = host.env("OPENAI_BASE_URL");
  return {
    model: options.model ?? earlier.model,
    // An address with a credential in it is not stored.
    baseUrl: url && !/[@?]/.test(url) ? url : earlier.baseUrl,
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

async function orClose(run: Run, work: () => unknown): Promise<Run> {
  try {
    await work();
    return run;
  } catch (error) {
    await run.close();
    throw error;
  }
}
