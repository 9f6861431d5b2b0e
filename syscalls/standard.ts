/** The providers of every run. Tools are listed, and the system prompt is joined, in their order. */
import { openCalls, transcriptOf } from "../runtime/agent/transcript.ts";
import type { Provider } from "../runtime/run/host.ts";
import { skillsProvider } from "../skills/provider.ts";
import { clockProvider } from "./clock.ts";
import { filesProvider } from "./files/provider.ts";
import { humanProvider } from "./human.ts";
import { instructionsProvider } from "./instructions.ts";
import { mcpProvider } from "./mcp/provider.ts";
import { semanticProvider } from "./semantic/provider.ts";
import type { ProviderFactory, Setup } from "./setup.ts";
import { shellProvider } from "./shell/provider.ts";
import { telemetryProvider } from "./telemetry/provider.ts";

const FIRST = [instructionsProvider, filesProvider, shellProvider, humanProvider, clockProvider];
const LAST = [mcpProvider, skillsProvider, semanticProvider, telemetryProvider];

/** Unless `whole` is set, a plain run starts without the code behind the Skills, a third of it all. */
export async function standardProviders(setup: Setup, whole: boolean): Promise<Provider[]> {
  const { run } = setup;
  const build = (factories: readonly ProviderFactory[]): Promise<Provider[]> =>
    Promise.all(factories.map((factory) => factory(setup)));
  const loadRest = async (): Promise<Provider[]> =>
    await build((await import("./behind-skills.ts")).PROVIDERS);
  const first = await build(FIRST);
  const isEveryday = (tool: string): boolean =>
    first.some(({ syscalls }) => syscalls?.some(({ name }) => name === tool));
  const gap: Provider = {
    async review(process) {
      const { calls } = openCalls(await transcriptOf(run, process));
      if (calls.every(({ name }) => isEveryday(name))) return;
      const rest = await loadRest();
      const providers = run.equipment.providers.flatMap((one) => one === gap ? rest : one);
      run.equipment = { ...run.equipment, providers };
    },
  };
  const { program } = run.root;
  const waits = !whole && isPlain(setup) &&
    (program.type === "call" ? isEveryday(program.tool) : program.type === "agent");
  return [...first, ...waits ? [gap] : await loadRest(), ...await build(LAST)];
}

/** Whether a run is new, and nothing in its set-up shows or uses a Tool from behind a Skill. */
function isPlain({ run, launch, config }: Setup): boolean {
  const { image, allTools, plugins } = launch;
  return run.info.status === "queued" && run.contexts.size + run.operations.size === 0 &&
    ![image, allTools, plugins, config.rpc, config.modules, config.semantic, run.manifest.effects]
      .some(Boolean);
}
