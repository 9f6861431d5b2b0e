import * as checkpoints from "../../host/checkpoints.ts";
import type { Invocation } from "../flags.ts";
import { openHost, runNamed } from "../options.ts";
import { ago, short } from "../terminal/describe.ts";
import { print, printTable, show as output } from "../terminal/print.ts";

export async function list({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const all = await checkpoints.listCheckpoints(host, (await runNamed(host, flags, name)).id);
  const rows = all.map((row) => [short(row.id), row.name, row.process, ago(row.createdAt)]);
  output(flags, all, () => {
    printTable(["CHECKPOINT", "NAME", "PROCESS", "MADE"], rows, "The run has no checkpoints.");
  });
}

export async function create({ args: [name, title], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const { id } = await runNamed(host, flags, name);
  const checkpoint = await checkpoints.createCheckpoint(host, id, title);
  output(flags, checkpoint, () => print(checkpoint.id));
}

export async function show({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const held = await checkpoints.showCheckpoint(host, name!);
  output(flags, held, () => printTable(["WHAT", ""], Object.entries(held), ""));
}

export async function diff({ args: [name, other], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const changes = await checkpoints.diffCheckpoint(host, name!, other);
  const rows = changes.map(({ what, before, after }) => [what, before, after]);
  output(flags, changes, () => printTable(["WHAT", "BEFORE", "AFTER"], rows, "Nothing differs."));
}

export async function restore({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const summary = await checkpoints.restoreCheckpoint(host, name!);
  output(flags, summary, () => print(`Restored. To go on: libos resume ${short(summary.run)}`));
}
