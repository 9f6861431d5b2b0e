/**
 * A saved state of a process and its descendants. It holds no Capability, use, budget or request, so
 * nothing that was revoked or spent can come back with it, and labels only rise.
 */
import { CallError } from "../errors.ts";
import { join, type Label } from "../flow/label.ts";
import { failure } from "../operation/syscall.ts";
import type { Run } from "../run/run.ts";
import type { Context, Entry } from "../state/context.ts";
import type { StoredObject } from "../state/object.ts";
import { hasExited, type Process } from "../state/process.ts";
import type { Table } from "../state/run-state.ts";
import { subtree } from "../state/tables.ts";
import { closeOperations, exitProcess } from "./exit.ts";
import {
  changeExtensions,
  type Extensions,
  extensionsOf,
  type Letter,
  mailboxes,
} from "./extensions.ts";
import { startConversation, wholeTurns } from "./spawn.ts";

export interface Checkpoint {
  readonly id: string;
  readonly name?: string;
  readonly process: string;
  readonly createdAt: number;
  readonly label: Label;
  /** The payload of its {@link Saved} processes, the top one first. */
  readonly payload: string;
}

export interface Saved {
  readonly process: Process;
  readonly entries: readonly Entry[];
  readonly context: Pick<Context, "seen" | "queued" | "selected">;
  readonly extensions: Extensions;
  readonly mail: readonly Letter[];
  readonly objects: readonly StoredObject[];
}

export const CHECKPOINTS = "checkpoint";

export function checkpointsOf(run: Run): Table<Checkpoint> {
  return run.state.table(CHECKPOINTS);
}

export async function capture(run: Run, top: string): Promise<Saved[]> {
  const saved: Saved[] = [];
  for (
    const { id } of subtree(run, top).filter((process) => process.id === top || !hasExited(process))
  ) {
    const entries = await wholeTurns(run, id);
    const { seen = 0, queued, selected } = run.contexts.get(id) ?? {};
    saved.push({
      process: run.process(id),
      entries,
      context: { seen, queued, selected },
      extensions: extensionsOf(run, id),
      mail: mailboxes(run).get(id) ?? [],
      objects: run.objects.values().filter(({ owner }) => owner === id).toArray(),
    });
  }
  return saved;
}

export function keepCheckpoint(run: Run, saved: readonly Saved[], name?: string): Checkpoint {
  const [id, { process }] = [run.newId("ckpt"), saved[0]];
  const payload = run.state.keep(JSON.stringify(saved));
  run.state.record({
    type: "note",
    topic: "checkpoint",
    process: process.id,
    detail: { id, payload },
  });
  return checkpointsOf(run).set(id, {
    id,
    name,
    process: process.id,
    createdAt: run.now(),
    label: process.label,
    payload,
  });
}

export async function loadCheckpoint(run: Run, { payload }: Checkpoint): Promise<Saved[]> {
  const stored: (Saved & { belongings?: Extensions })[] = JSON.parse(await run.state.text(payload));
  // The first release stored extensions under another name.
  return stored.map(({ belongings, ...saved }) => ({
    ...saved,
    extensions: belongings ?? saved.extensions,
  }));
}

/** Takes processes back to a saved state. What they did outside meanwhile stays done, and they are told so. */
export function restore(run: Run, id: string, saved: readonly Saved[], note?: string): void {
  const top = saved[0].process.id;
  const now = subtree(run, top);
  const busy = now.find((process) => process.id !== top && run.quanta.has(process.id));
  if (busy) throw new CallError("conflict", `${busy.id} is at work; pause it or wait for it first`);
  for (const process of now) {
    if (!saved.some((kept) => kept.process.id === process.id)) {
      exitProcess(run, process.id, failure("failed", `${top} was restored`));
    }
  }
  for (const { process, entries, context, extensions, mail, objects } of saved) {
    // A task is one call, and taking it back would make that call again.
    if (process.program.type === "call") continue;
    const { cwd, skills, image } = process;
    closeOperations(run, process.id);
    // A reply that nobody will take must not be mistaken for that of a later call at its slot.
    for (const { slot, phase, process: owner } of run.operations.values().toArray()) {
      if (owner === process.id && phase === "settled" && !run.flights.has(slot)) {
        run.operations.delete(slot);
      }
    }
    const current = run.process(process.id);
    const paused = process.state.status === "paused";
    const own = paused ? process.state : { status: "runnable" as const };
    const state = process.id === top ? current.state : own;
    run.processes.set(process.id, { ...current, cwd, skills, image, state });
    changeExtensions(run, process.id, { prompt: undefined, ...extensions });
    mailboxes(run).set(process.id, mail);
    for (const object of run.objects.values().toArray()) {
      if (object.owner === process.id && !objects.some(({ id }) => id === object.id)) {
        run.objects.delete(object.id);
      }
    }
    for (const object of objects) {
      run.objects.set(object.id, {
        ...object,
        label: join(object.label, run.objects.get(object.id)?.label ?? object.label),
      });
    }
    const told =
      `[You were restored to the checkpoint ${id}. Files and other effects since then were not undone; look before you repeat anything.]`;
    if (current.program.type === "agent") {
      startConversation(
        run,
        process.id,
        entries,
        note && process.id === top ? `${told}\nYour note: ${note}` : told,
        context,
      );
    }
    if (process.id !== top) run.wake(process.id);
  }
  run.state.record({ type: "note", topic: "restore", process: top, detail: { id } });
}

/** The names of what a saved state holds, each with its version. */
export function inventory(saved: readonly Saved[]): Record<string, string> {
  return Object.fromEntries(
    saved.flatMap(({ process: { id, cwd, skills }, entries, extensions, mail, objects }) => [
      [`${id} conversation`, `${entries.length} messages`],
      [`${id} folder`, cwd],
      [`${id} mailbox`, `${mail.length} messages`],
      ...skills.map((name) => [`${id} skill ${name}`, "active"]),
      ...extensions.tools.map(({ name, code }) => [`${id} tool ${name}`, code.slice(0, 12)]),
      ...objects.map((
        object,
      ) => [`${id} object ${object.id}`, `version ${object.versions.length}`]),
    ]),
  );
}

export function difference(
  before: readonly Saved[],
  after: readonly Saved[],
): { what: string; before: string | null; after: string | null }[] {
  const [old, next] = [inventory(before), inventory(after)];
  return Object.keys({ ...old, ...next }).filter((what) => old[what] !== next[what])
    .map((what) => ({ what, before: old[what] ?? null, after: next[what] ?? null }));
}
