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
  type Table,
} from "../../runtime/mod.ts";
import {
  fileError,
  guarded,
  type Located,
  requireUnmoved,
  statOrNothing,
} from "../files/locate.ts";
import { sizeOf } from "../files/read.ts";

/** What a path holds. The hash of a file's bytes, or of a link's text, names its payload too. */
export type Snapshot =
  | { readonly type: "absent" }
  | { readonly type: "file" | "link" | "folder"; readonly hash: string; readonly mode: number };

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

/** All that a run did to one path. `mixed` says that something else changed it in between. */
export interface Changed extends Change {
  readonly mixed?: boolean;
  readonly order: number;
}

export const ABSENT: Snapshot = { type: "absent" };
export const CHANGES = "file_change";

export function changesOf(run: Run): Table<Changed> {
  return run.state.table(CHANGES);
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

/** Names a snapshot's content. */
export function versionOf(snapshot: Snapshot): string {
  return snapshot.type === "absent" ? "absent" : `${snapshot.type}:${snapshot.hash}`;
}

/** Describes a change for its intent, and keeps the bytes that it replaces. */
export function prepareChange(
  operation: KernelOperation,
  file: Located,
  found: Found,
  after: Snapshot,
): Change {
  if (found.bytes) operation.run.state.keep(found.bytes);
  const folders: string[] = [];
  guarded(file.shown, () => {
    if (found.snapshot.type !== "absent") return;
    for (let up = dirname(file.real); !statOrNothing(up); up = dirname(up)) folders.unshift(up);
  });
  return { real: file.real, shown: file.shown, before: found.snapshot, after, folders };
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
      if (after.type === "link") Deno.symlinkSync(new TextDecoder().decode(bytes), draft);
      else writeDraft(draft, bytes!, after.mode, statOrNothing(real));
      Deno.renameSync(draft, real);
    }
  } catch (error) {
    throw fileError(error, shown);
  }
  syncFolder(dirname(real));
}

/** The mode of a file that is new: the umask decides. */
export const NEW_MODE = -1;

function writeDraft(draft: string, bytes: Uint8Array, mode: number, old?: Deno.FileInfo): void {
  using file = Deno.openSync(draft, {
    createNew: true,
    write: true,
    mode: mode === NEW_MODE ? 0o666 : 0o600,
  });
  for (let done = 0; done < bytes.length;) done += file.writeSync(bytes.subarray(done));
  const own = file.statSync();
  if (old && (old.uid !== own.uid || old.gid !== own.gid)) {
    try {
      Deno.chownSync(draft, old.uid, old.gid);
    } catch {
      // Only root can give a file away. Anyone else becomes its owner, as with most editors.
    }
  }
  if (mode !== NEW_MODE) Deno.chmodSync(draft, mode);
  file.syncSync();
}

function syncFolder(path: string): void {
  try {
    using folder = Deno.openSync(path);
    folder.syncSync();
  } catch {
    // Some file systems cannot sync a folder. The change itself is made.
  }
}

function draftOf(real: string, operation: string): string {
  return join(dirname(real), `.libos-${operation}.tmp`);
}

/** A change is atomic, so the path holds its start or its end unless something else has been at it. */
export function reconcileChange({ note }: KernelIntent<Change>): Promise<Receipt<never>> {
  const now = versionOf(look(note).snapshot);
  const outcome = now === versionOf(note.after)
    ? "committed"
    : now === versionOf(note.before)
    ? "not_started"
    : "unknown";
  return Promise.resolve({ outcome });
}

export function removeDraft({ note, operation }: KernelIntent<Change>): void {
  try {
    Deno.removeSync(draftOf(note.real, operation));
  } catch {
    // Most failures leave none.
  }
}

export function rememberChange(intent: KernelIntent<Change>, outcome: Outcome): void {
  if (outcome !== "committed") return removeDraft(intent);
  const { note, run } = intent;
  const changes = changesOf(run);
  const first = changes.get(note.real);
  const mixed = first && (first.mixed || versionOf(first.after) !== versionOf(note.before));
  changes.set(
    note.real,
    first ? { ...first, after: note.after, mixed } : { ...note, order: changes.size },
  );
}
