/** Checkpoints and images, on the Host's authority. */
import { CallError, HostError } from "../../runtime/errors.ts";
import { describeLabel } from "../../runtime/flow/label.ts";
import {
  capture,
  type Checkpoint,
  CHECKPOINTS,
  checkpointsOf,
  difference,
  inventory,
  keepCheckpoint,
  loadCheckpoint,
  restore,
  type Saved,
} from "../../runtime/process/checkpoint.ts";
import { ROOT } from "../../runtime/state/process.ts";
import { takeUp } from "../../runtime/run/commands.ts";
import { rest } from "../../runtime/run/drive.ts";
import { findId } from "../../runtime/ledger/lookup.ts";
import type { Run } from "../../runtime/run/run.ts";
import { peekTable } from "../../runtime/state/run-state.ts";
import { updateShared } from "../../runtime/store/shared.ts";
import { checkDocument } from "../../syscalls/kit/documents.ts";
import type { Host } from "../../host/host.ts";
import {
  BUILT_IN_IMAGES,
  type Image,
  imageName,
  imageOf,
  readImagePackage,
} from "../../syscalls/images/image.ts";
import {
  CONTENT,
  ENTRY,
  entryOf,
  findImage,
  listEntries,
  publishImage,
  reconcilePublications,
} from "../../syscalls/images/publication.ts";
import type { Flags, Invocation } from "../flags.ts";
import { openHost, runNamed } from "../options.ts";
import { ago, short } from "../terminal/describe.ts";
import { print, printTable, safe, show } from "../terminal/print.ts";

async function withCheckpoint(
  { args: [name], flags }: Invocation,
  work: (run: Run, saved: Saved[], id: string, host: Host) => unknown,
): Promise<void> {
  await using host = await openHost(flags);
  const { id, run: owner } = await findId(host.store, name!, ["ckpt"]);
  await using run = await host.open(owner);
  await work(run, await loadCheckpoint(run, checkpointsOf(run).get(id)!), id, host);
}

export async function listCheckpoints({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const rows = await peekTable<Checkpoint>(
    host.store,
    (await runNamed(host, flags, name)).id,
    CHECKPOINTS,
  );
  const all = rows.map(([, row]) => row).sort((a, b) => a.createdAt - b.createdAt);
  show(
    flags,
    all,
    () =>
      printTable(
        ["CHECKPOINT", "NAME", "PROCESS", "MADE"],
        all.map((row) => [short(row.id), row.name, row.process, ago(row.createdAt)]),
        "The run has no checkpoints.",
      ),
  );
}

export async function createCheckpoint({ args: [name, title], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  await using run = await host.open((await runNamed(host, flags, name)).id);
  const checkpoint = keepCheckpoint(run, await capture(run, ROOT), title);
  await run.state.commit({ sync: true });
  show(flags, checkpoint, () => print(checkpoint.id));
}

export function showCheckpoint(invocation: Invocation): Promise<void> {
  return withCheckpoint(
    invocation,
    (_, saved) =>
      show(
        invocation.flags,
        inventory(saved),
        () => printTable(["WHAT", ""], Object.entries(inventory(saved)), ""),
      ),
  );
}

export function diffCheckpoint(invocation: Invocation): Promise<void> {
  return withCheckpoint(invocation, async (run, saved) => {
    const [, name] = invocation.args;
    const other = name === undefined
      ? undefined
      : checkpointsOf(run).get((await findId(run.platform.store, name, ["ckpt"])).id);
    if (name !== undefined && !other) {
      throw new HostError("usage", "The two checkpoints are of different runs.");
    }
    const changes = difference(
      saved,
      other ? await loadCheckpoint(run, other) : await capture(run, saved[0].process.id),
    );
    show(
      invocation.flags,
      changes,
      () => printTable(["WHAT", "BEFORE", "AFTER"], changes.map(Object.values), "Nothing differs."),
    );
  });
}

export function restoreCheckpoint(invocation: Invocation): Promise<void> {
  return withCheckpoint(invocation, async (run, saved, id) => {
    if (run.info.status === "needs_attention") {
      throw new HostError("usage", `${run.id} has an unknown effect. Settle that first.`);
    }
    if (run.root.program.type !== "agent") {
      throw new HostError("usage", `${run.id} has no model, so it cannot go on from a checkpoint.`);
    }
    restore(run, id, saved);
    takeUp(run);
    show(
      invocation.flags,
      await rest(run),
      () => print(`Restored. To go on: libos resume ${short(run.id)}`),
    );
  });
}

export function commitCheckpoint(invocation: Invocation): Promise<void> {
  const name = checkDocument(invocation.args[1], imageName, "image's name");
  return withCheckpoint(
    invocation,
    async (run, [saved], _, host) =>
      publish(host, invocation.flags, await imageOf(run, saved, name, run.info.title)),
  );
}

async function publish({ store, platform }: Host, flags: Flags, image: Image): Promise<void> {
  await reconcilePublications(store);
  const entry = await publishImage(store, image, platform.randomHex(8), true).catch((error) => {
    throw error instanceof CallError
      ? new HostError("usage", `Cannot publish it: ${error.message}.`)
      : error;
  });
  show(
    flags,
    entry,
    () => print(`Published ${entry.name}. Boot it with: libos run --image ${entry.name}`),
  );
}

export async function addImage({ args: [folder], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  await publish(host, flags, await readImagePackage(folder!));
}

export async function listImages({ flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  await reconcilePublications(host.store);
  const images = [
    ...BUILT_IN_IMAGES.map(({ name, description }) => ({ name, description, source: "builtin" })),
    ...(await listEntries(host.store)).map(({ name, description, byHost, hash }) => ({
      name,
      description,
      source: byHost ? "host" : "agent",
      hash,
    })),
  ];
  show(
    flags,
    images,
    () =>
      printTable(
        ["IMAGE", "FROM", "DESCRIPTION"],
        images.map(({ name, source, description }) => [name, source, description]),
        "",
      ),
  );
}

export async function showImage({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const image = await findImage(host.store, name!);
  if (!image) throw new HostError("usage", `There is no image "${name}". See: libos images list`);
  const { tools = [], objects = [], seed, label, ...about } = image;
  const held = {
    ...about,
    label: label && describeLabel(label),
    tools: tools.map(({ name }) => name),
    objects: objects.map(({ name }) => name),
    workspace: Object.keys(seed?.files ?? {}),
  };
  show(flags, held, () => {
    for (const [key, value] of Object.entries(held)) {
      if (String(value ?? "")) {
        print(safe(`${key}: ${typeof value === "string" ? value : JSON.stringify(value)}`));
      }
    }
  });
}

export async function removeImage({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const entry = await entryOf(host.store, name!);
  if (!entry) {
    throw new HostError("usage", `There is no stored image "${name}". See: libos images list`);
  }
  await updateShared(host.store, ENTRY, entry.name, () => undefined);
  await updateShared(host.store, CONTENT, entry.hash, () => undefined);
  show(flags, { removed: entry.name }, () => print(`Removed ${entry.name}.`));
}
