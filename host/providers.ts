/** The providers of every run. Tools are listed, and the system prompt is joined, in their order. */
import type { Provider } from "../runtime/run/platform.ts";
import { skillsProvider } from "../skills/provider.ts";
import { clockProvider } from "../syscalls/clock/provider.ts";
import { filesProvider } from "../syscalls/files/provider.ts";
import { humanProvider } from "../syscalls/human/provider.ts";
import { instructionsProvider } from "../syscalls/instructions/provider.ts";
import { mcpProvider } from "../syscalls/mcp/provider.ts";
import { semanticProvider } from "../syscalls/semantic/provider.ts";
import type { ProviderContext, ProviderFactory } from "../syscalls/kit/context.ts";
import { shellProvider } from "../syscalls/shell/provider.ts";
import { telemetryProvider } from "../syscalls/telemetry/provider.ts";

const PROVIDERS: readonly ProviderFactory[] = [
  instructionsProvider,
  filesProvider,
  shellProvider,
  humanProvider,
  clockProvider,
  mcpProvider,
  skillsProvider,
  semanticProvider,
  telemetryProvider,
];

/** Unless `whole` is set, a plain run starts without the code behind the Skills, a third of it all. */
export async function standardProviders(
  context: ProviderContext,
  whole: boolean,
): Promise<Provider[]> {
  const { run } = context;
  const build = (factories: readonly ProviderFactory[]): Promise<Provider[]> =>
    Promise.all(factories.map((factory) => factory(context)));
  const rest = async (): Promise<Provider[]> =>
    await build((await import("./deferred.ts")).PROVIDERS);
  const first = await build(PROVIDERS);
  if (whole || !isPlain(context)) return [...first, ...await rest()];
  run.deferred = rest;
  return first;
}

/** Whether a run is new, and nothing in its set-up shows or uses a Tool from behind a Skill. */
function isPlain({ run, settings, config }: ProviderContext): boolean {
  const { image, allTools, plugins } = settings;
  return run.root.program.type !== "external" && run.info.status === "queued" &&
    run.contexts.size + run.operations.size === 0 &&
    ![image, allTools, plugins, config.rpc, config.modules, config.semantic, run.manifest.effects]
      .some(Boolean);
}
