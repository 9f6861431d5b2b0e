/** The second fence: the runtime is started again with only the Deno permissions that it needs. */
import { denoCommand, OWN_FOLDER } from "../../syscalls/kit/deno.ts";
import { processEnv, temporaryFolder } from "../../syscalls/kit/places.ts";
import type { Invocation } from "../flags.ts";
import { type Basis, prospectOf } from "./plan.ts";
import { permissionFlags } from "./permissions.ts";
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
  const command = denoCommand(import.meta.resolve("./inside.ts"), flags);
  return await follow([...command, ...argv], { LIBOS_SOCKET: socket });
}

/** A checkout that was started with `--no-config` cannot find its dependencies. */
export function lacksConfig(): boolean {
  try {
    import.meta.resolve("zod");
    return false;
  } catch {
    return OWN_FOLDER !== undefined && !isFenced() && !processEnv("LIBOS_CONFIGURED");
  }
}

export function relaunchWithConfig(argv: readonly string[]): Promise<number> {
  return follow([...denoCommand(Deno.mainModule, ["-A"]), ...argv], { LIBOS_CONFIGURED: "1" });
}

/** Runs a command in our place: it gets our signals, and we take its exit code. */
async function follow([program, ...args]: string[], env: Record<string, string>): Promise<number> {
  const child = new Deno.Command(program, { args, env: { ...env, [LAUNCHER]: String(Deno.pid) } })
    .spawn();
  for (const signal of SIGNALS) {
    Deno.addSignalListener(signal, () => Promise.try(() => child.kill(signal)).catch(() => {}));
  }
  return (await child.status).code;
}
