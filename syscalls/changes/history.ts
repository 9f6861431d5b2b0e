/** All that a run did to files: one step for each write of a Tool and each landing of a command. */
import { Buffer } from "node:buffer";
import { ABSENT, type PayloadReader, type Present, type Snapshot, versionOf } from "./snapshot.ts";
import {
  type FileChange,
  HostError,
  isSecretName,
  LIMITS,
  peekTable,
  RAISED,
  type Raised,
  type Run,
  type Store,
  type Table,
  workspacePath,
} from "../../runtime/mod.ts";

/** One path in one step. Where the two are alike, the path only has to be as it was for `undo`. */
export interface PathChange {
  /** Absolute, with no link in it. */
  readonly real: string;
  readonly before: Snapshot;
  readonly after: Snapshot;
  readonly label?: Raised;
  /** The outermost ignored folder that it lies in, or itself if it is an ignored file. */
  readonly ignored?: string;
  /** Says that only its time was set. That is nothing to undo, but an earlier change is known by it. */
  readonly touched?: boolean;
}

/** One path over several steps. `mixed` says that something else changed it in between. */
export interface NetChange extends PathChange {
  readonly mixed?: boolean;
}

export interface Step {
  readonly index: number;
  /** How many messages the user had sent. */
  readonly turn: number;
  /** The payload of its {@link PathChange}s. */
  readonly payload: string;
  /** Says that it only set times. */
  readonly idle?: boolean;
}

/** A row of the first release, which had one for each path. `folders` are those that it made. */
export interface FirstReleaseChange extends NetChange {
  readonly shown: string;
  readonly folders: readonly string[];
}

export const STEPS = "change_step";
const FIRST_RELEASE = "file_change";

export function stepsOf(run: Run): Table<Step> {
  return run.state.table(STEPS);
}

export function firstReleaseChanges(run: Run): Table<FirstReleaseChange> {
  return run.state.table(FIRST_RELEASE);
}

/** Adds a step, whose changes are in a payload already. */
export function addStep(run: Run, payload: string, idle?: boolean): void {
  const index = stepsOf(run).values().reduce((next, step) => Math.max(next, step.index + 1), 0);
  stepsOf(run).set(String(index), { index, turn: run.info.requirements.length, payload, idle });
}

/** The change, with what its path's label was before the run raised it. */
export function withLabel(run: Run, change: PathChange): PathChange {
  const raised = run.state.table<Raised>(RAISED);
  const label = raised.get(change.real);
  raised.delete(change.real);
  return label ? { ...change, label } : change;
}

export interface Scope {
  /** Only the latest turn that changed anything. @default {false} */
  readonly lastTurn?: boolean;
}

export interface History {
  /** The steps in scope, and whether the first release's rows are. */
  readonly steps: readonly Step[];
  readonly whole: boolean;
  readonly changes: readonly NetChange[];
}

export function historyOf(run: Run, scope: Scope): Promise<History> {
  const old = firstReleaseChanges(run).values().toArray();
  return fold(stepsOf(run).values().toArray(), old, (hashes) => run.state.payloads(hashes), scope);
}

/** The same, for a reader that does not hold the run. */
export async function peekHistory(store: Store, run: string, scope: Scope): Promise<History> {
  const rows = async <T>(kind: string): Promise<T[]> =>
    (await peekTable<T>(store, run, kind)).map(([, row]) => row);
  return fold(await rows(STEPS), await rows(FIRST_RELEASE), payloadsIn(store, run), scope);
}

export function payloadsIn(store: Store, run: string): PayloadReader {
  return async (hashes) => {
    const found = new Map<string, Uint8Array>();
    for (let start = 0; start < hashes.length; start += LIMITS.pageRows) {
      for (
        const row of await store.readPayloads(run, hashes.slice(start, start + LIMITS.pageRows))
      ) {
        if (row.form === "full") found.set(row.hash, row.body);
      }
    }
    if (hashes.every((hash) => found.has(hash))) return hashes.map((hash) => found.get(hash)!);
    throw new HostError("usage", `${run} was pruned, so what it changed is no longer kept.`);
  };
}

export function changesIn(payload: Uint8Array): PathChange[] {
  return JSON.parse(Buffer.from(payload).toString());
}

