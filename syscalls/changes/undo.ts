/** Puts back what a run's Tools and commands changed, as one recorded operation of the Host. */
import { dirname } from "node:path";
import { z } from "zod";
import { keepingInode } from "../files/inode.ts";
import * as disk from "./disk.ts";
import { draftOf } from "./file.ts";
import { dropGitLocks, gitFolderOf, gitLocksFor, takeGitLocks } from "./git-files.ts";
import {
  changesIn,
  fileChangesOf,
  firstReleaseChanges,
  type History,
  historyOf,
  isInGitFolder,
  isSame,
  type NetChange,
  type Scope,
  stepsOf,
} from "./history.ts";
import { RESTORE, type Restoring } from "./restore.ts";
import { contentOf, keepContent, LARGEST_BYTES, type Present, type Snapshot } from "./snapshot.ts";
import { type Item, openClosed, survey } from "./survey.ts";
import {
  callAsHost,
  CallError,
  defineKernelSyscall,
  explainRun,
  FILE_LABEL,
  HOST,
  isWithin,
  type Label,
  messageOf,
  readRecords,
  type Run,
  type Syscall,
  updateShared,
  workspacePath,
} from "../../runtime/mod.ts";

export { restoreFile } from "./restore.ts";

export interface Undone {
  readonly run: string;
  readonly ok: boolean;
  readonly restored: string[];
  readonly removed: string[];
  /** Why nothing was changed, or why it stopped. */
  readonly conflicts: { path: string; reason: string }[];
  /** Files whose old bytes were too large to keep. They stay as they are. */
  readonly notKept: string[];
  /** Ignored folders in which someone else has worked since, as by a build. They stay as they are. */
  readonly rebuilt: string[];
  /** Effects that lie outside the files. */
  readonly notUndone: { operation: string; tool: string; resource?: string }[];
}

export interface UndoOptions extends Scope {
  /** Also puts back what has changed since. Those bytes are then kept in the store. @default {false} */
  readonly force?: boolean;
  /** The Git program, by which an index that was only refreshed is known as unchanged. */
  readonly git?: string;
}

/** More files than this are synced together at the end. The store has their bytes until then. */
const SYNCED_ALONE = 200;

/** Changes nothing if any file is not as the run left it, unless `force` is set. */
export async function undoRun(run: Run, options: UndoOptions | boolean = {}): Promise<Undone> {
  const { force = false, git = systemGit(), ...scope } = typeof options === "boolean"
    ? { force: options }
    : options;
  const history = await historyOf(run, scope);
  const shown = (path: string): string => workspacePath(run.workspace, path);
  const unkept = history.changes.filter(({ before }) => "unkept" in before && before.unkept);
  const [lostFiles, lostTops] = [new Set(unkept), new Set(unkept.map(({ ignored }) => ignored))];
  // The empty folders of a tree whose files were not kept would only be in the way.
  const lost = (change: NetChange): boolean =>
    lostFiles.has(change) ||
    (change.ignored !== undefined && lostTops.has(change.ignored) &&
      change.before.type === "folder");
  const kept = history.changes.filter((change) => !lost(change));
  using opened = openClosed(kept);
  const { items, problems, rebuilt } = survey(opened.changes, force, git);
  const result = {
    run: run.id,
    restored: [],
    removed: [],
    conflicts: problems.map(({ real, reason }) => ({ path: shown(real), reason })),
    notKept: fileChangesOf(run.workspace, unkept).map(({ path }) => path),
    rebuilt: rebuilt.map(shown),
    notUndone: await otherEffects(run, history),
  };
  if (problems.length > 0) return { ...result, ok: false };
  // Fails before the first change if something that is needed was pruned.
  const contents = new Map<string, Uint8Array>();
  for (const { real, before } of items) {
    if (before.type === "file" || before.type === "link") {
      contents.set(real, await contentOf((hashes) => run.state.payloads(hashes), before));
    }
  }
  if (items.length > 0) {
    const reply = await callAsHost(run, restoring(items, contents), { files: items.length });
    if (!reply.ok) {
      return { ...result, ok: false, conflicts: [{ path: ".", reason: reply.error.message }] };
    }
  }
  opened.undone();
  await lowerLabels(run, kept.filter(({ ignored }) => !rebuilt.includes(ignored ?? "")));
  await forget(run, history);
  await run.state.commit({ sync: true });
  const files = fileChangesOf(run.workspace, items);
  // A commit that is taken back shows as its branch.
  for (const { real, before, now } of items) {
    if (
      !/\/\.git\/refs\/(heads|tags)\//.test(real) || now?.type === "folder" ||
      before.type === "folder"
    ) continue;
    files.push({ path: shown(real), change: before.type === "absent" ? "added" : "modified" });
  }
  const named = (added: boolean): string[] =>
    files.filter(({ change }) => added === (change === "added")).map(({ path }) => path);
  return { ...result, ok: true, restored: named(false), removed: named(true) };
}

