/** Listening on a Unix socket inside the Deno fence, which names one path for sockets. */
import type { Server } from "node:net";

let turns: Promise<void> = Promise.resolve();

/** Has `listen` make its socket at the one path, in turn with others, and then moves it to `path`. */
export async function socketAt<T>(
  path: string,
  listen: (path: string) => T | Promise<T>,
): Promise<T> {
  const first = Deno.env.get("LIBOS_SOCKET") ?? path;
  const made = turns.then(async () => {
    const listener = await listen(first);
    Deno.renameSync(first, path);
    return listener;
  });
  turns = made.then(() => {}, () => {});
  return await made;
}

/** Returns the way to stop. Closing removes the one path, so that takes its turn too. */
export async function listenAt(server: Server, path: string): Promise<() => void> {
  await socketAt(
    path,
    (first) =>
      new Promise<void>((resolve, reject) => server.once("error", reject).listen(first, resolve)),
  );
  return () => void (turns = turns.then(() => void server.close()));
}
