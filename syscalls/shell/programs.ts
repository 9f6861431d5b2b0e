/** Finds the programs that libos itself starts. None may come from where an agent can write. */
import { isAbsolute, join } from "node:path";
import { isUnder } from "../kit/context.ts";
import { type Env, homeOf, realPathOf } from "../kit/places.ts";
import { capabilitiesOf, compilePattern, type Run } from "../../runtime/mod.ts";

/** Without a run, as for `doctor`, the whole `PATH` counts. */
export interface ProgramPlaces {
  readonly run?: Run;
  readonly env: Env;
}

/** Whether a real path lies in the workspace, or where some rule could let an agent write. */
export function agentMayWrite({ run, env }: ProgramPlaces, path: string): boolean {
  if (!run) return false;
  const patterns = capabilitiesOf(run, run.root).flatMap(({ kind, effect, pattern, sandbox }) =>
    kind === "write" && effect !== "deny" ? [pattern] : sandbox?.write ?? []
  );
  return isUnder(path, run.workspace) || patterns.some((written) => {
    const pattern = written.replace(/^~(?=\/|$)/, () => homeOf(env));
    const { prefix } = compilePattern({ kind: "write", pattern }, run.workspace);
    return isUnder(path, join("/", ...prefix));
  });
}

/** The folders of `PATH` that no agent can change. */
export function trustedFolders(places: ProgramPlaces): string[] {
  return [...new Set((places.env("PATH") ?? "").split(":"))].filter((folder) =>
    isAbsolute(folder) && !agentMayWrite(places, folder) &&
    !agentMayWrite(places, realPathOf(folder))
  );
}

export function findProgram(places: ProgramPlaces, name: string): string | undefined {
  return trustedFolders(places).map((folder) => join(folder, name)).find((path) => {
    try {
      const { isFile, mode } = Deno.statSync(path);
      return isFile && (mode! & 0o111) !== 0 && !agentMayWrite(places, realPathOf(path));
    } catch {
      return false;
    }
  });
}

/** A word of a shell script of ours. */
export function quote(word: string): string {
  return `'${word.replaceAll("'", "'\\''")}'`;
}