function systemGit(): string | undefined {
  return ["/usr/bin/git", "/usr/local/bin/git"].find((path) => {
    try {
      return disk.stat(path);
    } catch {
      return false;
    }
  });
}

/** Each path ends up as it was or as it is, so after a crash another `undo` does the rest. */
function restoring(items: readonly Item[], contents: ReadonlyMap<string, Uint8Array>): Syscall {
  const deepestFirst = items.toSorted((a, b) => b.real.length - a.real.length);
  // A repository that goes as a whole needs no lock.
  const going = new Set(
    items.filter(({ before }) => before.type === "absent").map(({ real }) => real),
  );
  const locks = gitLocksFor(
    items.filter(({ real, now }) =>
      now?.type !== "folder" && isInGitFolder(real) && !going.has(gitFolderOf(real)!)
    ).map(({ real }) => real),
  );
  return defineKernelSyscall<unknown, null, undefined, Restoring>({
    name: RESTORE,
    description: "Put files back as they were before the run.",
    input: z.unknown(),
    flow: "none",
    rollback: "rollbackable",
    plan: (_, { workspace }) => ({
      needs: items.slice(0, 100).map(({ real }) => ({
        resource: `file:${workspacePath(workspace, real)}`,
        right: "write",
      })),
    }),
    prepare(_, operation) {
      for (const { real, now, foreign } of items) {
        if (!foreign || (now?.type !== "file" && now?.type !== "link")) continue;
        if (now.size > LARGEST_BYTES) {
          throw new CallError("failed", `${real} is too large to keep; move it away first`);
        }
        const { hash, pieces } = keepContent(
          operation.run,
          now.type,
          now.mode,
          disk.read(real, now.type),
        );
        operation.note("replaced", { path: real, payload: pieces ?? hash });
      }
      return { locks, folders: [...new Set(contents.keys().map(dirname))] };
    },
    async perform(_, { id }) {
      const held = await takeGitLocks(locks, id);
      if (held) {
        throw new CallError("conflict", `Git is at work there: ${held} exists`, "not_started");
      }
      try {
        const moved = items.find(({ real, now }) =>
          now && disk.stampOf(disk.stat(real)) !== disk.stampOf(now)
        );
        if (moved) {
          throw new CallError("conflict", `${moved.real} changed meanwhile`, "not_started");
        }
        for (const item of deepestFirst) clear(item, locks, id);
        for (const item of deepestFirst.toReversed()) {
          put(item, contents.get(item.real), id, contents.size <= SYNCED_ALONE);
        }
        for (const { real, before, after, now } of deepestFirst) {
          if (before.type === "folder") disk.setMode(real, modeFor(before, after, now));
        }
      } catch (error) {
        if (error instanceof CallError) throw error;
        throw new CallError("failed", `${messageOf(error)}. Mend that, and undo again`);
      } finally {
        dropGitLocks(locks, id);
      }
      const folders = [...new Set(items.map(({ real }) => dirname(real)))].sort();
      const files = contents.size > SYNCED_ALONE ? [...contents.keys()] : [];
      disk.sync([...folders, ...files].filter((path) => disk.stat(path)));
      return null;
    },
  });
}

/** Removes what a rename cannot replace. */
function clear({ real, before, now }: Item, locks: readonly string[], id: string): void {
  if (
    !now || (before.type !== "absent" && (before.type === "folder") === (now.type === "folder"))
  ) return;
  if (now.type === "folder") {
    dropGitLocks(locks.filter((lock) => dirname(lock) === real), id);
    if (before.type === "absent" && disk.list(real).length > 0) return;
  }
  disk.remove(real);
}

