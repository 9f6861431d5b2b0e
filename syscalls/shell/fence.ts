/** What commands need of the Deno fence. The launcher reads this, so it imports nothing heavy. */
import { basename, dirname, join, resolve } from "node:path";
import { type Env, exists, realPathOf } from "../kit/places.ts";
import type { SandboxConfig } from "./config.ts";
import { cacheFolders, SYSTEM_FOLDERS, toolchainFolders } from "./toolchain.ts";

export function commandFolders(
  workspace: string,
  env: Env,
  config?: SandboxConfig,
): { read: string[]; write: string[] } {
  const repository = linkedRepository(workspace);
  return {
    read: [
      ...SYSTEM_FOLDERS,
      ...toolchainFolders(env, config),
      ...cacheFolders(env),
      ...hoistedPackages(workspace),
    ].filter(exists),
    write: repository ? [repository.common, join(workspace, ".git")] : [],
  };
}

/** The `node_modules` above a workspace, in which Node would look too. */
export function hoistedPackages(workspace: string): string[] {
  const above = dirname(workspace);
  if (above === workspace) return [];
  return [join(above, "node_modules")].filter(exists).concat(hoistedPackages(above));
}

/**
 * The repository of a workspace that is a linked worktree or a submodule. The repository must name the
 * workspace in turn, since an agent could have written the workspace's own `.git` file.
 */
export function linkedRepository(workspace: string): { own: string; common: string } | undefined {
  const text = (path: string): string => Deno.readTextFileSync(path).trim();
  try {
    const pointer = join(workspace, ".git");
    if (!Deno.lstatSync(pointer).isFile) return undefined;
    const own = realPathOf(resolve(workspace, /^gitdir: (.+)/.exec(text(pointer))![1]));
    if (basename(dirname(own)) === "worktrees") {
      const named = realPathOf(resolve(own, text(join(own, "gitdir"))));
      return named === pointer ? { own, common: dirname(dirname(own)) } : undefined;
    }
    const named = resolve(own, /^\s*worktree = (.+)$/m.exec(text(join(own, "config")))![1]);
    return realPathOf(named) === workspace ? { own, common: own } : undefined;
  } catch {
    return undefined;
  }
}
