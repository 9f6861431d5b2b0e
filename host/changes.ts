/** What a run has changed in files, and taking that back. */
import { type Undone, undoRun } from "../syscalls/changes/undo.ts";
import type { Host } from "./host.ts";

export type { Undone };

export interface UndoOptions {
  /** Also puts back files that have changed since. @default {false} */
  readonly force?: boolean;
  /** Only what was changed since the last message of the user. @default {false} */
  readonly lastTurn?: boolean;
}

/** Undoes a run that nobody drives. This process may be holding it. */
export async function undo(host: Host, id: string, options: UndoOptions = {}): Promise<Undone> {
  const held = host.held(id);
  if (held && !["running", "waiting_human"].includes(held.info.status)) {
    return await undoRun(held, options.force);
  }
  await using run = await host.open(id);
  return await undoRun(run, options.force);
}
