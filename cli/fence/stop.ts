/** The ways in which a process of ours is told to stop: a signal, or the end of its launcher. */
import process from "node:process";
import { EXIT } from "../exit.ts";

export const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** Ctrl-C comes from the terminal and again through the launcher. Only a later one is a second. */
const REPEAT_MS = 500;
/** With the launcher killed, a run gets this long to pause. What is still in flight is unknown. */
const ORPHAN_MS = 300;

const handlers = new Set<() => void>();
let first: number | undefined;
let listening = false;

/** Calls `stop` when told to stop, and exits when told twice. Returns the way to unhook it. */
export function onStop(stop: () => void): () => void {
  if (!listening) { for (const signal of SIGNALS) Deno.addSignalListener(signal, told); }
  listening = true;
  handlers.add(stop);
  return () => void handlers.delete(stop);
}

function told(): void {
  if (first !== undefined && Date.now() - first < REPEAT_MS) return;
  if (handlers.size === 0 || first !== undefined) Deno.exit(EXIT.interrupted);
  first = Date.now();
  for (const stop of handlers) stop();
}

/** Whoever started us holds a pipe to us, which closes however it ends. */
export function followLauncher(): void {
  if (!process.channel) return;
  process.once("disconnect", () => {
    told();
    setTimeout(() => Deno.exit(EXIT.interrupted), ORPHAN_MS);
  });
}
