import { join } from "node:path";
import * as disk from "../../changes/disk.ts";
import { isInGitFolder } from "../../changes/history.ts";
import { isUnder, type ProviderContext } from "../../kit/context.ts";
import {
  layersOf,
  type Report,
  temporaryLayers,
  temporaryOutput,
  temporaryUnits,
  unitKey,
} from "../state.ts";
import { HIDDEN } from "./changes.ts";
import { landChanges } from "./landing.ts";
import { type Layer, markBeginning, openUp } from "./layer.ts";
import { freshen } from "./temporary-layer.ts";
import { judgeLayer } from "./verdicts.ts";
import { callAsHost, HostError, isSecretFile, ROOT } from "../../../runtime/mod.ts";

/** Takes the root process's temporary output for a layer, and lands that. */
export async function landTemporary(context: ProviderContext): Promise<Report> {
  const { run } = context;
  const { workspace } = run;
  const [own] = temporaryLayers(context, ROOT);
  const deleted = freshen(run, [own]).filter((path) =>
    isUnder(path, workspace) && !disk.stat(own + path)
  );
  const folder = join(
    layersOf(context.stateFolder, run.id),
    `temporary-${run.platform.randomHex(4)}`,
  );
  for (const path of [folder, own + workspace]) disk.makeFolder(path);
  const layer: Layer = {
    folder,
    process: ROOT,
    command: "(temporary output)",
    uppers: { [workspace]: own + workspace },
    began: markBeginning(folder),
    hidden: [],
    shown: {},
    meanings: {},
    grant: { read: [], write: [], env: [], secrets: [] },
    secrets: [],
    label: { ...run.root.label, sensitivity: "normal", tenants: [], principals: [] },
    temporary: [],
    deleted,
    modes: openUp(own + workspace, workspace),
    mirrored: {},
  };
  disk.onNames(`sync -f "$1"`, own);
  const tool = landChanges(context, layer, () => {
    const judged = judgeLayer(context, layer, true);
    // The command that wrote it never saw the real one.
    for (const change of judged.changes) {
      if (change.before && isSecretFile(run, change.path)) change.barred ??= HIDDEN;
    }
    return { ...judged, changes: judged.changes.filter(({ path }) => !isInGitFolder(path)) };
  });
  const reply = await callAsHost(run, tool, { command: layer.command, scope: "all" });
  if (!reply.ok) {
    throw new HostError("usage", `The temporary output did not land: ${reply.error.message}.`);
  }
  const report = reply.result as Report;
  if (report.refused.length === 0) {
    disk.removeTree(own + workspace);
    for (
      const { path } of temporaryUnits(run).filter((unit) =>
        unit.folder === own && isUnder(unit.path, workspace)
      )
    ) {
      temporaryOutput(run).delete(unitKey(own, path));
    }
  }
  disk.removeTree(folder);
  await run.state.commit({ sync: true });
  return report;
}
