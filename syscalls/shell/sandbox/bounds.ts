/** Watches a command's processes, memory and disk use. Inside its fence Deno cannot read /proc itself. */
import { readSmall } from "../../changes/disk.ts";

export const DISK_BYTES: number = 10 * 1024 ** 3;
export const PROCESSES = 1024;
/** A command that is filling the disk is stopped while this much is still free. */
const SPARE_BYTES = 256 * 1024 ** 2;
/** Most commands have ended before the first look. */
const FIRST_MS = 50;
const SLOWEST_MS = 500;

export interface Bounds {
  readonly diskBytes: number;
  readonly processes: number;
  readonly memoryBytes?: number;
}

export interface Watch {
  /** The most memory that its processes were seen to hold. */
  readonly peak: number;
  stop(): void;
  /** Once it has ended: the bound that it passed since the last look, if a small one is set. */
  last(): Promise<string | undefined>;
}

const SAMPLE =
  `stat -f -c 'Free: %a %S' "$2"; cat /proc/"$1"/root/proc/[0-9]*/status | grep -E '^(Pid|VmHWM|RssAnon|RssShmem):'`;

async function shell(script: string, args: readonly string[]): Promise<string> {
  const options = {
    args: ["-c", script, "sh", ...args],
    clearEnv: true,
    env: { PATH: "/usr/bin:/bin" },
    cwd: "/",
  };
  return new TextDecoder().decode((await new Deno.Command("/bin/sh", options).output()).stdout);
}

/** `folders` are where it can write, which `held` bytes before it began, and `status` the file in which bubblewrap names its first process. */
export function watchBounds(
  status: string,
  folders: readonly string[],
  held: number,
  bounds: Bounds,
  exceed: (why: string) => void,
): Watch {
  let timer: ReturnType<typeof setTimeout> | undefined;
  let stopped = false;
  let pid: string | undefined;
  /** What was free when the folders were last measured, and what they held then. */
  let measured: { free: number; used: number } | undefined;
  const measure = async (): Promise<number> =>
    Number(/(\d+)\s+total/.exec(await shell(`LC_ALL=C du -sckx "$@"`, folders))?.[1] ?? 0) * 1024;
  const small = bounds.diskBytes <= SPARE_BYTES;
  const watch = {
    peak: 0,
    stop: () => (stopped = true, clearTimeout(timer)),
    last: async () =>
      small && await measure() - held > bounds.diskBytes ? overDisk(bounds) : undefined,
  };

  async function sample(): Promise<string | undefined> {
    const said = readSmall(status) ?? "";
    // Before it has started, its root is still the machine's.
    pid ??= said.includes("started") ? /"child-pid": (\d+)/.exec(said)?.[1] : undefined;
    if (!pid) return undefined;
    const report = await shell(SAMPLE, [pid, folders[0]]);
    const values = (name: string): number[] =>
      Array.from(
        report.matchAll(new RegExp(`^(?:${name}):\\s+(\\d+)`, "gm")),
        ([, value]) => Number(value),
      );
    const memory = values("RssAnon|RssShmem").reduce((a, b) => a + b, 0) * 1024;
    watch.peak = Math.max(watch.peak, memory, Math.max(0, ...values("VmHWM")) * 1024);
    if (values("Pid").length > bounds.processes) {
      return `it had more than ${bounds.processes} processes at once (sandbox.processes in the config)`;
    }
    if (memory > (bounds.memoryBytes ?? Infinity)) {
      return `it held more than the memoryBytes budget of ${bounds.memoryBytes}`;
    }
    const [, blocks, size] = /^Free: (\d+) (\d+)/m.exec(report) ?? [];
    const free = Number(blocks) * Number(size);
    measured ??= { free, used: bounds.diskBytes / 2 };
    // The folders are walked only when the whole disk has filled enough to matter.
    const cramped = free < SPARE_BYTES && free < measured.free;
    if (!cramped && !(measured.used + measured.free - free > bounds.diskBytes) && !small) {
      return undefined;
    }
    const used = await measure() - held;
    measured = { free, used };
    if (used > bounds.diskBytes) return overDisk(bounds);
    return cramped && used > SPARE_BYTES ? "it was filling the disk" : undefined;
  }

  const later = (ms: number): void => {
    timer = setTimeout(async () => {
      const why = await sample().catch(() => undefined);
      if (stopped) return;
      if (why) exceed(why);
      else later(Math.min(ms * 1.25, SLOWEST_MS));
    }, ms);
  };
  later(FIRST_MS);
  return watch;
}

function overDisk({ diskBytes }: Bounds): string {
  return `it put more than ${
    Math.round(diskBytes / 1024 ** 2)
  } MiB on the disk (sandbox.diskBytes in the config)`;
}
