/** Records what a Git Tool changes, in the files and in the repository, as one step for `undo`. */
import { Buffer } from "node:buffer";
import { dirname, join } from "node:path";
import { sha256 } from "../../runtime/mod.ts";
import * as disk from "../changes/disk.ts";
import { addStep, isInGitFolder, type PathChange, withLabel } from "../changes/history.ts";
import { ABSENT, keepContent, sketch, type Snapshot } from "../changes/snapshot.ts";
import type { GitCall } from "./call.ts";
import type { Checkout } from "./checkout.ts";
import { valueOf } from "./config.ts";
import { objectOf, type Repository } from "./repository.ts";

/** The most that one call keeps, old and new bytes together, and in how many files. */
export const UNDO_LIMITS = { bytes: 128 * 1024 * 1024, files: 20_000 } as const;

/** Git's files for the merge, the pick or the commit that is under way, such as `MERGE_HEAD`. */
const STATE_FILE = /^(?!FETCH_HEAD$)[A-Z_]+$/;
const STATE_FOLDERS = ["rebase-merge", "rebase-apply", "sequencer"];

export interface Reach {
  /** What it changes in the work tree. Each file needs the right that a file Tool would. */
  readonly checkout?: Checkout;
  /** The refs that it may move besides the current branch, by their full names. */
  readonly refs?: readonly string[];
}

/** What a path holds. The bytes go into the store only if the path changes. */
interface Held {
  readonly found: Pick<disk.Stat, "type" | "mode">;
  readonly bytes?: Uint8Array;
  readonly mark?: string;
  readonly meaning?: string;
}

type Look = ReadonlyMap<string, Held>;

/**
 * Runs a change, and records it whether it succeeds or stops at a conflict. One that cannot be
 * recorded whole gets no note, so `undo` lists it among what it cannot take back.
 */
export async function undoably<T>(
  call: GitCall,
  reach: Reach,
  change: () => Promise<T>,
): Promise<T> {
  const { repository, status } = call;
  const branch = status.branch ? `refs/heads/${status.branch}` : branchInRebase(repository);
  const refs = [...branch ? [branch] : [], ...reach.refs ?? []];
  const files = (reach.checkout?.files ?? []).map(({ path }) =>
    join(repository.top, disk.nameFrom(Buffer.from(path, "latin1")))
  );
  const look = (from: Repository): Promise<Look | undefined> =>
    lookAt(from, files, refs).catch(() => undefined);
  const before = isRecordable(repository, reach) ? await look(repository) : undefined;
  try {
    return await change();
  } finally {
    const after = before && await call.after().then(({ repository }) => look(repository), () => {});
    if (before && after) record(call, before, after, branch);
  }
}

function isRecordable(repository: Repository, { checkout }: Reach): boolean {
  const { config, gitDir, mainTop, top } = repository;
  if (mainTop || !isInGitFolder(gitDir)) return false;
  if ((valueOf(config, "extensions.refstorage") ?? "files") !== "files") return false;
  const { files = [], writeBytes = 0 } = checkout ?? {};
  if (files.length > UNDO_LIMITS.files) return false;
  try {
    const sizes = files.map(({ path }) =>
      disk.stat(join(top, disk.nameFrom(Buffer.from(path, "latin1"))))?.size ?? 0
    );
    return sizes.reduce((sum, size) => sum + size, writeBytes) <= UNDO_LIMITS.bytes;
  } catch {
    return false;
  }
}

function branchInRebase({ gitDir }: Repository): string | undefined {
  const name = disk.readSmall(join(gitDir, "rebase-merge/head-name"))?.trim();
  return name?.startsWith("refs/heads/") && !name.includes("..") ? name : undefined;
}

async function lookAt(
  repository: Repository,
  files: readonly string[],
  refs: readonly string[],
): Promise<Look> {
  const { top, gitDir, commonDir } = repository;
  const look = new Map<string, Held>();

  /** Takes in the folders above a path too, and follows no link on the way. */
  function add(root: string, path: string): Held | undefined {
    if (look.has(path)) return look.get(path);
    if (dirname(path) !== root && add(root, dirname(path))?.found.type !== "folder") return;
    const found = disk.stat(path);
    if (!found || !["file", "link", "folder"].includes(found.type)) return;
    const bytes = found.type === "folder" ? undefined : disk.read(path, found.type);
    look.set(path, { found, bytes, mark: sketch(found).mark });
    return look.get(path);
  }
  for (const path of files) add(top, path);
  const state = [
    "logs/HEAD",
    ...disk.list(gitDir).map(({ name }) => name).filter((name) => STATE_FILE.test(name)),
    ...STATE_FOLDERS.flatMap((folder) =>
      disk.list(join(gitDir, folder)).map(({ name }) => `${folder}/${name}`)
    ),
  ];
  for (const name of state) add(gitDir, join(gitDir, name));
  const index = add(gitDir, join(gitDir, "index"));
  if (index) look.set(join(gitDir, "index"), { ...index, meaning: await meaningOf(repository) });
  for (const ref of refs) {
    add(commonDir, join(commonDir, "logs", ref));
    if (add(commonDir, join(commonDir, ref))) continue;
    // A packed ref is put back as a file of its own, which leaves all the other packed ones alone.
    const packed = await objectOf(repository, ref);
    const found = { type: "file", mode: 0o644 } as const;
    if (packed) look.set(join(commonDir, ref), { found, bytes: Buffer.from(`${packed}\n`) });
  }
  return look;
}

/** The same hash of the index's entries that a command's landing takes. */
async function meaningOf(repository: Repository): Promise<string> {
  return sha256((await repository.git(["ls-files", "--stage", "-v", "-z"])).stdout);
}

function record(call: GitCall, before: Look, after: Look, branch?: string): void {
  const { operation, repository: { gitDir, commonDir } } = call;
  const { run } = operation;
  const changed = new Set(
    [...before.keys(), ...after.keys()].filter((path) => differ(before.get(path), after.get(path))),
  );
  // A branch goes back only with the index that went with it, and while it is still checked out.
  if (branch && changed.has(join(commonDir, branch))) {
    changed.add(join(gitDir, "index")).add(join(gitDir, "HEAD"));
  }
  const keep = (held?: Held): Snapshot => {
    if (!held) return ABSENT;
    const { found: { type, mode }, bytes, mark, meaning } = held;
    if (!bytes) return { type: "folder", hash: "", mode };
    return { ...keepContent(run, type === "link" ? type : "file", mode, bytes), mark, meaning };
  };
  const changes = [...changed].sort().map((real): PathChange =>
    withLabel(run, { real, before: keep(before.get(real)), after: keep(after.get(real)) })
  );
  if (changes.length > 0) addStep(run, run.state.keep(JSON.stringify(changes)));
  operation.note("undoable", { paths: changes.length });
}

function differ(a?: Held, b?: Held): boolean {
  if (!a || !b) return a !== b;
  if (a.meaning && b.meaning) return a.meaning !== b.meaning;
  if (!a.bytes || !b.bytes) return a.found.type !== b.found.type;
  return a.found.type !== b.found.type || a.found.mode !== b.found.mode ||
    Buffer.compare(a.bytes, b.bytes) !== 0;
}
