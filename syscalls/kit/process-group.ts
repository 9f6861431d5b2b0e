/** Starts programs so that they, and all that they start, end when this process does. */
import { type ChildProcess, spawn } from "node:child_process";
import type { Duplex, Readable, Writable } from "node:stream";

/**
 * A shell leads a process group of its own and holds a pipe from us on descriptor 3. When that
 * closes, for whatever reason, or when the program ends, it ends the whole group.
 */
const LEADER = `
(trap '' TERM; read _ <&3; kill -TERM 0; /bin/sleep 0.5; kill -KILL 0) </dev/null >/dev/null 2>&1 &
watch=$!
trap : TERM
exec 4>&2 2>/dev/null
unset DENO_EXTRA_STDIO_FDS
(exec "$@" 2>&4 3<&- 4>&-)
code=$?
trap '' PIPE
kill -KILL $watch; wait $watch
{ echo $code; times; } >&3
kill -KILL 0`;

export const SHELL = "/bin/sh";
/** How long output may go on after the group has ended: what left the group may still hold it. */
const DRAIN_MS = 250;

export interface Ending {
  /** 128 and the signal's number when one ended it. */
  readonly code: number;
  readonly cpuMs: number;
}

export interface ProcessGroup {
  readonly stdin: Writable;
  readonly stdout: Readable;
  readonly stderr: Readable;
  /** Settles once the output has ended too. Rejects if the shell could not start. */
  readonly ended: Promise<Ending>;
  /** Asks the group to end, and makes it half a second later. */
  stop(): void;
}

export function startGroup(
  command: readonly string[],
  options: { cwd?: string; env: Record<string, string> },
): ProcessGroup {
  // Where it sees its own path among the arguments, Deno rewrites those after it, and adds -A.
  const words = command.map((word) => word === Deno.execPath() ? `/.${word}` : word);
  const child: ChildProcess = spawn(SHELL, ["-c", LEADER, "libos-group", ...words], {
    ...options,
    detached: true,
    stdio: ["pipe", "pipe", "pipe", "pipe"],
  });
  const [stdin, stdout, stderr] = [child.stdin!, child.stdout!, child.stderr!];
  const leash = child.stdio?.[3] as Duplex | undefined;
  let report = "";
  leash?.on("data", (chunk) => report += chunk);
  const streams = [stdout, stderr, leash].filter((stream) => stream != null);
  for (const stream of [stdin, ...streams]) stream?.on("error", () => {});
  const drained = Promise.all(
    streams.map((stream) =>
      new Promise((resolve) => stream.once("close", resolve).once("end", resolve))
    ),
  );
  const ended = new Promise<Ending>((resolve, reject) => {
    child.once("error", reject);
    child.once("exit", async () => {
      const late = Promise.withResolvers<void>();
      const timer = setTimeout(late.resolve, DRAIN_MS);
      await Promise.race([drained, late.promise]);
      clearTimeout(timer);
      for (const stream of [stdin, ...streams]) stream.destroy();
      const [code, , children = ""] = report.split("\n");
      const seconds = [...children.matchAll(/(\d+)m([\d.]+)s/g)].map(([, m, s]) =>
        Number(m) * 60 + Number(s)
      );
      resolve({
        code: code ? Number(code) : 137,
        cpuMs: Math.round(seconds.reduce((a, b) => a + b, 0) * 1000),
      });
    });
  });
  return { stdin, stdout, stderr, ended, stop: () => void (leash?.writable && leash.end("\n")) };
}

/** Those of the named variables that are set. */
export function pickEnv(
  env: (name: string) => string | undefined,
  names: readonly string[],
): Record<string, string> {
  return Object.fromEntries(
    names.flatMap((name) => env(name) === undefined ? [] : [[name, env(name)!]]),
  );
}
