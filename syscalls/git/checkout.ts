/** Looks over the files that a change would write or delete, before anything is touched. */
import { Buffer } from "node:buffer";
import { dirname } from "node:path";
import { CallError, isGuarded, type Need } from "../../runtime/mod.ts";
import type { GitCall } from "./call.ts";
import { foreignFilters, hasPlainLfs, isOn, promisorsOf } from "./config.ts";
import { pathLabels } from "./labels.ts";
import { absentPointers, downloadLfs, lfsRemote, pointersAmong, requireLfs } from "./lfs.ts";
import { fetchObjects, missingObjects } from "./partial-clone.ts";
import { absoluteOf, type GitPath, mayRead, nameSome, statOf } from "./paths.ts";
import type { Repository } from "./repository.ts";
import { needToFetch } from "./route.ts";
import { copyFromGitDir, openScratch } from "./scratch.ts";
import {
  addToIndex,
  attributeOf,
  blobSizes,
  type Changed,
  type IndexEntry,
  indexOf,
  SUBMODULE_MODE,
  type TreeEntry,
} from "./trees.ts";

/** Files that Git does not track, under one path that is in the way. */
const OBSTACLES = 10_000;

export interface Touched {
  readonly path: GitPath;
  readonly deleted: boolean;
}

export interface Checkout {
  readonly files: readonly Touched[];
  /** Those of them that Git does not track, so that they would be gone for good. */
  readonly untracked?: readonly GitPath[];
  /** The bytes that it writes and downloads, as far as they are known yet. */
  readonly writeBytes: number;
  readonly netBytes?: number;
  /** The remotes from which `download` gets something. */
  readonly needs?: readonly Need[];
  /** Gets what the checkout lacks, so that it cannot fail halfway for want of it. */
  download?(): Promise<void>;
}

export interface SurveyOptions {
  /** Where the new blobs are. @default the repository */
  readonly source?: Repository;
  /** The trees that it checks out. The last one's attributes hold for the new files. */
  readonly trees?: readonly string[];
  /** Whether it is meant to throw work away. Otherwise such a checkout is refused. */
  readonly discards?: boolean;
  /** Whether it saves the uncommitted changes that it overwrites, as a stash does. */
  readonly saves?: boolean;
  /** Whether it writes files outside a sparse checkout too. */
  readonly dense?: boolean;
  /** Whether the files are only downloaded now, and written by another call. */
  readonly later?: boolean;
}

export async function surveyCheckout(
  call: GitCall,
  changes: readonly Changed[],
  options: SurveyOptions = {},
): Promise<Checkout> {
  if (changes.length === 0) return { files: [], writeBytes: 0 };
  const { repository, operation } = call;
  const index = await indexOf(repository);
  const real = options.dense ? changes : await withinSparse(repository, changes);
  const writes = real.filter((change) => !change.deleted);
  const obstacles = obstaclesTo(repository, writes, index);
  if (!options.discards) requireNoLoss(call, real, obstacles, options.saves);
  await requireUnguarded(call, writes);
  const submodules = writes.filter(({ mode }) => mode === SUBMODULE_MODE).map(({ path }) => path);
  if (submodules.length > 0) {
    call.skipped.add(
      `the files of the submodule ${nameSome(operation, repository, [...new Set(submodules)])} ` +
        "stay as they are; `git submodule update` brings them in line",
    );
  }
  const files = new Map<string, Touched>();
  for (const { path, deleted } of [...real, ...obstacles]) {
    files.set(`${deleted} ${path}`, { path, deleted });
  }
  return {
    files: [...files.values()],
    untracked: obstacles.map(({ path }) => path),
    ...await surveyContent(call, real, options),
  };
}

