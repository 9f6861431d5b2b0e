/**
 * Git LFS. Its filter runs with no way to a server. Uploads and downloads are steps of their own,
 * under the rule for their remote, and run in a scratch worktree, which has no `.lfsconfig`.
 */
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { CallError } from "../../runtime/mod.ts";
import type { GitCall } from "./call.ts";
import { hasPlainLfs, type Overrides, valueOf } from "./config.ts";
import { lineList } from "./paths.ts";
import { findProgram } from "../shell/programs.ts";
import { emptyTree, linesOf, type Repository } from "./repository.ts";
import { folderOf, type Route, routeTo } from "./route.ts";
import { detachAt, openScratch, type Scratch } from "./scratch.ts";
import { addToIndex, blobSizes, readBlobs, type TreeEntry } from "./trees.ts";

const POINTER_BYTES = { least: 100, most: 1024 };
const POINTER =
  /^version https:\/\/(?:git-lfs|hawser)\.github\.com\/spec\/v1\r?\n(?:.*\r?\n)*?oid sha256:([\da-f]{64})\r?\nsize (\d+)\s*$/;
const ADDRESS = /^(lfs\.(url|pushurl|gitprotocol)|remote\..+\.lfs(push)?url)$/s;
/** The settings that a transfer reads. */
const FOR_TRANSFERS = /^(lfs\.|remote\.|http\.|credential\.|url\.|core\.sshcommand$)/;

/** A blob that stands for a large file. */
export interface Pointer extends TreeEntry {
  readonly hash: string;
  readonly size: number;
}

export function requireLfs({ context }: GitCall): void {
  if (findProgram(context, "git-lfs")) return;
  throw new CallError("denied", "these files are kept by Git LFS, and git-lfs is not installed");
}

export async function pointersAmong(
  repository: Repository,
  entries: readonly TreeEntry[],
  sizes: ReadonlyMap<string, number>,
): Promise<Pointer[]> {
  const small = entries.filter(({ object }) => {
    const size = sizes.get(object) ?? 0;
    return size >= POINTER_BYTES.least && size < POINTER_BYTES.most;
  });
  const blobs = await readBlobs(repository, small.map(({ object }) => object));
  return small.flatMap((entry) => {
    const [, hash, size] = POINTER.exec(blobs.get(entry.object)?.toString("latin1") ?? "") ?? [];
    return hash ? [{ ...entry, hash, size: Number(size) }] : [];
  });
}

/** The pointers that a range of commits adds. */
export async function pointersIn(
  repository: Repository,
  range: readonly string[],
): Promise<Pointer[]> {
  const args = [
    "rev-list",
    "--objects",
    "--no-object-names",
    "--missing=allow-any",
    ...range,
    "--",
  ];
  const objects = linesOf(await repository.text(...args));
  const entries = objects.map((object) => ({ object, path: object, mode: "100644" }));
  return pointersAmong(repository, entries, await blobSizes(repository, objects));
}

/** Those whose content a checkout would have to download. */
export async function absentPointers(
  repository: Repository,
  pointers: readonly Pointer[],
): Promise<Pointer[]> {
  const { config, commonDir, runner } = repository;
  const leavesPointers =
    /^(1|true|yes|on)$/i.test(runner.context.env("GIT_LFS_SKIP_SMUDGE") ?? "") ||
    (valueOf(config, "filter.lfs.process") ?? valueOf(config, "filter.lfs.smudge"))
      ?.includes("--skip");
  if (pointers.length === 0 || leavesPointers) return [];
  const store = resolve(commonDir, valueOf(config, "lfs.storage") ?? "lfs", "objects");
  const nameOf = ({ hash }: Pointer): string => `${hash.slice(0, 2)}/${hash.slice(2, 4)}/${hash}`;
  const { stdout } = await repository.shell(
    'while read -r name; do [ -f "$1/$name" ] || echo "$name"; done',
    [store],
    lineList(pointers.map(nameOf)),
  );
  const absent = new Set(linesOf(stdout.toString()));
  return pointers.filter((pointer) => pointer.size > 0 && absent.delete(nameOf(pointer)));
}

/** The remote that Git LFS would download from. */
export function lfsRemote({ repository: { config }, status }: GitCall): string {
  const remotes = new Set(config.flatMap(({ key }) => /^remote\.(.+)\.url$/s.exec(key)?.[1] ?? []));
  const named = [`branch.${status.branch}.remote`, "remote.lfsdefault"]
    .map((key) => valueOf(config, key)).find((name) => name && remotes.has(name));
  return named ?? (remotes.size === 1 ? [...remotes][0] : "origin");
}

