/** A partial clone lacks some objects, and getting them is a fetch like any other. */
import type { GitCall } from "./call.ts";
import { promisorsOf } from "./config.ts";
import { lineList } from "./paths.ts";
import type { Repository } from "./repository.ts";
import { routeTo } from "./route.ts";
import { fetchWithin } from "./transfer.ts";
import type { TreeEntry } from "./trees.ts";

/** Those blobs of these trees that are not here. Asking about one by name would fetch it. */
export async function missingObjects(
  repository: Repository,
  blobs: readonly TreeEntry[],
  trees: readonly string[],
): Promise<Set<string>> {
  if (promisorsOf(repository.config).length === 0 || trees.length === 0) return new Set();
  const { stdout } = await repository.git(
    ["rev-list", "--objects", "--no-object-names", "--missing=print", "--stdin"],
    { input: lineList(trees.map((tree) => `${tree}^{tree}`)) },
  );
  const missing = new Set(stdout.toString().match(/(?<=^\?)\w+/gm));
  return missing.intersection(new Set(blobs.map(({ object }) => object)));
}

export async function fetchObjects(call: GitCall, objects: readonly string[]): Promise<void> {
  if (objects.length === 0) return;
  const { config } = call.repository;
  const route = routeTo(config, promisorsOf(config)[0], "fetch");
  const settings = [...route.settings, { key: "fetch.negotiationAlgorithm", value: "noop" }];
  await fetchWithin(
    call,
    { ...route, settings },
    ["--no-tags", "--no-write-fetch-head", "--filter=blob:none", "--stdin", route.remote],
    lineList(objects),
  );
}
