/** The store's images, on the Host's authority. */
import { CallError, HostError } from "../runtime/errors.ts";
import { describeLabel } from "../runtime/flow/label.ts";
import { updateShared } from "../runtime/store/shared.ts";
import {
  BUILT_IN_IMAGES,
  type Image,
  imageName,
  imageOf,
  readImagePackage,
} from "../syscalls/images/image.ts";
import {
  CONTENT,
  ENTRY,
  entryOf,
  findImage,
  type ImageEntry,
  listEntries,
  publishImage,
  reconcilePublications,
} from "../syscalls/images/publication.ts";
import { checkDocument } from "../syscalls/kit/documents.ts";
import { withCheckpoint } from "./checkpoints.ts";
import type { Host } from "./host.ts";

export type { ImageEntry };

export interface ListedImage {
  readonly name: string;
  readonly description: string;
  /** `builtin`, `host` or `agent`. */
  readonly source: string;
  readonly hash?: string;
}

export async function listImages({ store }: Host): Promise<ListedImage[]> {
  await reconcilePublications(store);
  const stored = (await listEntries(store)).map(({ name, description, byHost, hash }) => ({
    name,
    description,
    source: byHost ? "host" : "agent",
    hash,
  }));
  return [
    ...BUILT_IN_IMAGES.map(({ name, description }) => ({ name, description, source: "builtin" })),
    ...stored,
  ];
}

/** An image's settings, with only the names of what it carries. */
export async function showImage({ store }: Host, name: string): Promise<Record<string, unknown>> {
  const image = await findImage(store, name);
  if (!image) throw new HostError("usage", `There is no image "${name}". See: libos images list`);
  const { tools = [], objects = [], seed, label, ...about } = image;
  return {
    ...about,
    label: label && describeLabel(label),
    tools: tools.map(({ name }) => name),
    objects: objects.map(({ name }) => name),
    workspace: Object.keys(seed?.files ?? {}),
  };
}

/** Publishes the image package in a folder. */
export async function addImage(host: Host, folder: string): Promise<ImageEntry> {
  return await publish(host, await readImagePackage(folder));
}

/** Publishes a checkpoint as an image. */
export function commitImage(host: Host, checkpoint: string, given: string): Promise<ImageEntry> {
  const name = checkDocument(given, imageName, "image's name");
  return withCheckpoint(host, checkpoint, async (run, [saved]) => {
    return await publish(host, await imageOf(run, saved, name, run.info.title));
  });
}

async function publish({ store, platform }: Host, image: Image): Promise<ImageEntry> {
  await reconcilePublications(store);
  try {
    return await publishImage(store, image, platform.randomHex(8), true);
  } catch (error) {
    if (!(error instanceof CallError)) throw error;
    throw new HostError("usage", `Cannot publish it: ${error.message}.`);
  }
}

export async function removeImage({ store }: Host, name: string): Promise<ImageEntry> {
  const entry = await entryOf(store, name);
  if (!entry) {
    throw new HostError("usage", `There is no stored image "${name}". See: libos images list`);
  }
  await updateShared(store, ENTRY, entry.name, () => undefined);
  await updateShared(store, CONTENT, entry.hash, () => undefined);
  return entry;
}