export async function downloadLfs(call: GitCall, pointers: readonly Pointer[]): Promise<void> {
  if (pointers.length === 0) return;
  const { repository, meter } = call;
  const route = routeTo(repository.config, lfsRemote(call), "fetch");
  await requireKnownServer(repository);
  meter.spend("netBytes", pointers.reduce((sum, { size }) => sum + size, 0));
  await using scratch = await openForTransfer(repository, route);
  // Two versions of one path need a tree each.
  for (let rest = pointers; rest.length > 0;) {
    const batch = new Set(new Map(rest.map((pointer) => [pointer.path, pointer])).values());
    rest = rest.filter((pointer) => !batch.has(pointer));
    await addToIndex(scratch, [...batch].map((pointer) => ({ ...pointer, mode: "100644" })));
    const commit = await scratch.text("commit-tree", "-m", "lfs", await scratch.text("write-tree"));
    await transfer(scratch, route, ["fetch", route.remote, commit]);
  }
}

/** Refuses a push whose large files could not go with it. */
export async function requireUpload(call: GitCall): Promise<void> {
  requireLfs(call);
  if (!hasPlainLfs(call.repository.config)) {
    throw new CallError(
      "denied",
      "the commits hold Git LFS files, and the filter lfs is not as `git lfs install` sets it up",
    );
  }
  await requireKnownServer(call.repository);
}

export async function uploadLfs(call: GitCall, route: Route, commit: string): Promise<void> {
  for (const url of route.urls) {
    await using scratch = await openForTransfer(call.repository, { ...route, urls: [url] });
    await transfer(scratch, route, ["push", route.remote, commit]);
  }
}

/** The addresses of LFS servers that the Git config names. They are part of a remote's identity. */
export function lfsAddresses({ config }: Repository): string[] {
  return config.filter(({ key }) => ADDRESS.test(key)).map(({ value }) => value);
}

/** An agent can write `.lfsconfig`, so a server that only that file names gets nothing. */
async function requireKnownServer(repository: Repository): Promise<void> {
  for (const source of ["--file=.lfsconfig", "--blob=:.lfsconfig", "--blob=HEAD:.lfsconfig"]) {
    const { code, stdout } = await repository.attempt(["config", source, "--name-only", "--list"]);
    if (code !== 0) continue;
    const key = linesOf(stdout.toString())
      .find((key) => ADDRESS.test(key) && valueOf(repository.config, key) === undefined);
    if (!key) return;
    throw new CallError(
      "denied",
      `.lfsconfig sets ${key}, and an agent could have written that; ` +
        `if it is right, run: git config ${key} "$(git config -f .lfsconfig ${key})"`,
    );
  }
}

async function openForTransfer(repository: Repository, route: Route): Promise<Scratch> {
  const scratch = await openScratch(repository);
  try {
    await detachAt(
      scratch,
      await scratch.text("commit-tree", "-m", "lfs", await emptyTree(scratch)),
    );
    scratch.configure([...onlyHere(repository, scratch), ...localServer(repository, route)]);
    return scratch;
  } catch (error) {
    await scratch[Symbol.asyncDispose]();
    throw error;
  }
}

/** What a conditional include gives the real worktree alone. The route settles the helpers. */
function onlyHere(repository: Repository, scratch: Scratch): Overrides {
  return repository.config.filter(({ key, value }) =>
    FOR_TRANSFERS.test(key) && !key.endsWith(".helper") &&
    !scratch.config.some((other) => other.key === key && other.value === value)
  );
}

/** Git LFS finds a remote that is a folder only by its full address. */
function localServer(repository: Repository, { urls }: Route): Overrides {
  const folder = folderOf(urls[0], repository.top);
  if (!folder || lfsAddresses(repository).length > 0) return [];
  return [{ key: "lfs.url", value: pathToFileURL(folder).href }];
}

async function transfer(scratch: Scratch, route: Route, args: readonly string[]): Promise<void> {
  const { code, stdout, stderr } = await scratch.attempt(["lfs", ...args], {
    route,
    changes: true,
  });
  // Large files are stored under their hash, so a transfer that broke off has changed no ref.
  if (code === 0) return;
  throw new CallError(
    "failed",
    `git lfs ${args[0]}: ${(stderr || stdout.toString()).slice(0, 4000)}`,
  );
}
