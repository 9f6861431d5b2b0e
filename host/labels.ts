/** The labels of files. Each is kept under the file's real path, for all runs of the store. */
import { resolve } from "node:path";
import { HostError } from "../runtime/errors.ts";
import { FILE_LABEL } from "../runtime/flow/file-labels.ts";
import { join, type Label, LOCAL, type Sensitivity } from "../runtime/flow/label.ts";
import { fileLabelsOf } from "../runtime/operation/file-access.ts";
import { allShared, updateShared } from "../runtime/store/shared.ts";
import { realPathOf, workspaceOf } from "../syscalls/kit/places.ts";
import type { Host } from "./host.ts";
import { draftRun, type RunOptions } from "./start.ts";

export { SENSITIVITY } from "../runtime/flow/label.ts";

export interface FileLabel extends Label {
  readonly path: string;
}

/** The real path of a file that is named from a workspace. */
export function labelledPath(path: string, workspace?: string): string {
  return realPathOf(resolve(workspaceOf(workspace), path));
}

export async function listLabels({ store }: Host): Promise<FileLabel[]> {
  const rows = await allShared(store, FILE_LABEL);
  return rows.map(({ key, value }) => ({ path: key, ...value as Label }));
}

/** The label that a run with these options would find on a path. */
export async function labelOf(host: Host, path: string, options: RunOptions): Promise<FileLabel> {
  await using run = await draftRun(host, options);
  return { path, ...(await fileLabelsOf(run, path))(path) };
}

export async function raiseLabel(
  { store }: Host,
  path: string,
  sensitivity: Sensitivity,
): Promise<FileLabel> {
  const raised = { ...LOCAL, sensitivity };
  const label = await updateShared<Label>(
    store,
    FILE_LABEL,
    path,
    (old) => join(old ?? raised, raised),
  );
  return { path, ...label! };
}

export async function clearLabel({ store }: Host, path: string): Promise<void> {
  const [row] = await store.getShared(FILE_LABEL, [path]);
  if (!row) {
    throw new HostError("usage", `${path} has got no label of its own. See: libos labels list`);
  }
  await updateShared(store, FILE_LABEL, path, () => undefined);
}
