import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { onNames, readSmall } from "../changes/disk.ts";

/**
 * Given the sandbox's first process, signals the program: its oldest child but for the bridges. An
 * interrupt goes to all of the group, as it does from a terminal.
 */
const SIGNAL = `
for status in $(grep -l "^PPid:.$1$" /proc/[0-9]*/status 2>/dev/null); do
  grep -q '^Name:.socat$' "$status" || { set -- "$1" "$2" $(grep '^NSpid:' "$status"); eval "echo \\\${$#} $4"; }
done 2>/dev/null | sort -n | {
  read _ pid || exit 0
  [ "$2" = INT ] && read _ group _ <<END && pid=-$group
$(grep '^NSpgid:' "/proc/$pid/status")
END
  kill -s "$2" -- "$pid" && echo sent
} 2>/dev/null; :`;

const RETRY_MS = 20;

/** Passes a signal on to the program over this layer. Its sandbox stands a moment before it is there. */
export async function signalProgram(
  layer: string,
  signal: string,
  ended: AbortSignal,
): Promise<void> {
  const first = /"child-pid": *(\d+)/.exec(readSmall(join(layer, "status")) ?? "")?.[1];
  while (first && !ended.aborted && !isSent(first, signal)) await sleep(RETRY_MS);
}

function isSent(first: string, signal: string): boolean {
  try {
    return onNames(SIGNAL, first, signal.replace("SIG", "")).length > 0;
  } catch {
    // The next Ctrl-C has hit the script itself.
    return false;
  }
}
