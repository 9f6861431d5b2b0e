import { extensionsOf } from "../runtime/mod.ts";
import type { ProviderContext } from "../syscalls/kit/context.ts";
import { catalogOf } from "./catalog.ts";

/** The real folders of the Skill packages that a process has active, whose scripts its commands may run. */
export async function activeSkillFolders(
  context: ProviderContext,
  process: string,
): Promise<string[]> {
  const active = extensionsOf(context.run, process).packages;
  if (active.length === 0) return [];
  const { packages } = await catalogOf(context);
  return active.flatMap(({ name }) => packages.get(name)?.folder ?? []);
}
