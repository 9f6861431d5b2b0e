/** What trees, the index and blobs hold, and how they differ. */
import { Buffer } from "node:buffer";
import { absoluteOf, fields, type GitPath, lineList, pathList, statOf } from "./paths.ts";
import { type GitOptions, linesOf, type Repository } from "./repository.ts";

export const SUBMODULE_MODE = "160000";

export interface TreeEntry {
  readonly path: GitPath;
  readonly mode: string;
  readonly object: string;
}

export interface IndexEntry extends TreeEntry {
  /** 0, or in a conflict 1 for the base, 2 for ours and 3 for theirs. */
  readonly stage: number;
  readonly assumedUnchanged: boolean;
  readonly skipsWorktree: boolean;
}

/** One change to a file of the work tree. A path may have several, as in a rebase or a conflict. */
export type Changed =
  | TreeEntry & { readonly deleted: false; readonly conflicted?: boolean }
  | { readonly path: GitPath; readonly deleted: true };

export function written(entry: TreeEntry): Changed {
  return { path: entry.path, mode: entry.mode, object: entry.object, deleted: false };
}

export async function indexOf(repository: Repository): Promise<IndexEntry[]> {
  const { stdout } = await repository.git(["ls-files", "--stage", "-v", "-z"]);
  return fields(stdout).map((line) => {
    const tab = line.indexOf("\t");
    const [tag, mode, object, stage] = line.slice(0, tab).split(" ");
    return {
      path: line.slice(tab + 1),
      mode,
      object,
      stage: Number(stage),
      assumedUnchanged: tag === tag.toLowerCase(),
      skipsWorktree: tag.toUpperCase() === "S",
    };
  });
}

export async function treeOf(repository: Repository, tree: string): Promise<TreeEntry[]> {
  const { stdout } = await repository.git(["ls-tree", "-r", "-z", "--full-tree", tree]);
  return fields(stdout).map((line) => {
    const tab = line.indexOf("\t");
    const [mode, , object] = line.slice(0, tab).split(" ");
    return { path: line.slice(tab + 1), mode, object };
  });
}

export async function addToIndex(
  repository: Repository,
  entries: readonly TreeEntry[],
): Promise<void> {
  const lines = entries.map(({ mode, object, path }) => `${mode} ${object}\t${path}`);
  await repository.git(["update-index", "-z", "--index-info"], { input: pathList(lines, "") });
}

/** Runs one of Git's diff commands, for the files that its second side would change. */
export async function changedBy(
  repository: Repository,
  [command, ...args]: readonly string[],
  options?: GitOptions,
): Promise<Changed[]> {
  const flags = ["--raw", "-z", "--no-abbrev", "--no-renames", "--ignore-submodules=dirty"];
  const { stdout } = await repository.git([command, ...flags, ...args, "--"], options);
  const parts = fields(stdout);
  const changes: Changed[] = [];
  for (let at = 0; at < parts.length; at += 2) {
    const [, mode, , object, status] = parts[at].split(" ");
    const path = parts[at + 1];
    changes.push(status === "D" ? { path, deleted: true } : written({ path, mode, object }));
  }
  return changes;
}

export function changedBetween(
  repository: Repository,
  from: string,
  to: string,
): Promise<Changed[]> {
  return changedBy(repository, ["diff-tree", "-r", from, to]);
}

/** What making the index equal to a tree would change, and with it the files that are `dirty`. */
export async function changedByReset(
  repository: Repository,
  tree: string,
  dirty: readonly GitPath[],
): Promise<Changed[]> {
  const [index, wanted] = await Promise.all([indexOf(repository), treeOf(repository, tree)]);
  const key = ({ mode, object, path }: TreeEntry): string => `${mode} ${object} ${path}`;
  const present = new Set(index.filter(({ stage }) => stage === 0).map(key));
  const [edited, kept] = [new Set(dirty), new Set(wanted.map(({ path }) => path))];
  return [
    ...wanted.filter((entry) => !present.has(key(entry)) || edited.has(entry.path)).map(written),
    ...index.filter(({ path }) => !kept.has(path)).map(({ path }): Changed => ({
      path,
      deleted: true,
    })),
  ];
}

/** Edits that `--assume-unchanged` hides from the status. A hard reset overwrites them all the same. */
export async function hiddenEdits(repository: Repository): Promise<GitPath[]> {
  const assumed = (await indexOf(repository)).filter((entry) =>
    entry.assumedUnchanged && !entry.skipsWorktree && entry.mode !== SUBMODULE_MODE
  );
  const files = assumed.filter(({ path }) =>
    !/^"|[\r\n]/.test(path) && statOf(absoluteOf(repository, path))?.isFile
  );
  const same = new Set<GitPath>();
  if (files.length > 0) {
    const input = lineList(files.map(({ path }) => path));
    const { stdout } = await repository.git(["hash-object", "--stdin-paths"], { input });
    linesOf(stdout.toString()).forEach((object, at) => {
      if (object === files[at].object) same.add(files[at].path);
    });
  }
  return assumed.map(({ path }) => path).filter((path) => !same.has(path));
}

/** The sizes of those objects that are blobs. */
export async function blobSizes(
  repository: Repository,
  objects: Iterable<string>,
): Promise<Map<string, number>> {
  const input = lineList([...new Set(objects)]);
  if (input.length === 0) return new Map();
  const { stdout } = await repository.git(["cat-file", "--batch-check", "--buffer"], { input });
  const found = [...stdout.toString().matchAll(/^(\w+) blob (\d+)$/gm)];
  return new Map(found.map(([, object, size]) => [object, Number(size)]));
}

export async function readBlobs(
  repository: Repository,
  objects: readonly string[],
): Promise<Map<string, Buffer>> {
  const blobs = new Map<string, Buffer>();
  if (objects.length === 0) return blobs;
  const { stdout } = await repository.git(["cat-file", "--batch", "--buffer"], {
    input: lineList(objects),
  });
  for (let at = 0; at < stdout.length;) {
    const start = stdout.indexOf("\n", at) + 1;
    const [object, , size] = stdout.toString("latin1", at, start - 1).split(" ");
    if (size !== undefined) blobs.set(object, stdout.subarray(start, start + Number(size)));
    at = size === undefined ? start : start + Number(size) + 1;
  }
  return blobs;
}

/** The paths for which an attribute has a value, with that value. `cached` asks the index alone. */
export async function attributeOf(
  repository: Repository,
  name: string,
  paths: readonly GitPath[],
  { cached = false } = {},
): Promise<Map<GitPath, string>> {
  const values = new Map<GitPath, string>();
  if (paths.length === 0) return values;
  const args = ["check-attr", "-z", "--stdin", ...cached ? ["--cached"] : [], name];
  const parts = fields((await repository.git(args, { input: pathList(paths, "") })).stdout);
  for (let at = 0; at < parts.length; at += 3) {
    const value = Buffer.from(parts[at + 2], "latin1").toString();
    if (!["unspecified", "unset", "set"].includes(value)) values.set(parts[at], value);
  }
  return values;
}