function put(
  { real, before, after, now }: Item,
  bytes: Uint8Array | undefined,
  id: string,
  sync: boolean,
): void {
  if (before.type === "absent") return;
  if (before.type === "folder") return disk.makeFolder(real);
  if (!disk.stat(dirname(real))) disk.makeFolder(dirname(real));
  const replace = (): void => {
    const draft = draftOf(real, id);
    if (before.type === "link") disk.makeLink(bytes!, draft);
    else disk.writeNew(draft, bytes!, modeFor(before, after, now), false);
    disk.setOwners(draft, now ?? disk.stat(Deno.uid() === 0 ? dirname(real) : draft)!);
    if (sync && before.type === "file") disk.sync([draft]);
    disk.rename(draft, real);
  };
  const sameInode = before.type === "file" && now?.type === "file" &&
    now.mode === modeFor(before, after, now) &&
    disk.isSpellable(real) && Deno.lstatSync(real).nlink === 1;
  if (sameInode) keepingInode(real, id, bytes!, replace, { sync });
  else replace();
}

/** The old mode, unless the user has set another since. */
function modeFor(before: Present, after: Snapshot, now?: disk.Stat): number {
  const theirs = now?.type === before.type && after.type === before.type && after.mode >= 0 &&
    now.mode !== after.mode;
  return theirs ? now.mode : before.mode;
}

/** Old bytes get their old label, unless something else has raised it since. */
async function lowerLabels(run: Run, changes: readonly NetChange[]): Promise<void> {
  for (const { real, label, before } of changes) {
    if (!label || (before.type === "absent" && disk.stat(real))) continue;
    await updateShared<Label>(
      run.platform.store,
      FILE_LABEL,
      real,
      (now) => now && isWithin(now, label.after) ? label.before : now,
    );
  }
}

/** Drops the steps that are undone. Earlier ones learn by which bytes their files are known now. */
async function forget(run: Run, { steps, whole, changes }: History): Promise<void> {
  for (const { index } of steps) stepsOf(run).delete(String(index));
  if (whole) {
    for (const { real } of firstReleaseChanges(run).values().toArray()) {
      firstReleaseChanges(run).delete(real);
    }
  }
  const restored = new Map(changes.map(({ real, before }) => [real, before]));
  for (const step of stepsOf(run).values().toArray()) {
    const [payload] = await run.state.payloads([step.payload]);
    const known = changesIn(payload).map((change) => {
      const now = restored.get(change.real);
      return now && isSame(change.after, now) ? { ...change, after: now } : change;
    });
    stepsOf(run).set(String(step.index), {
      ...step,
      payload: run.state.keep(JSON.stringify(known)),
    });
  }
}

/** The notes by which an operation says that its changes to files are among the steps. */
const COVERED = ["layer", "undoable"];

async function otherEffects(run: Run, { whole }: History): Promise<Undone["notUndone"]> {
  const operations = await explainRun(run.platform.store, run.id);
  // Of a command over a layer, only what it sent outside is beyond undo.
  const covered = new Set(
    operations.filter(({ notes }) => notes.some(({ topic }) => COVERED.includes(topic)))
      .map(({ id }) => id),
  );
  const since = whole ? 0 : run.info.requirements.length;
  let start = 0;
  for await (const page of since > 0 ? readRecords(run.platform.store, run.id) : []) {
    start = page.findLast(({ type }) => type === "requirement")?.seq ?? start;
  }
  const effects = operations.filter(({ id, tool, rollback, outcome, process, seq }) => {
    const lasts = tool === "connect"
      ? outcome === "committed"
      : rollback && rollback !== "rollbackable" && !covered.has(id);
    return lasts && process !== HOST && outcome !== "not_started" && seq > start;
  }).map(({ id, tool, resource }) => ({ operation: id, tool, resource }));
  return [
    ...new Map(
      effects.map((
        effect,
      ) => [effect.tool === "connect" ? effect.resource : effect.operation, effect]),
    ).values(),
  ];
}
