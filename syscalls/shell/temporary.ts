/** Commands' temporary output, for the file Tools and for the person who attends a run. */
import { stat } from "../changes/disk.ts";
import { isUnder, type ProviderContext } from "../kit/context.ts";
import { contextOf, temporaryLayers, temporaryOutput, temporaryUnits } from "./state.ts";
import { ROOT, type Run, workspacePath } from "../../runtime/mod.ts";

/**
 * Where the bytes are that this process's commands find at a real path, if they are temporary output.
 * No link is followed on the way there. A later edit of the real file wins.
 */
export function temporaryPath(
  context: ProviderContext,
  process: string,
  real: string,
): string | undefined {
  const units = temporaryOutput(context.run);
  if (units.size === 0) return undefined;
  return temporaryLayers(context, process).filter((folder) =>
    units.values().some((unit) => unit.folder === folder && isUnder(real, unit.path))
  )
    .map((folder) => folder + real).find((path) => {
      const own = stat(path);
      if ((own?.type !== "file" && own?.type !== "folder") || Deno.realPathSync(path) !== path) {
        return false;
      }
      const found = stat(real);
      return !found || own.type === "folder" || found.ctime < own.ctime ||
        (found.ctime === own.ctime && found.mtime <= own.mtime);
    });
}

/** The temporary output that a person could land, as messages show it. */
export function temporaryFiles(run: Run): string[] {
  if (temporaryOutput(run).size === 0) return [];
  const [own] = temporaryLayers(contextOf(run), ROOT);
  return temporaryUnits(run).filter(({ folder, path }) =>
    folder === own && isUnder(path, run.workspace) && !path.includes("/.git/") &&
    stat(folder + path)
  )
    .map(({ path }) => workspacePath(run.workspace, path)).sort();
}

/** Lands it on the Host's authority, as a step that `undo` covers. */
export async function landTemporary(
  run: Run,
): Promise<{ changed: readonly string[]; refused: readonly string[]; notes: readonly string[] }> {
  return await (await import("./layer/land-temporary.ts")).landTemporary(contextOf(run));
}
