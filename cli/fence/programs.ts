/** The programs that the runtime may start. What those start in turn is outside the fence. */
import { isAbsolute, join } from "node:path";
import { ripgrepPath } from "../../syscalls/files/ripgrep-path.ts";
import { exists, processEnv as env, realPathOf } from "../../syscalls/kit/places.ts";
import type { FencePlan } from "./plan.ts";

/** Leads each process group that we start, so that the group ends with us. */
const SHELL = "/bin/sh";
/** Under a list of programs, Deno starts none that would get such a variable. */
const LOADER_VARIABLE = /\b(LD|DYLD)_/;

export async function programsOf(plan: FencePlan): Promise<string[] | "any"> {
  const { basis, config, servers, settings, rules, steered, may } = plan;
  if (may("run") || config.modules?.length) return "any";
  const startsServers = may("mcp") &&
    (basis === "editor" || servers.some((server) => server.command));
  const runsWasm = may("evolve") || settings.image !== undefined || settings.plugins!.length > 0;
  const notifies = config.notify?.some((hook) => "command" in hook);
  // ripgrep can start programs itself, so a run that needs no other does without it.
  if (!startsServers && !runsWasm && !notifies && !steered && !may("git")) return [];
  const variables = JSON.stringify([Object.keys(Deno.env.toObject()), servers, rules]);
  const loads = LOADER_VARIABLE.test(variables) || (basis === "editor" && may("mcp"));
  if (loads) return "any";
  const ripgrep = await ripgrepPath();
  return [SHELL, ...ripgrep ? [ripgrep] : [], ...may("git") ? onPath("git") : []];
}

export function pathFolders(): string[] {
  return (env("PATH") ?? "").split(":").filter((folder) => isAbsolute(folder));
}

function onPath(name: string): string[] {
  return pathFolders().map((folder) => join(folder, name)).filter(exists)
    .flatMap((path) => [path, realPathOf(path)]);
}
