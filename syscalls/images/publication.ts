/**
 * Publishing takes more than one write, so each publication is first entered in an index of open
 * ones, under a lease. Whoever finds an entry whose lease is free finishes it or takes it back.
 */
import { Buffer } from "node:buffer";
import { dirname } from "node:path";
import {
  allShared,
  CallError,
  digestOf,
  HostError,
  type Label,
  LIMITS,
  pages,
  type SharedRow,
  type Store,
  updateShared,
} from "../../runtime/mod.ts";
import { writeBundle } from "../kit/bundle.ts";
import { BUILT_IN_IMAGES, type Image } from "./image.ts";

/** The kinds of shared row: open publications by id, entries by name, and content by hash. */
export const OPEN = "publication";
export const ENTRY = "image";
export const CONTENT = "image_content";

export interface ImageEntry {
  readonly name: string;
  readonly description: string;
  readonly hash: string;
  readonly label?: Label;
  /** The publication that made it. */
  readonly by: string;
  /** Whether the Host made it. An agent can replace only what an agent made. */
  readonly byHost: boolean;
}

export type Publication =
  | { readonly entry: ImageEntry; readonly replaces?: string }
  /** The copy of a seed that is being made. */
  | { readonly draft: string };

async function underLease(store: Store, id: string, work: () => Promise<void>): Promise<void> {
  const lease = await store.acquire(`pub_${id}`, "a publication");
  try {
    await work();
    await updateShared(store, OPEN, id, () => undefined);
  } finally {
    await lease.release();
  }
}

export async function publishImage(
  store: Store,
  image: Image,
  id: string,
  byHost: boolean,
): Promise<ImageEntry> {
  const { name, description, label } = image;
  const old = await entryOf(store, name);
  if (BUILT_IN_IMAGES.some((builtIn) => builtIn.name === name) || (old?.byHost && !byHost)) {
    throw new CallError(
      "conflict",
      `the image ${name} is the Host's; choose another name`,
      "not_started",
    );
  }
  const entry = { name, description, label, hash: digestOf(image), by: id, byHost };
  const publication = { entry, replaces: old?.by };
  await underLease(store, id, async () => {
    await updateShared<Publication>(store, OPEN, id, () => publication);
    await updateShared(store, CONTENT, entry.hash, (known) => known ?? image);
    await finish(store, publication);
  });
  if ((await entryOf(store, name))?.by === id) return entry;
  throw new CallError("conflict", `another run has published ${name} meanwhile`);
}

/** Makes a private workspace, which appears whole or not at all. */
export async function publishSeed(
  store: Store,
  id: string,
  seed: NonNullable<Image["seed"]>,
  folder: string,
): Promise<void> {
  const draft = `${folder}.draft`;
  await underLease(store, id, async () => {
    await updateShared<Publication>(store, OPEN, id, () => ({ draft }));
    Deno.mkdirSync(dirname(folder), { recursive: true, mode: 0o700 });
    for (const path of [draft, folder]) await removeTree(path);
    const files = new Map(
      Object.entries(seed.files).map(([path, text]) => [path, Buffer.from(text, "base64")]),
    );
    writeBundle({ files, executable: new Set(seed.executable) }, draft);
    await Deno.rename(draft, folder);
  });
}

/** An image whose content was stored gets its name. A half-made workspace goes, and is made again at boot. */
async function finish(store: Store, publication: Publication): Promise<void> {
  if ("draft" in publication) return await removeTree(publication.draft);
  const { entry, replaces } = publication;
  if ((await store.getShared(CONTENT, [entry.hash])).length === 0) return;
  await updateShared<ImageEntry>(
    store,
    ENTRY,
    entry.name,
    (now) => now?.by === replaces ? entry : now,
  );
}

/** Closes every publication that a crash left open, a page at a time. Returns how many. */
export async function reconcilePublications(store: Store): Promise<number> {
  let closed = 0;
  for await (
    const page of pages((last?: SharedRow) =>
      store.listShared(OPEN, "", last?.key ?? "", LIMITS.pageRows)
    )
  ) {
    for (const { key, value } of page) {
      await underLease(store, key, () => finish(store, value as Publication)).then(
        () => closed++,
        (error) => {
          if (!(error instanceof HostError && error.kind === "owned")) throw error;
        },
      );
    }
  }
  return closed;
}

export async function entryOf(store: Store, name: string): Promise<ImageEntry | undefined> {
  return (await store.getShared(ENTRY, [name]))[0]?.value as ImageEntry | undefined;
}

export async function listEntries(store: Store): Promise<ImageEntry[]> {
  return (await allShared(store, ENTRY)).map(({ value }) => value as ImageEntry);
}

/** A built-in or a stored image. */
export async function findImage(store: Store, name: string): Promise<Image | undefined> {
  const entry = await entryOf(store, name);
  const stored = entry &&
    (await store.getShared(CONTENT, [entry.hash]))[0]?.value as Image | undefined;
  return BUILT_IN_IMAGES.find((image) => image.name === name) ?? stored;
}

async function removeTree(path: string): Promise<void> {
  await Deno.remove(path, { recursive: true }).catch((error) => {
    // A draft that another machine began is not here to remove.
    if (!(error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotCapable)) {
      throw error;
    }
  });
}
