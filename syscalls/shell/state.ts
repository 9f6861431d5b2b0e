/** What commands keep in a run's tables and in the state folder. It loads with every run, so it is light. */
import { join } from "node:path";
import { isUnder, type ProviderContext } from "../kit/context.ts";
import { temporaryFolder } from "../kit/places.ts";
import { type Label, lineage, type Run, sha256, type Table } from "../../runtime/mod.ts";

export const LAND = "land_changes";

/** What became of a command's changes. Paths are as messages show them, and the lists are bounded. */
export interface Report {
  readonly changed: readonly string[];
  readonly refused: readonly string[];
  /** Those of `changed` that are gone. */
  readonly deleted: readonly string[];
  readonly notes: readonly string[];
}

/** What is stored with the intent of a landing. `moves` and `steps` name payloads. */
export interface LandingNote {
  readonly layer: string;
  readonly moves: string;
  readonly steps?: string;
  readonly locks: readonly string[];
  readonly report: Report;
}

/** A file or a folder of temporary output. Its content lies at `folder` + `path`. */
export interface Unit {
  readonly folder: string;
  readonly path: string;
  readonly process: string;
  /** When each real path in it was removed, for commands alone. */
  readonly removed: Readonly<Record<string, number>>;
}

export function temporaryOutput(run: Run): Table<Unit> {
  return run.state.table("temporary_output");
}

export function unitKey(folder: string, path: string): string {
  return sha256(JSON.stringify([folder, path])).slice(0, 24);
}

/** A command in the background. */
export interface Job {
  readonly id: string;
  readonly process: string;
  readonly command: string;
  readonly terminal?: boolean;
  /** Set once it has ended: its exit code, the layer that is yet to be admitted, and the label of its output. */
  readonly ended?: {
    readonly exitCode: number;
    readonly layer?: string;
    readonly label: Label;
    readonly note?: string;
  };
  /** What became of its changes. */
  readonly report?: Report & { readonly temporary: readonly string[] };
}

export function jobsOf(run: Run): Table<Job> {
  return run.state.table("command_job");
}

/** By operation: the commands that have connected outside. By process: that a command is being run again. */
export function marksOf(run: Run): Table<true> {
  return run.state.table("command_mark");
}

/** All that a run's commands have on the disk. */
export function layersOf(stateFolder: string, run: string): string {
  return join(stateFolder, "layers", run);
}

/** Where the layers go that lie below a command's own. An overlay refuses those inside the folder that it covers. */
export function lowersOf({ stateFolder, run, env }: ProviderContext): string {
  return isUnder(stateFolder, run.workspace)
    ? join(temporaryFolder(env), `libos-${run.id}`)
    : layersOf(stateFolder, run.id);
}

/** The temporary output that a process's ordinary commands see: its own, and that of those whose rights it has. */
export function temporaryLayers(context: ProviderContext, process: string): string[] {
  const chain = lineage(context.run, process);
  const last = chain.findIndex(({ otherwise }) => otherwise !== "inherit");
  return chain.slice(0, last + 1).map(({ id }) => join(lowersOf(context), "temporary", id));
}

const contexts = new WeakMap<Run, ProviderContext>();

/** Lets the Host's own operations on a run reach its commands. */
export function rememberContext(context: ProviderContext): void {
  contexts.set(context.run, context);
}

export function contextOf(run: Run): ProviderContext {
  return contexts.get(run)!;
}

/** How to close what was loaded late, so that closing itself loads nothing. */
interface Closers {
  jobs?(): Promise<void>;
  sandboxes?(): Promise<void>;
}

const closers = new WeakMap<Run, Closers>();

export function whenClosed(run: Run, more: Closers): void {
  closers.set(run, { ...closers.get(run), ...more });
}

export async function closeCommands(run: Run): Promise<void> {
  await closers.get(run)?.jobs?.();
  await closers.get(run)?.sandboxes?.();
}

const PARENT = Deno.ppid;

/** Whether the process that the user started was killed, and this one is only winding down after it. */
export function isOrphaned(): boolean {
  return Deno.ppid !== PARENT;
}

export function temporaryUnits(run: Run): Unit[] {
  return temporaryOutput(run).values().toArray();
}
