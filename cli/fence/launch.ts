/** The second fence: the runtime is started again with only the Deno permissions that it needs. */
import { denoCommand } from "../../syscalls/deno.ts";
import { processEnv, temporaryFolder } from "../../syscalls/places.ts";
import type { Invocation } from "../flags.ts";
import { type Basis, prospectOf } from "./prospect.ts";
import { permissionFlags } from "./reach.ts";
import { LAUNCHER, SIGNALS } from "./stop.ts";

/** A process that lacks FFI was not started with `-A`, so it is inside a fence: ours, or the user's. */
export function isFenced(): boolean {
  return Deno.permissions.querySync({ name: "ffi" }).state !== "granted" || Deno.build.standalone;
}

export async function relaunch(
  basis: Basis,
  invocation: Invocation,
  argv: readonly string[],
): Promise<number> {
  const socket = `${temporaryFolder(processEnv)}/libos-${crypto.randomUUID().slice(0, 8)}.sock`;
  const flags = permissionFlags(await prospectOf(basis, invocation), socket);
  const [deno, ...args] = denoCommand(import.meta.resolve("./inside.ts"), flags);
  const child = new Deno.Command(deno, {
    args: [...args, ...argv],
    env: { LIBOS_SOCKET: socket, [LAUNCHER]: String(Deno.pid) },
  }).spawn();
  for (const signal of SIGNALS) {
    Deno.addSignalListener(signal, () => Promise.try(() => child.kill(signal)).catch(() => {}));
  }
  return (await child.status).code;
}
