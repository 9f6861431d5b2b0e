/** Labels in a repository: a file's follows its path, and a commit has that of whoever made it. */
import { basename, resolve } from "node:path";
import {
  isWithin,
  join,
  type KernelOperation,
  type Label,
  LIMITS,
  LOCAL,
  updateShared,
} from "../../runtime/mod.ts";
import { holdsSecret, mayHoldSecret, SETTINGS_BYTES } from "../files/secrets.ts";
import { absoluteOf, fields, type GitPath, pathList, placesOf } from "./paths.ts";
import { linesOf, type Repository } from "./repository.ts";
import { readBlobs } from "./trees.ts";

const COMMIT_LABEL = "commit_label";

/** Some files as some commits have them. The commit "" is the index. */
export interface Versions {
  readonly paths: readonly GitPath[];
  readonly commits: readonly string[];
}

/** With `versions`, a settings file is also secret if it held a credential in one of those. */
export async function pathLabels(
  repository: Repository,
  operation: KernelOperation,
  versions?: Versions,
): Promise<(path: GitPath) => Label> {
  const labelOf = await operation.fileLabels(repository.mainTop ?? repository.top);
  const places = placesOf(repository);
  const secret = versions ? await heldSecrets(repository, operation, versions) : new Set();
  return (path) => {
    const label = places.map((place) => labelOf(absoluteOf(place, path))).reduce(join);
    return secret.has(path) ? { ...label, sensitivity: "secret" } : label;
  };
}

async function heldSecrets(
  repository: Repository,
  { run }: KernelOperation,
  { paths, commits }: Versions,
): Promise<Set<GitPath>> {
  // A label on the very file is the user's word on it.
  const named = run.manifest.labels.filter(({ sensitivity }) => sensitivity)
    .map(({ path }) => resolve(run.workspace, path));
  const asked = paths
    .filter((path) => mayHoldSecret(`/${path}`) && !path.includes("\n"))
    .filter((path) => !named.includes(absoluteOf(repository, path)))
    .flatMap((path) => commits.map((commit) => ({ path, name: `${commit}:${path}` })));
  if (asked.length === 0) return new Set();
  const input = pathList(asked.map(({ name }) => name), "");
  const { stdout } = await repository.git(["cat-file", "--batch-check", "-z"], { input });
  const found = new Map<string, { path: GitPath; object: string }>();
  for (const [at, line] of linesOf(stdout.toString()).entries()) {
    const [, object, size] = /^([\da-f]+) blob (\d+)$/.exec(line) ?? [];
    const { path } = asked[at];
    if (object && Number(size) <= SETTINGS_BYTES) found.set(object + path, { path, object });
  }
  const blobs = await readBlobs(repository, [...found.values()].map(({ object }) => object));
  return new Set(
    found.values().filter(({ path, object }) => holdsSecret(basename(path), blobs.get(object)!))
      .map(({ path }) => path),
  );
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