/** What the new files weigh, and what must be downloaded for them. */
export async function surveyContent(
  call: GitCall,
  changes: readonly Changed[],
  { source = call.repository, trees = [], later }: SurveyOptions,
): Promise<Omit<Checkout, "files">> {
  const { repository, meter } = call;
  const blobs = changes.filter((change) => !change.deleted)
    .filter(({ mode }) => mode !== SUBMODULE_MODE);
  const inLfs = await requireFilters(call, changes, source, trees.at(-1));
  const missing = await missingObjects(source, blobs, trees);

  async function weigh(from: Repository, entries: readonly TreeEntry[]) {
    const sizes = await blobSizes(from, entries.map(({ object }) => object));
    const pointers = await pointersAmong(
      from,
      entries.filter(({ path }) => inLfs.has(path)),
      sizes,
    );
    const bytes = entries.reduce((sum, { object }) => sum + (sizes.get(object) ?? 0), 0);
    return { bytes: bytes + sizeOf(pointers), absent: await absentPointers(repository, pointers) };
  }
  const late = blobs.filter(({ object }) => missing.has(object));
  const { bytes, absent } = await weigh(source, blobs.filter(({ object }) => !missing.has(object)));
  const remotes = [
    ...late.length > 0 ? promisorsOf(repository.config).slice(0, 1) : [],
    ...absent.length > 0 || late.some(({ path }) => inLfs.has(path)) ? [lfsRemote(call)] : [],
  ];
  return {
    writeBytes: bytes,
    netBytes: sizeOf(absent) || undefined,
    needs: [...new Set(remotes)].map(needToFetch),
    async download() {
      await fetchObjects(call, [...missing]);
      const rest = await weigh(repository, late);
      if (rest.bytes > 0 && !later) meter.spend("writeBytes", bytes + rest.bytes);
      await downloadLfs(call, [...absent, ...rest.absent]);
    },
  };
}

function sizeOf(pointers: readonly { readonly size: number }[]): number {
  return pointers.reduce((sum, { size }) => sum + size, 0);
}

/**
 * Refuses files whose filter may not run, since they would be stored or checked out wrongly.
 * Returns those that Git LFS keeps.
 */
export async function requireFilters(
  call: GitCall,
  changes: readonly Pick<Touched, "path">[],
  source?: Repository,
  tree?: string,
): Promise<Set<GitPath>> {
  const { repository, operation } = call;
  const foreign = foreignFilters(repository.config);
  if (foreign.length === 0 && !hasPlainLfs(repository.config)) return new Set();
  const paths = [...new Set(changes.map(({ path }) => path))];
  const filters = [...await attributeOf(repository, "filter", paths)];
  if (source && tree && paths.some((path) => /(^|\/)\.gitattributes$/.test(path))) {
    await using own = source === repository ? await openScratch(repository) : undefined;
    await own?.git(["read-tree", tree]);
    filters.push(...await attributeOf(own ?? source, "filter", paths, { cached: true }));
  }
  const name = filters.find(([, filter]) => foreign.includes(filter))?.[1];
  const using = (wanted: string): Set<GitPath> =>
    new Set(filters.filter(([, filter]) => filter === wanted).map(([path]) => path));
  if (name) {
    throw new CallError(
      "denied",
      `${nameSome(operation, repository, [...using(name)])} needs the filter ${name}, ` +
        "a program that libos does not run outside the sandbox; use git in a command",
    );
  }
  const inLfs = hasPlainLfs(repository.config) ? using("lfs") : new Set<GitPath>();
  if (inLfs.size > 0) requireLfs(call);
  return inLfs;
}

/** Leaves out the changes that a sparse checkout makes to the index alone. */
export async function withinSparse(
  repository: Repository,
  changes: readonly Changed[],
): Promise<readonly Changed[]> {
  if (!isOn(repository.config, "core.sparsecheckout")) return changes;
  await using scratch = await openScratch(repository);
  const patterns = `${scratch.folder}/patterns`;
  if (!await copyFromGitDir(repository, "info/sparse-checkout", patterns)) return changes;
  // Git is asked with empty files under the same names.
  const object = await scratch.text("hash-object", "-w", "/dev/null");
  await addToIndex(scratch, changes.map(({ path }) => ({ path, mode: "100644", object })));
  await scratch.checkOut(await scratch.text("write-tree"), Deno.readFileSync(patterns), {
    cone: isOn(repository.config, "core.sparsecheckoutcone"),
  });
  const skipped = (await indexOf(scratch)).filter(({ skipsWorktree }) => skipsWorktree);
  const outside = new Set(skipped.map(({ path }) => path));
  return changes.filter((change) =>
    !outside.has(change.path) || (!change.deleted && change.conflicted) ||
    statOf(absoluteOf(repository, change.path))
  );
}

