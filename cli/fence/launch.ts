/** The second fence: the runtime is started again with only the Deno permissions that it needs. */
import { spawn } from "node:child_process";
import { constants } from "node:os";
import { denoCommand } from "../../syscalls/keeper.ts";
import { processEnv, temporaryFolder } from "../../syscalls/places.ts";
import type { Invocation } from "../flags.ts";
import { type Basis, prospectOf } from "./prospect.ts";
import { permissionFlags } from "./reach.ts";
import { SIGNALS } from "./stop.ts";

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
  Deno.env.set("LIBOS_SOCKET", socket);
  const flags = permissionFlags(await prospectOf(basis, invocation), socket);
  const [deno, ...args] = denoCommand(new URL(Deno.mainModule), flags);
  const child = spawn(deno, [...args, ...argv], {
    stdio: ["inherit", "inherit", "inherit", "ipc"],
  });
  // `child.kill` would report the signal as the cause of an exit that was clean.
  for (const signal of SIGNALS) {
    Deno.addSignalListener(signal, () => child.exitCode ?? Deno.kill(child.pid!, signal));
  }
  return await new Promise((resolve, reject) => {
    child.once("error", reject).once(
      "exit",
      (code, signal) => resolve(code ?? 128 + constants.signals[signal!]),
    );
  });
}
