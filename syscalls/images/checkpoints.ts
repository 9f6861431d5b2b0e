import { Buffer } from "node:buffer";
import { z } from "zod";
import {
  CallError,
  capture,
  type Checkpoint,
  checkpointsOf,
  createObject,
  defineKernelSyscall,
  difference,
  inventory,
  join,
  keepCheckpoint,
  type KernelOperation,
  loadCheckpoint,
  restore,
  type Saved,
  type Syscall,
} from "../../runtime/mod.ts";
import { defineStateSyscall, requireOutermost } from "../kit/state-syscall.ts";
import { isOpenTo } from "../memory/objects.ts";
import { childFields, childStarter } from "../process/children.ts";
import { type Image, imageName, imageOf } from "./image.ts";
import { entryOf, publishImage, reconcilePublications } from "./publication.ts";

const CHECKPOINTS = 1000;

const about = { skill: "checkpoints", evolves: "checkpoints" };
const checkpoint = z.string().describe("A checkpoint's id or name.");

function ownCheckpoints({ run, caller }: KernelOperation): Checkpoint[] {
  return checkpointsOf(run).values().filter(({ process }) => process === caller.id).toArray().sort((
    a,
    b,
  ) => a.createdAt - b.createdAt);
}

function load(operation: KernelOperation, name: string): Promise<Saved[]> {
  const found = ownCheckpoints(operation).findLast((kept) =>
    kept.id === name || kept.name === name
  );
  if (!found) throw new CallError("not_found", `this process has no checkpoint ${name}`);
  operation.taint(found.label);
  return loadCheckpoint(operation.run, found);
}

/** Leaves out descendants that have seen what the caller has not. */
function visible(operation: KernelOperation, saved: readonly Saved[]): Saved[] {
  return saved.filter(({ process }) => isOpenTo(operation, process.label));
}

export const CHECKPOINT_CALLS: readonly Syscall[] = [
  defineStateSyscall({
    ...about,
    name: "create_checkpoint",
    description: "Save your state and your descendants'.",
    input: z.strictObject({ name: z.string().max(100).optional() }),
    output: z.object({ id: z.string() }),
    async perform({ name }, operation) {
      if (checkpointsOf(operation.run).size >= CHECKPOINTS) {
        throw new CallError("budget_exhausted", `a run may have ${CHECKPOINTS} checkpoints`);
      }
      const saved = await capture(operation.run, operation.caller.id);
      return { id: operation.once("id", () => keepCheckpoint(operation.run, saved, name).id) };
    },
  }),
  defineStateSyscall({
    ...about,
    name: "inspect_checkpoint",
    description: "Say what a checkpoint holds, or list yours.",
    input: z.strictObject({ checkpoint: checkpoint.optional() }),
    perform: async ({ checkpoint }, operation) =>
      checkpoint === undefined
        ? ownCheckpoints(operation).map(({ id, name }) => ({ id, name }))
        : inventory(visible(operation, await load(operation, checkpoint))),
  }),
  defineStateSyscall({
    ...about,
    name: "diff_checkpoint",
    description: "Say what has changed from a checkpoint to another, or to now.",
    input: z.strictObject({ checkpoint, to: checkpoint.optional() }),
    async perform({ checkpoint, to }, operation) {
      const after = to === undefined
        ? await capture(operation.run, operation.caller.id)
        : await load(operation, to);
      return difference(
        visible(operation, await load(operation, checkpoint)),
        visible(operation, after),
      );
    },
  }),
  defineStateSyscall({
    ...about,
    name: "restore_checkpoint",
    description: "Go back to a checkpoint. You will remember only `note` of what came after it.",
    input: z.strictObject({ checkpoint, note: z.string().max(20_000).optional() }),
    async perform({ checkpoint, note }, operation) {
      requireOutermost(operation);
      const saved = await load(operation, checkpoint);
      operation.once("restored", () => restore(operation.run, checkpoint, saved, note));
      return { restored: checkpoint };
    },
  }),
  childStarter(
    {
      name: "fork_checkpoint",
      skill: "checkpoints",
      also: "checkpoints",
      description:
        "Start a child from a checkpoint of yours, with the rights that you have now or those in `allow`.",
      input: z.strictObject({ checkpoint, ...childFields }),
    },
    async ({ checkpoint }, operation) => {
      const { run } = operation;
      const [{ process, entries, extensions, objects }] = await load(operation, checkpoint);
      const named = objects.filter(({ name }) => name !== undefined);
      const texts = await Promise.all(
        named.map(({ versions }) => run.state.text(versions.at(-1)!.payload)),
      );
      const finish = (child: string): void =>
        named.forEach((object, i) => createObject(run, child, { ...object, text: texts[i] }));
      return { entries, skills: process.skills, extensions, inherits: true, finish };
    },
  ),
  defineKernelSyscall<
    { name: string; description?: string; checkpoint?: string },
    { name: string; hash: string },
    Image,
    string
  >({
    name: "commit_image",
    description:
      "Publish your Tools, Skills and named Objects, as they are now or were at a checkpoint, as an image that later runs can boot.",
    input: z.strictObject({
      name: imageName,
      description: z.string().max(500).optional(),
      checkpoint: checkpoint.optional(),
    }),
    skill: "checkpoints",
    flow: "egress",
    rollback: "compensatable",
    shownFor: { resource: "evolve:images", right: "use" },
    plan: () => ({
      needs: [{ resource: "evolve:images", right: "use" }],
      sinks: ["memory:images"],
    }),
    async inspect({ name, description, checkpoint }, operation) {
      const { run, caller } = operation;
      const [saved] = checkpoint === undefined
        ? await capture(run, caller.id)
        : await load(operation, checkpoint);
      const image = await imageOf(run, saved, name, description);
      const label = join(image.label!, operation.label);
      const writeBytes = Buffer.byteLength(JSON.stringify(image));
      return { target: { ...image, label }, carries: label, envelope: { writeBytes } };
    },
    prepare: ({ name }) => name,
    async perform(_, { run, id, target }) {
      const { name, hash } = await publishImage(run.platform.store, target, id, false);
      return { name, hash };
    },
    async reconcile({ run, operation, note: name }) {
      await reconcilePublications(run.platform.store);
      const entry = await entryOf(run.platform.store, name);
      return entry?.by === operation
        ? { outcome: "committed", result: { name, hash: entry.hash } }
        : { outcome: "not_started" };
    },
  }),
];
