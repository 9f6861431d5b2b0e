/** What the Host's operations give for showing. The console's code shares these types, in a browser. */
import type { Entry, Explained, FileChange, PendingRequest, RunSummary } from "../runtime/mod.ts";

export type { flowsOf } from "../runtime/ledger/flows.ts";
export type { ProcessReport } from "../runtime/ledger/processes.ts";
export type { Verdict } from "../runtime/ledger/verify.ts";
export type { Undone } from "../syscalls/changes/undo.ts";

/** A request, with the goal and the workspace of its run. */
export interface ListedRequest extends PendingRequest, Pick<RunSummary, "title" | "workspace"> {
  /** The command whose changes it is about. */
  readonly command?: string;
}

export interface TranscriptMessage extends Entry {
  readonly index: number;
  /** Absent when the message is `hidden`. */
  readonly text?: string;
  /** Why it has no text: the Human is not cleared for its label, or retention has reduced it. */
  readonly hidden?: "withheld" | "pruned";
  /** Of a reply: the calls that it made, and the start of the reasoning that its provider showed. */
  readonly calls?: readonly { id: string; name: string; arguments: string }[];
  readonly reasoning?: string;
  /** Of a result: whether the call failed, or its command ended with another code than 0. */
  readonly failed?: boolean;
}

export interface Transcript {
  readonly process: string;
  /** The label of all that the process has seen, in words, and whether it is above normal. */
  readonly label: string;
  readonly guarded: boolean;
  readonly messages: TranscriptMessage[];
  /** What to pass for the page before this one. */
  readonly before: number | null;
}

export interface ShownOperation extends Explained {
  /** The call went through, and its command ended badly. */
  readonly commandFailed?: boolean;
  /** Its whole line, unless that is labelled. */
  readonly command?: string;
  /** Of a command: whether its line or its output may be labelled data. */
  readonly guarded?: boolean;
}

export interface ShownChange extends FileChange {
  /** Its hunks. Empty if they are omitted, or if no line differs. */
  readonly diff: string;
  readonly omitted?: "labelled" | "binary" | "long" | "unavailable";
}

export interface ChangesPage {
  readonly files: readonly ShownChange[];
  readonly total: number;
}
