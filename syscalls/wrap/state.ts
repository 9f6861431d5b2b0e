/** What a run keeps of its wrapped program, and the face that watches it. */
import type { Label, Run, Table } from "../../runtime/mod.ts";
import { takeUp } from "../../runtime/mod.ts";

export const WRAP = "wrap_program";

/** A program that has been started. It is never started again. */
export interface Wrapped {
  /** The folder of its layer, for as long as that holds anything that has not landed. */
  readonly layer?: string;
  readonly label: Label;
  /** Absent if libos was killed while it ran. */
  readonly exitCode?: number;
  /** Why libos stopped it. */
  readonly stopped?: string;
}

export interface RunningProgram {
  signal(name: "SIGINT" | "SIGTERM" | "SIGHUP"): void;
  /** Ends it with all that it has started. What it changed is kept. */
  stop(): void;
  /** Shows a line of ours beside its output. The text must be safe to print. */
  announce(line: string): void;
}

/** The face that lends this process's stdio to the program, from `starting` until `ended`. */
export interface Watcher {
  /** Comes before the program can print a word. What it is told meanwhile waits for it. */
  starting(program: RunningProgram): void;
  ended(): void;
}

export const watchers: WeakMap<Run, Watcher> = new WeakMap();

function tableOf(run: Run): Table<Wrapped> {
  return run.state.table<Wrapped>("wrapped");
}

export function wrappedOf(run: Run): Wrapped | undefined {
  return tableOf(run).get(WRAP);
}

export function setWrapped(run: Run, wrapped: Wrapped): void {
  tableOf(run).set(WRAP, wrapped);
}

/** Has an ended run make its call again if changes are still held. That only admits them. */
export function takeUpWrapped(run: Run): void {
  if (wrappedOf(run)?.layer !== undefined && !run.info.pruned) takeUp(run);
}
