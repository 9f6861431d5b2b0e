/** File labels as one run reads and raises them. */
import { RAISED, type Raised, raiseFileLabel, readFileLabels } from "../flow/file-labels.ts";
import type { Label } from "../flow/label.ts";
import { isSecretName } from "../flow/secret-names.ts";
import type { Run } from "../run/run.ts";

/** File labels as a run has them: its providers know of secrets that no name gives away. */
export function fileLabelsOf(
  run: Run,
  root: string,
  about?: { isFile: boolean },
): Promise<(path: string) => Label> {
  return readFileLabels(run.platform.store, run.manifests, root, {
    ...about,
    isSecret: (path) => isSecretFile(run, path),
  });
}

export function isSecretFile({ bindings }: Run, path: string): boolean {
  return isSecretName(path) ||
    bindings.providers.some((provider) => provider.labelOf?.(path)?.sensitivity === "secret");
}

/** Raises a path's label before it is written, and remembers what it was for `undo`. */
export async function labelWrite(run: Run, path: string, label: Label): Promise<void> {
  const raised = await raiseFileLabel(run.platform.store, run.manifest, path, label);
  const table = run.state.table<Raised>(RAISED);
  if (raised) table.set(path, { ...table.get(path) ?? raised, after: raised.after });
}
