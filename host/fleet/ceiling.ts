/** What a worker brings of its own, whatever a run was submitted with. */
import { resolve } from "node:path";
import { compileManifest, type Manifest } from "../../runtime/authority/manifest.ts";
import { readGrant } from "../grant.ts";
import type { Env } from "../../syscalls/kit/places.ts";
import type { RunSettings } from "../../syscalls/kit/context.ts";
import type { RunOptions } from "../start.ts";

/** A policy or an allow rule bounds everything. Asks, denials and budgets alone bound only what they name. */
export async function ceilingOf(
  options: RunOptions,
  workspace: string,
  env: Env,
): Promise<Manifest> {
  const grant = await readGrant(options, workspace, env);
  const manifest = compileManifest(grant, workspace, Date.now());
  const { time: _, ...budget } = { ...grant.policy?.budget, ...grant.rules?.budget };
  return { ...manifest, budget, otherwise: isBounded(options) ? manifest.otherwise : "inherit" };
}

export function isBounded({ policy, rules }: RunOptions): boolean {
  return policy !== undefined || Object.keys(rules?.allow ?? {}).length > 0;
}

/** A submitted run keeps its prompt, image and choice of model. Files, addresses and the sandbox are the worker's. */
export function settingsOn(
  options: RunOptions,
  { model, system, image, allTools, stream }: RunSettings,
): RunSettings {
  const absolute = (paths?: readonly string[]): string[] | undefined =>
    paths?.map((path) => resolve(path));
  return {
    model: model ?? options.model,
    system,
    image,
    allTools,
    stream: options.stream ?? stream,
    sandbox: options.sandbox,
    mcpConfigs: absolute(options.mcpConfigs),
    skills: absolute(options.skills),
    plugins: absolute(options.plugins),
    policyFiles: absolute(typeof options.policy === "string" ? [options.policy] : []),
  };
}
