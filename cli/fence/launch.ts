/** The second fence: the runtime is started again with only the Deno permissions that it needs. */
import { denoCommand, IS_BUNDLE, OWN_FOLDER } from "../../syscalls/kit/deno.ts";
import { processEnv, stateFolderOf, USER_TMPDIR } from "../../syscalls/kit/places.ts";
import type { Invocation } from "../flags.ts";
import { socketIn } from "./hosts.ts";
import { permissionFlags } from "./permissions.ts";
import { type Basis, planFence } from "./plan.ts";
import { LAUNCHER, SIGNALS } from "./stop.ts";
import { TemporaryFolder } from "./temporary.ts";

/**
 * `fetch` copies each request, and the copy is freed with the young objects around it. With V8's
 * larger default, a long conversation keeps some 50 MB more of those.
 */
const YOUNG_HEAP = "--v8-flags=--min-semi-space-size=4,--max-semi-space-size=4";

/** A process that lacks FFI was not started with `-A`, so it is inside a fence: ours, or the user's. */
export function isFenced(): boolean {
  return Deno.permissions.querySync({ name: "ffi" }).state !== "granted";
}

/** `words` name the command, and are empty for a conversation. */
export async function runFenced(
  basis: Basis,
  words: string,
  invocation: Invocation,
  argv: readonly string[],
): Promise<number> {
  const plan = await planFence(basis, words, invocation);
  using temporary = new TemporaryFolder(stateFolderOf(plan.state, processEnv));
  const flags = [...await permissionFlags(plan, temporary.path), YOUNG_HEAP];
  const ended = follow([...denoCommand(import.meta.resolve("./inside.ts"), flags), ...argv], {
    TMPDIR: temporary.path,
    [USER_TMPDIR]: processEnv("TMPDIR") ?? "",
    LIBOS_STDIN: kindOfStdin(),
    LIBOS_TEMP: temporary.path,
    LIBOS_SOCKET: socketIn(temporary.path),
  });
  temporary.sweep().catch(() => {});
  return await ended;
}

/** The runtime could tell only through `node:fs`, which is slow to load. Empty if unknown. */
function kindOfStdin(): "socket" | "pipe" | "none" | "" {
  try {
    const { isSocket, isFifo, isFile } = Deno.statSync("/dev/stdin");
    if (isSocket) return "socket";
    return isFifo || isFile ? "pipe" : "none";
  } catch {
    return "";
  }
}

/**
 * Whether Deno was started with no config of ours. A checkout then cannot find its dependencies, and
 * a copy from a registry would look for them in the current folder's `node_modules`.
 */
export function lacksConfig(): boolean {
  if (IS_BUNDLE || isFenced() || processEnv("LIBOS_CONFIGURED")) return false;
  if (OWN_FOLDER === undefined) return true;
  try {
    return !import.meta.resolve("zod") || !import.meta.resolve("unbash");
  } catch {
    return true;
  }
}

export function runWithConfig(argv: readonly string[]): Promise<number> {
  return follow([...denoCommand(Deno.mainModule, ["-A"]), ...argv], { LIBOS_CONFIGURED: "1" });
}

/** Runs a command in our place: it gets our signals, and we take its exit code. */
async function follow([program, ...args]: string[], env: Record<string, string>): Promise<number> {
  const child = new Deno.Command(program, { args, env: { ...env, [LAUNCHER]: String(Deno.pid) } })
    .spawn();
  for (const signal of SIGNALS) {
    Deno.addSignalListener(signal, () => Promise.try(() => child.kill(signal)).catch(() => {}));
  }
  const { code, signal } = await child.status;
  if (signal !== null) (await import("../terminal/restore.ts")).restoreTerminal();
  return code;
}