/** The files that Git does not track, ignored ones too, and that these writes would replace. */
function obstaclesTo(
  repository: Repository,
  writes: readonly TreeEntry[],
  index: readonly IndexEntry[],
): Touched[] {
  const tracked = new Set(
    index.filter(({ mode }) => mode !== SUBMODULE_MODE).map(({ path }) => path),
  );
  const found = new Map<GitPath, boolean>();
  const folders = new Set<GitPath>(["."]);

  function collect(path: GitPath, deleted: boolean): void {
    const absolute = absoluteOf(repository, path);
    const stat = statOf(absolute);
    if (!stat) return;
    if (!stat.isDirectory) return void (tracked.has(path) || found.set(path, deleted));
    for (const { name } of Deno.readDirSync(absolute)) {
      if (name === ".git" || found.size > OBSTACLES) {
        const what = name === ".git" ? "a repository" : "a large folder that Git does not track";
        throw new CallError("conflict", `a file would take the place of ${what}; move that first`);
      }
      collect(`${path}/${Buffer.from(name).toString("latin1")}`, true);
    }
  }
  /** Whether all above a path are real folders. Git replaces the first that is not. */
  function hasFolders(path: GitPath): boolean {
    const folder = dirname(path);
    if (folders.has(folder)) return true;
    if (!hasFolders(folder)) return false;
    if (statOf(absoluteOf(repository, folder))?.isDirectory) return Boolean(folders.add(folder));
    collect(folder, true);
    return false;
  }
  for (const { path, mode } of writes) {
    if (!hasFolders(path)) continue;
    const stays = mode === SUBMODULE_MODE && statOf(absoluteOf(repository, path))?.isDirectory;
    if (!stays) collect(path, false);
  }
  return [...found].map(([path, deleted]) => ({ path, deleted }));
}

function requireNoLoss(
  { repository, status, operation }: GitCall,
  changes: readonly Changed[],
  obstacles: readonly Touched[],
  saves = false,
): void {
  if (obstacles.length > 0) {
    const names = nameSome(operation, repository, obstacles.map(({ path }) => path));
    throw new CallError(
      "conflict",
      `it would overwrite ${names}, which Git does not track and could not bring back; move that first`,
    );
  }
  if (saves) return;
  const touched = new Set(changes.map(({ path }) => path));
  const dirty = status.entries.filter(({ path, worktree, submodule }) =>
    touched.has(path) && !".D?".includes(worktree) && !submodule
  );
  if (dirty.length === 0) return;
  throw new CallError(
    "conflict",
    `it would overwrite the changes in ${
      nameSome(operation, repository, dirty.map(({ path }) => path))
    }; commit or stash them first`,
  );
}

/** Rules and labels go by path, so a copy in a managed worktree would slip out from under them. */
async function requireUnguarded(
  { repository, operation }: GitCall,
  writes: readonly TreeEntry[],
): Promise<void> {
  if (!repository.mainTop) return;
  await requireCopyable(
    { repository: { ...repository, top: repository.mainTop, mainTop: undefined }, operation },
    writes,
  );
}

export async function requireCopyable(
  { repository, operation }: Pick<GitCall, "repository" | "operation">,
  files: readonly Pick<Touched, "path">[],
): Promise<void> {
  const labelOf = await pathLabels(repository, operation);
  if (files.some(({ path }) => isGuarded(labelOf(path)) || !mayRead(operation, repository, path))) {
    throw new CallError(
      "denied",
      "a worktree would copy files that are labelled, or that no rule allows reading",
    );
  }
}
