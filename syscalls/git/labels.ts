/** Labels in a repository: a file's follows its path, and a commit has that of whoever made it. */
import {
  isWithin,
  join,
  type KernelOperation,
  type Label,
  LIMITS,
  LOCAL,
  updateShared,
} from "../../runtime/mod.ts";
import { absoluteOf, fields, type GitPath, placesOf } from "./paths.ts";
import type { Repository } from "./repository.ts";

const COMMIT_LABEL = "commit_label";

export async function pathLabels(
  repository: Repository,
  operation: KernelOperation,
): Promise<(path: GitPath) => Label> {
  const labelOf = await operation.fileLabels(repository.mainTop ?? repository.top);
  const places = placesOf(repository);
  return (path) => places.map((place) => labelOf(absoluteOf(place, path))).reduce(join);
}

export async function commitLabels(
  { run }: KernelOperation,
  commits: readonly string[],
): Promise<Map<string, Label>> {
  const labels = new Map<string, Label>();
  for (let start = 0; start < commits.length; start += LIMITS.pageRows) {
    for (
      const { key, value } of await run.platform.store.getShared(
        COMMIT_LABEL,
        commits.slice(start, start + LIMITS.pageRows),
      )
    ) labels.set(key, value as Label);
  }
  return labels;
}

export async function labelCommits(
  { run }: KernelOperation,
  commits: readonly string[],
  label: Label,
): Promise<void> {
  if (isWithin(label, LOCAL)) return;
  for (const commit of commits) {
    await updateShared<Label>(
      run.platform.store,
      COMMIT_LABEL,
      commit,
      (old) => join(old ?? label, label),
    );
  }
}

export async function commitsIn(repository: Repository, ...range: string[]): Promise<string[]> {
  return (await repository.text("rev-list", ...range, "--")).split("\n").filter(Boolean);
}

/** Every path that a range of commits gives content to, a file that was later removed included. */
export async function pathsIn(repository: Repository, ...range: string[]): Promise<GitPath[]> {
  const { stdout } = await repository.git([
    "log",
    "--format=",
    "--name-only",
    "-z",
    "--root",
    "-c",
    "--no-renames",
    "--ignore-submodules=dirty",
    "--diff-filter=d",
    ...range,
    "--",
  ]);
  return [...new Set(fields(stdout).filter(Boolean))];
}
