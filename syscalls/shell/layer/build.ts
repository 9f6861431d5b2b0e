/** Makes a command's layer, and closes it when the command has ended. */
import { join } from "node:path";
import * as disk from "../../changes/disk.ts";
import { isUnder, type ProviderContext } from "../../kit/context.ts";
import type { RootMount } from "../sandbox/bubblewrap.ts";
import type { History } from "../sandbox/history.ts";
import { maskOf } from "../sandbox/mask.ts";
import type { Sandboxes } from "../sandbox/sandboxes.ts";
import type { Programs } from "../sandbox/session.ts";
import type { View } from "../sandbox/view.ts";
import { removedMeanwhile } from "./conflicts.ts";
import { collectCopy, updateCopy } from "./copy.ts";
import {
  type Copy,
  heldIn,
  type Layer,
  markBeginning,
  openUp,
  rebase,
  saveLayer,
} from "./layer.ts";
import { hiddenByNewFolders, overlayMount } from "./overlay.ts";
import { freshen } from "./temporary-layer.ts";

export interface LayerPlan
  extends Pick<Layer, "process" | "command" | "grant" | "label" | "temporary" | "privateFolders"> {
  readonly view: View;
  readonly history: History;
}

export interface Built {
  readonly layer: Layer;
  readonly mounts: readonly RootMount[];
  /** The roots that run over a copy. */
  readonly copies: readonly Copy[];
  /** The names that a real folder had when the command began. */
  readonly namesAtStart?: View["namesIn"];
  release(): void;
}

export async function buildLayer(
  context: ProviderContext,
  sandboxes: Sandboxes,
  { view, history, ...plan }: LayerPlan,
  wantsCopy: boolean,
): Promise<Built> {
  const folder = join(sandboxes.folder, `command-${context.run.platform.randomHex(6)}`);
  disk.makeFolder(folder);
  // Before a copy is brought up to date, so that no change falls between the two.
  const began = markBeginning(folder);
  const hidden = [...view.hidden.keys()];
  const absent = [...hidden, ...freshen(context.run, plan.temporary)];
  const [mounts, copies, uppers]: [RootMount[], Copy[], Record<string, string>] = [[], [], {}];
  const release = (): void => copies.forEach((copy) => copy.busy = false);
  const secrets = [
    ...view.lent,
    ...view.repositories.slice(0, 1).map((top) => `${view.linked?.common ?? `${top}/.git`}/config`),
  ];
  try {
    for (const [index, root] of view.roots.entries()) {
      const upper = uppers[root] = join(folder, String(index), "upper");
      disk.makeFolder(upper, disk.stat(root)!.mode | 0o700);
      const masking = { root, hidden: absent, shown: history.shown, git: sandboxes.programs.git };
      let copied = wantsCopy || sandboxes.copiesOnly || isUnder(sandboxes.masks, root) ||
        await sandboxes.hasForeignFiles(root);
      const mask = await maskOf(sandboxes.masks, { ...masking, whiteouts: !copied }).catch(
        (error) => {
          if (!/mknod/.test(error.message)) throw error;
          copied = sandboxes.copiesOnly = true;
          return maskOf(sandboxes.masks, { ...masking, whiteouts: false });
        },
      );
      for (const [path, { secret }] of history.shown) {
        if (secret && isUnder(path, root)) secrets.push(path, rebase(path, root, mask!));
      }
      const lowers = [
        ...plan.temporary.filter((own) => heldIn(own, root)?.type === "folder").map((own) =>
          own + root
        ),
        ...mask ? [mask] : [],
      ];
      if (!copied) mounts.push(overlayMount(root, upper, lowers));
      else {
        const copy = sandboxes.takeCopy(root);
        copies.push(copy);
        updateCopy(copy, lowers, new Set(absent));
        mounts.push({ root, source: copy.folder, script: "" });
      }
    }
  } catch (error) {
    release();
    sandboxes.discard(folder);
    throw error;
  }
  if (copies.length > 0) Deno.writeTextFileSync(join(folder, "copied"), "\n");
  const shown = Object.fromEntries([...history.shown].map(([path, { object }]) => [path, object]));
  const { read, write, env, secrets: lent } = plan.grant;
  const layer: Layer = {
    ...plan,
    grant: { read, write, env, secrets: lent },
    folder,
    uppers,
    began,
    hidden,
    shown,
    secrets,
    meanings: history.meanings,
    linked: view.linked?.common,
    deleted: [],
    modes: {},
    mirrored: {},
  };
  return { layer, mounts, copies, release, namesAtStart: view.namesIn };
}

/** Records all that a command removed, so that the layer can be read without a mount. Says if it holds anything. */
export function sealLayer(
  { layer, copies, release, namesAtStart }: Omit<Built, "mounts">,
  programs: Programs,
): boolean {
  const deleted: string[] = [];
  const modes: Record<string, number> = {};
  try {
    for (const [root, upper] of Object.entries(layer.uppers)) {
      const copy = copies.find((one) => one.root === root);
      if (copy) {
        const found = collectCopy(copy, layer);
        for (const path of found.deleted) deleted.push(path);
        Object.assign(modes, found.modes);
        continue;
      }
      disk.setMode(upper, 0o700);
      if (disk.list(upper).length === 0) continue;
      // Root can read whatever the modes are.
      if (Deno.uid() !== 0) Object.assign(modes, openUp(upper, root));
      for (const path of hiddenByNewFolders(layer, root, programs)) deleted.push(path);
    }
  } finally {
    release();
  }
  const holds = deleted.length > 0 ||
    Object.values(layer.uppers).some((upper) => disk.list(upper).length > 0);
  const vanished = holds && namesAtStart ? removedMeanwhile(layer, namesAtStart) : [];
  if (holds) saveLayer({ ...layer, deleted, vanished, modes, sealed: true });
  return holds;
}
