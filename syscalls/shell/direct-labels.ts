/** Labels for the writes of a command that runs over no layer, which can be told only by their times. */
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import {
  type Blanket,
  isGuarded,
  isWithin,
  LOCAL,
  raiseFileLabel,
  type Run,
  updateShared,
  WRITING,
} from "../../runtime/mod.ts";

/** Change times come in whole seconds, and can lag the clock by a tick. */
const TICK_MS = 20;

function secondOf(ms: number): number {
  return Math.floor((ms - TICK_MS) / 1000) * 1000;
}

interface Writing extends Blanket {
  readonly since: number;
}

/** Labels all that a command may write, until it is known what it did write. */
export async function coverWrites(
  run: Run,
  operation: string,
  { paths, label, since }: Blanket & { since?: number },
): Promise<void> {
  if (paths.length === 0 || isWithin(label, LOCAL)) return;
  if (since === undefined && isGuarded(label)) {
    // It starts in a second of its own, so that what was written just before is not made secret too.
    await sleep(secondOf(Date.now() + TICK_MS) + 1000 + 2 * TICK_MS - Date.now());
  }
  const writing: Writing = { paths, label, since: since ?? secondOf(Date.now()) };
  await updateShared(run.platform.store, WRITING, operation, () => writing);
}

/** Gives the label to what changed under the cover, and lifts that. Safe to repeat after a crash. */
export async function labelWrites(run: Run, operation: string): Promise<void> {
  const { store } = run.platform;
  const [row] = await store.getShared(WRITING, [operation]);
  if (!row) return;
  const { paths, label, since } = row.value as Writing;
  for (const path of new Set(paths.flatMap((path) => [...changedSince(path, since)]))) {
    await raiseFileLabel(store, run.manifest, path, label);
  }
  await updateShared(store, WRITING, operation, () => undefined);
}

/** Changed files, and new folders as a whole. A command cannot set a change time back. */
function* changedSince(path: string, since: number): Generator<string> {
  let info: Deno.FileInfo;
  let children: Deno.DirEntry[] = [];
  try {
    info = Deno.lstatSync(path);
    if (info.isDirectory) children = [...Deno.readDirSync(path)];
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotCapable)) {
      yield path;
    }
    return;
  }
  const time = info.isDirectory ? info.birthtime : info.ctime ?? info.mtime;
  if (time && time.getTime() >= since) return yield path;
  for (const { name } of children) yield* changedSince(join(path, name), since);
}
