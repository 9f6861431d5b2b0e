/** The ways in which a process of ours is told to stop: a signal, or the end of its launcher. */
import { EXIT } from "../exit.ts";
import { remove } from "./temporary.ts";

export const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP"] as const;

/** The variable in which a launcher gives its process id. */
export const LAUNCHER = "LIBOS_LAUNCHER";

const WATCH_MS = 25;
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

/**
 * However a launcher ends, its child gets another parent. A pipe would say so too, but Deno passes a
 * fourth descriptor only through its Node layer, which adds about 60 ms to each start.
 */
export function followLauncher(): void {
  const launcher = Number(Deno.env.get(LAUNCHER));
  if (!launcher) return;
  Deno.env.delete(LAUNCHER);
  const watch = setInterval(() => {
    if (Deno.ppid === launcher) return;
    clearInterval(watch);
    // Nobody else is left to remove the folder that the launcher made for us.
    const temporary = Deno.env.get("LIBOS_TEMP");
    if (temporary && temporary === Deno.env.get("TMPDIR")) {
      addEventListener("unload", () => remove(temporary));
    }
    told();
    setTimeout(() => Deno.exit(EXIT.interrupted), ORPHAN_MS);
  }, WATCH_MS);
  Deno.unrefTimer(watch);
}
