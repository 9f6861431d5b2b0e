import { join } from "node:path";

let queue: Promise<unknown> = Promise.resolve();

/** Does work while no other landing or `undo` of this Host does, in any process. */
export function inTurn<T>(stateFolder: string, work: () => Promise<T>): Promise<T> {
  const turn = queue.then(async () => {
    using lock = await Deno.open(join(stateFolder, "landing.lock"), { create: true, write: true });
    await lock.lock(true);
    return await work();
  });
  queue = turn.catch(() => {});
  return turn;
}
