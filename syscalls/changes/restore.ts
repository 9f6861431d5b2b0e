/** What recovery knows of an `undo` that a crash cut short. */
import { z } from "zod";
import { remove, stat } from "./disk.ts";
import { type Change, draftOf, reconcileChange, removeDraft } from "./file.ts";
import { dropGitLocks } from "./git-files.ts";
import { firstReleaseChanges } from "./history.ts";
import { CallError, defineKernelSyscall, type Syscall } from "../../runtime/mod.ts";

export const RESTORE = "restore_file";

/** What is stored with the intent of an `undo`. The first release stored one {@link Change}. */
export interface Restoring {
  readonly locks: readonly string[];
  /** Where a draft may lie. */
  readonly folders: readonly string[];
}

export const restoreFile: Syscall = defineKernelSyscall<
  unknown,
  never,
  undefined,
  Restoring | Change
>({
  name: RESTORE,
  description: "Put files back as they were before the run.",
  input: z.never(),
  hidden: true,
  flow: "none",
  rollback: "rollbackable",
  perform() {
    throw new CallError("failed", "only undo restores files", "not_started");
  },
  reconcile({ note, ...intent }) {
    if ("real" in note) return reconcileChange({ ...intent, note });
    dropGitLocks(note.locks, intent.operation);
    for (const folder of note.folders) {
      const draft = draftOf(`${folder}/any`, intent.operation);
      if (stat(draft)) remove(draft);
    }
    return Promise.resolve({ outcome: "failed", message: "it was interrupted; undo again" });
  },
  settled({ note, ...intent }, outcome) {
    if (!("real" in note)) return;
    if (outcome === "committed") firstReleaseChanges(intent.run).delete(note.real);
    else removeDraft({ ...intent, note });
  },
});
