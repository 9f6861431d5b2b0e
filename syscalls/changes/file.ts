/** A change to one file: made atomically, reconciled by hash, and remembered for `undo`. */
import { dirname, join } from "node:path";
import {
  CallError,
  type KernelIntent,
  type KernelOperation,
  type Outcome,
  type Receipt,
  type Run,
  sha256,
} from "../../runtime/mod.ts";
import {
  fileError,
  guarded,
  type Located,
  requireUnmoved,
  statOrNothing,
} from "../files/locate.ts";
import * as disk from "./disk.ts";
import { addStep, noteOwnFiles, type PathChange, withLabel } from "./history.ts";
import { ABSENT, keepContent, sketch, type Snapshot, versionOf } from "./snapshot.ts";
import { sizeOf } from "../files/read.ts";

export { ABSENT, type Snapshot, versionOf };

export interface Found {
  readonly snapshot: Snapshot;
  readonly bytes?: Uint8Array;
}

/** What is stored with the intent. */
export interface Change extends Located {
  readonly before: Snapshot;
  readonly after: Snapshot;
  /** The folders that it makes, outermost first. */
  readonly folders: readonly string[];
}

export function look(file: Located): Found {
  return guarded(file.shown, () => {
    const info = statOrNothing(file.real);
    if (!info) return { snapshot: ABSENT };
    const mode = info.mode! & 0o7777;
    if (info.isDirectory) return { snapshot: { type: "folder", hash: "", mode } };
    if (!info.isSymlink) sizeOf(file);
    const bytes = info.isSymlink
      ? new TextEncoder().encode(Deno.readLinkSync(file.real))
      : Deno.readFileSync(file.real);
    return {
      snapshot: { type: info.isSymlink ? "link" : "file", hash: sha256(bytes), mode },
      bytes,
    };
  });
}

/** Describes a change for its intent, and keeps the bytes that it replaces. */
export function prepareChange(
  operation: KernelOperation,
  file: Located,
  found: Found,
  after: Snapshot,
): Change {
  const { snapshot, bytes } = found;
  const before = bytes && (snapshot.type === "file" || snapshot.type === "link")
    ? {
      ...keepContent(operation.run, snapshot.type, snapshot.mode, bytes),
      mark: sketch(disk.stat(file.real)!).mark,
    }
    : snapshot;
  const folders: string[] = [];
  guarded(file.shown, () => {
    if (found.snapshot.type !== "absent") return;
    for (let up = dirname(file.real); !statOrNothing(up); up = dirname(up)) folders.unshift(up);
  });
  return { real: file.real, shown: file.shown, before, after, folders };
}

/** Makes the path hold `after`, provided that it still holds `before`. */
export function applyChange(
  operation: string,
  file: Located,
  before: Snapshot,
  after: Snapshot,
  bytes?: Uint8Array,
): void {
  const { real, shown } = file;
  requireUnmoved(file);
  if (versionOf(look(file).snapshot) !== versionOf(before)) {
    throw new CallError("conflict", `${shown} changed meanwhile; read it again`, "not_started");
  }
  try {
    if (after.type !== "absent" && before.type === "absent") {
      Deno.mkdirSync(dirname(real), { recursive: true });
    }
    if (after.type === "absent") Deno.removeSync(real);
    else if (after.type === "folder") Deno.mkdirSync(real, { mode: after.mode });
    else {
      const draft = draftOf(real, operation);
      const old = disk.stat(real);
      if (Deno.uid() !== 0 && !(disk.stat(dirname(real))!.mode & 0o222)) {
        throw new Error("its folder is read-only");
      }
      if (after.type === "link") disk.makeLink(bytes!, draft);
      else disk.writeNew(draft, bytes!, after.mode);
      if (old) disk.setOwners(draft, old);
      Deno.renameSync(draft, real);
    }
  } catch (error) {
    throw fileError(error, shown);
  }
  disk.sync([dirname(real)]);
}

/** The mode of a file that is new: the umask decides. */
export const NEW_MODE = -1;

export function draftOf(real: string, operation: string): string {
  return join(dirname(real), `.libos-${operation}.tmp`);
}

export function removeDraft({ note, operation }: KernelIntent<Change>): void {
  try {
    Deno.removeSync(draftOf(note.real, operation));
  } catch {
    // Most failures leave none.
  }
}

/** A change is atomic, so the path holds its start or its end unless something else has been at it. */
export function reconcileChange({ note }: KernelIntent<Change>): Promise<Receipt<never>> {
  const now = versionOf(look(note).snapshot);
  if (now === versionOf(note.after)) return Promise.resolve({ outcome: "committed" });
  return Promise.resolve({ outcome: now === versionOf(note.before) ? "not_started" : "unknown" });
}

export function rememberChange(intent: KernelIntent<Change>, outcome: Outcome): void {
  if (outcome !== "committed") return removeDraft(intent);
  const { note: { real, before, after, folders }, run } = intent;
  const changes: PathChange[] = [
    ...folders.map((real) => ({
      real,
      before: ABSENT,
      after: { type: "folder", hash: "", mode: NEW_MODE } as const,
    })),
    withLabel(run, { real, before, after: written(run, real, after) }),
  ];
  noteOwnFiles(run, changes);
  addStep(run, run.state.keep(JSON.stringify(changes)));
}

/** Keeps the new bytes too, for `diff`, if the file still has them. */
function written(run: Run, real: string, after: Snapshot): Snapshot {
  if (after.type !== "file") return after;
  try {
    const found = disk.stat(real)!;
    const bytes = disk.read(real);
    if (sha256(bytes) === after.hash) {
      return { ...keepContent(run, "file", found.mode, bytes), mark: sketch(found).mark };
    }
  } catch {
    // It has been changed again already.
  }
  return { ...after, unkept: true };
}
