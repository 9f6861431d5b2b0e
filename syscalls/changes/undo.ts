/** Puts back what a run's file tools changed, as recorded operations of the Host. */
import { z } from "zod";
import {
  callAsHost,
  defineKernelSyscall,
  explainRun,
  HOST,
  type Run,
  type Syscall,
  workspacePath,
} from "../../runtime/mod.ts";
import {
  ABSENT,
  applyChange,
  type Change,
  type Changed,
  changesOf,
  look,
  prepareChange,
} from "./file.ts";
import { reconcileChange, removeDraft, type Snapshot, versionOf } from "./file.ts";
import { followLinks } from "../files/locate.ts";
import { dirname } from "node:path";

export interface Undone {
  readonly run: string;
  readonly ok: boolean;
  readonly restored: string[];
  readonly removed: string[];
  /** Why nothing was changed, or why it stopped. */
  readonly conflicts: { path: string; reason: string }[];
  /** Changes that were not made by file tools. */
  readonly notUndone: { operation: string; tool: string; resource?: string }[];
}

/** Gives a path what it held before the run, or removes an empty folder that the run made. */
export const restoreFile: Syscall = defineKernelSyscall<{ path: string }, null, Change, Change>({
  name: "restore_file",
  description: "Put a file back as it was before the run.",
  input: z.strictObject({ path: z.string() }),
  ...{ hidden: true, flow: "none", rollback: "rollbackable" },
  plan: ({ path }, { workspace }) => ({
    needs: [{ resource: `file:${workspacePath(workspace, path)}`, right: "write" }],
  }),
  prepare({ path }, operation) {
    const file = { real: path, shown: workspacePath(operation.caller.workspace, path) };
    return prepareChange(
      operation,
      file,
      look(file),
      changesOf(operation.run).get(path)?.before ?? ABSENT,
    );
  },
  async perform({ path }, { id, run }) {
    const file = { real: path, shown: workspacePath(run.workspace, path) };
    const before = changesOf(run).get(path)?.before ?? ABSENT;
    const [bytes] = await run.state.payloads(payloadOf(before));
    applyChange(id, file, look(file).snapshot, before, bytes);
    return null;
  },
  reconcile: reconcileChange,
  settled(intent, outcome) {
    if (outcome === "committed") changesOf(intent.run).delete(intent.note.real);
    else removeDraft(intent);
  },
});

/** Changes nothing if any file is not as the run left it, unless `force` is set. */
export async function undoRun(run: Run, force = false): Promise<Undone> {
  const changes = changesOf(run).values().toArray().sort((a, b) => b.order - a.order);
  const notUndone = (await explainRun(run.platform.store, run.id))
    .filter(({ rollback, outcome, process }) =>
      rollback && rollback !== "rollbackable" && process !== HOST && outcome !== "not_started"
    ).map(({ id, tool, resource }) => ({ operation: id, tool, resource }));
  const conflicts = changes.flatMap((change) => {
    const reason = conflictOf(change, force);
    return reason ? [{ path: change.shown, reason }] : [];
  });
  const result = {
    run: run.id,
    restored: [] as string[],
    removed: [] as string[],
    conflicts,
    notUndone,
  };
  if (conflicts.length > 0) return { ...result, ok: false };
  // Fails before the first change if something that is needed was pruned.
  await run.state.payloads(changes.flatMap(({ before }) => payloadOf(before)));
  for (const change of changes) {
    if (versionOf(look(change).snapshot) === versionOf(change.before)) {
      changesOf(run).delete(change.real);
      continue;
    }
    const reply = await callAsHost(run, restoreFile, { path: change.real });
    if (!reply.ok) {
      return {
        ...result,
        ok: false,
        conflicts: [{ path: change.shown, reason: reply.error.message }],
      };
    }
    (change.before.type === "absent" ? result.removed : result.restored).push(change.shown);
  }
  for (const path of changes.flatMap(({ folders }) => folders).sort().reverse()) {
    if (isEmptyFolder(path)) await callAsHost(run, restoreFile, { path });
  }
  await run.state.commit({ sync: true });
  return { ...result, ok: true };
}

function conflictOf(change: Changed, force: boolean): string | undefined {
  if (followLinks(dirname(change.real)) !== dirname(change.real)) {
    return "its folder has become a link";
  }
  const now = versionOf(look(change).snapshot);
  if (force || now === versionOf(change.before)) return undefined;
  if (now !== versionOf(change.after)) return "it has changed since the run";
  return change.mixed ? "something else changed it between two of the run's changes" : undefined;
}

function payloadOf(snapshot: Snapshot): string[] {
  return snapshot.type === "file" || snapshot.type === "link" ? [snapshot.hash] : [];
}

function isEmptyFolder(path: string): boolean {
  try {
    return Deno.lstatSync(path).isDirectory && [...Deno.readDirSync(path)].length === 0;
  } catch {
    return false;
  }
}
