/** What a process has gained as it ran. None of it is a right. */
import type { Label, Source } from "../flow/label.ts";
import type { Table } from "../state/run-state.ts";
import type { Tables } from "../state/tables.ts";

/** A Tool that runs in WASM. `code` names the payload of its source, or of its plug-in. */
export interface OwnTool {
  readonly name: string;
  readonly description: string;
  readonly inputSchema?: Readonly<Record<string, unknown>>;
  readonly code: string;
  /** For a plug-in: the export that it calls. */
  readonly entry?: string;
  /** The label of whoever wrote it. */
  readonly label: Label;
  /** The Skill that brought it. */
  readonly skill?: string;
}

/** A Skill package as it was when it was activated. */
export interface ActiveSkill {
  readonly name: string;
  readonly hash: string;
}

export interface Letter {
  readonly from: string;
  readonly payload: string;
  readonly label: Label;
  readonly sources: readonly Source[];
}

export interface Extensions {
  readonly tools: readonly OwnTool[];
  readonly packages: readonly ActiveSkill[];
  /** The payload of its image's system prompt. */
  readonly prompt?: string;
}

export const EXTENSIONS = "belongings";
const NOTHING: Extensions = { tools: [], packages: [] };

export function extensionsOf(run: Tables, process: string): Extensions {
  return run.state.table<Extensions>(EXTENSIONS).get(process) ?? NOTHING;
}

export function changeExtensions(run: Tables, process: string, change: Partial<Extensions>): void {
  const next = { ...extensionsOf(run, process), ...change };
  if (next.tools.length + next.packages.length === 0 && !next.prompt) {
    run.state.table(EXTENSIONS).delete(process);
  } else run.state.table(EXTENSIONS).set(process, next);
}

/** By process: the messages that it has not taken yet, oldest first. */
export function mailboxes(run: Tables): Table<readonly Letter[]> {
  return run.state.table("mailbox");
}