async function fold(
  all: Step[],
  old: FirstReleaseChange[],
  payloads: PayloadReader,
  { lastTurn }: Scope,
): Promise<History> {
  all.sort((a, b) => a.index - b.index);
  const latest = all.findLast(({ idle }) => !idle)?.turn ?? 0;
  const steps = lastTurn ? all.filter(({ turn }) => turn >= latest) : all;
  const whole = !lastTurn || all.length === 0;
  const made = (real: string): PathChange => ({
    real,
    before: ABSENT,
    after: { type: "folder", hash: "", mode: 0o755 },
  });
  const first = whole ? [...old.flatMap(({ folders }) => folders.map(made)), ...old] : [];
  const later = (await payloads(steps.map(({ payload }) => payload))).flatMap(changesIn);
  const net = new Map<string, NetChange>();
  for (const change of [...first, ...later]) {
    const earlier = net.get(change.real);
    if (!change.touched) net.set(change.real, earlier ? combine(earlier, change) : change);
    else if (earlier && isSame(earlier.after, change.before)) {
      const { mark } = change.after as Present;
      net.set(change.real, { ...earlier, after: { ...earlier.after as Present, mark } });
    }
  }
  return { steps, whole, changes: [...net.values()] };
}

function combine(earlier: NetChange, later: PathChange): NetChange {
  const label = earlier.label && later.label
    ? { ...earlier.label, after: later.label.after }
    : earlier.label ?? later.label;
  const mixed = earlier.mixed || !isSame(earlier.after, later.before);
  return {
    real: earlier.real,
    before: earlier.before,
    after: later.after,
    label,
    mixed,
    ignored: later.ignored,
  };
}

/** Whether two snapshots are of the same content, as far as both can tell. */
export function isSame(a: Snapshot, b: Snapshot): boolean {
  if (a.type === "absent" || b.type === "absent") return a.type === b.type;
  if (a.meaning && b.meaning) return a.meaning === b.meaning;
  return a.hash && b.hash ? versionOf(a) === versionOf(b) : a.type === b.type && a.mark === b.mark;
}

/** Whether a path lies in a repository's own folder. */
export function isInGitFolder(path: string): boolean {
  return /\/\.git(\/|$)/i.test(path);
}

/** How a change shows in a list of files. Folders and a repository's own files do not. */
export function fileChangeOf(
  workspace: string,
  { real, before, after }: PathChange,
): FileChange | undefined {
  const [was, is] = [before, after].map(({ type }) => type === "file" || type === "link");
  if (isInGitFolder(real) || !(was || is)) return undefined;
  const path = workspacePath(workspace, real);
  if (!was || !is) return { path, change: is ? "added" : "deleted" };
  const sameMode = "mode" in before && "mode" in after &&
    (before.mode === after.mode || after.mode < 0);
  return isSame(before, after) && sameMode ? undefined : { path, change: "modified" };
}

/** An ignored folder with more changed files than this is told as one, and left out of a patch. */
const FEW = 3;

export interface Listed {
  /** The changes that show one by one. */
  readonly files: { change: NetChange; file: FileChange }[];
  /** The ignored folders, each with a slash at its end. */
  readonly folders: (FileChange & { count: number })[];
}

export function listChanges(workspace: string, changes: readonly NetChange[]): Listed {
  const all = changes.flatMap((change) => {
    const file = fileChangeOf(workspace, change);
    return file ? [{ change, file }] : [];
  }).sort((a, b) => a.file.path < b.file.path ? -1 : 1);
  const listed: Listed = { files: [], folders: [] };
  const groups = Map.groupBy(all, ({ change }) => change.ignored);
  for (
    const [top, inner] of [
      [undefined, groups.get(undefined) ?? []] as const,
      ...[...groups].filter(([top]) => top),
    ]
  ) {
    const [{ change } = { change: "modified" as const }] = inner.map(({ file }) => file);
    if (top === undefined || (inner.length <= FEW && !top.endsWith("/__pycache__"))) {
      for (const one of inner) listed.files.push(one);
    } else {
      const alike = inner.every(({ file }) => file.change === change);
      listed.folders.push({
        path: `${workspacePath(workspace, top)}/`,
        change: alike ? change : "modified",
        count: inner.length,
      });
    }
  }
  return listed;
}

/** The same as one list, with ignored output last. */
export function fileChangesOf(workspace: string, changes: readonly NetChange[]): FileChange[] {
  const { files, folders } = listChanges(workspace, changes);
  return [
    ...files.map(({ file }) => file),
    ...folders.map(({ path, change }) => ({ path, change })),
  ];
}

const LARGE_BYTES = 1024 * 1024;

/** By real path: the size and time of a file whose every byte this run wrote, if it is large or has a secret name. */
export function ownFiles(run: Run): Table<string> {
  return run.state.table("own_file");
}

/** Such a file holds nothing of the user's, so its name does not hide it, and `undo` needs none of its bytes. */
export function noteOwnFiles(run: Run, changes: readonly PathChange[]): void {
  for (const { real, before, after } of changes) {
    if (after.type !== "file" || !after.mark) continue;
    if (parseInt(after.mark) < LARGE_BYTES && !isSecretName(real)) continue;
    const own = before.type === "absent" ||
      (before.mark !== undefined && ownFiles(run).get(real) === before.mark);
    if (own) ownFiles(run).set(real, after.mark);
  }
}
