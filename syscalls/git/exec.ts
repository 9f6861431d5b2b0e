/** Runs one program with bounds on its time and output. */
import { Buffer } from "node:buffer";
import { CallError, messageOf } from "../../runtime/mod.ts";
import { type Ending, SHELL, startGroup } from "../kit/process-group.ts";

const OUTPUT_BYTES = 256 * 1024 * 1024;
const ERROR_BYTES = 64 * 1024;
const TIMEOUT_MS = 5 * 60_000;

export interface Ran extends Ending {
  readonly stdout: Buffer;
  readonly stderr: string;
  /** Whether the output was past the limit, and is cut. */
  readonly cut: boolean;
}

/** Limits that the kernel enforces. `Infinity` is none. */
export interface Limits {
  readonly cpuMs?: number;
  readonly memoryBytes?: number;
  /** The size of any one file that it writes. */
  readonly fileBytes?: number;
}

export interface ExecOptions {
  readonly cwd: string;
  readonly env: Record<string, string>;
  readonly input?: Uint8Array;
  /** Runs it in a process group that ends with libos, and measures its CPU time. */
  readonly grouped?: boolean;
  readonly limits?: Limits;
  readonly maxBytes?: number;
  readonly signal?: AbortSignal;
}

export async function exec(command: readonly string[], options: ExecOptions): Promise<Ran> {
  const { input, grouped, limits = {}, maxBytes = OUTPUT_BYTES, signal } = options;
  const ulimits = ulimitsOf(limits);
  const child = grouped || input || ulimits
    ? groupedChild(
      ulimits ? [SHELL, "-c", `${ulimits}exec "$@"`, "sh", ...command] : command,
      options,
    )
    : plainChild(command, options);
  const timer = setTimeout(child.stop, TIMEOUT_MS);
  signal?.addEventListener("abort", child.stop);
  try {
    const [stdout, stderr, { code, cpuMs }] = await Promise.all([
      gather(child.stdout, maxBytes, child.stop),
      gather(child.stderr, ERROR_BYTES),
      child.ended,
    ]);
    const cut = stdout.length > maxBytes;
    return {
      code: cut ? 0 : code,
      cpuMs,
      stdout: stdout.subarray(0, maxBytes),
      // A URL may have a password in it.
      stderr: stderr.toString().replace(/\/\/[^/@\s]+@/g, "//").trim(),
      cut,
    };
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", child.stop);
  }
}

function ulimitsOf({ cpuMs, memoryBytes, fileBytes }: Limits): string {
  const line = (flag: string, amount = Infinity, unit: number): string =>
    Number.isFinite(amount) ? `ulimit -${flag} ${Math.max(1, Math.ceil(amount / unit))}; ` : "";
  const lines = line("t", cpuMs, 1000) + line("d", memoryBytes, 1024) + line("f", fileBytes, 512);
  return lines && `ulimit -c 0; ${lines}`;
}

interface Child {
  readonly stdout: AsyncIterable<Uint8Array>;
  readonly stderr: AsyncIterable<Uint8Array>;
  readonly ended: Promise<Ending>;
  stop(): void;
}

function groupedChild(command: readonly string[], { cwd, env, input }: ExecOptions): Child {
  const group = startGroup(command, { cwd, env });
  group.stdin.end(input);
  return group;
}

/** A read needs no group: it ends by itself, or when its pipe closes. */
function plainChild([program, ...args]: readonly string[], { cwd, env }: ExecOptions): Child {
  try {
    const child = new Deno.Command(program, {
      args,
      cwd,
      env,
      clearEnv: true,
      stdin: "null",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    return {
      stdout: child.stdout,
      stderr: child.stderr,
      stop: () => void Promise.try(() => child.kill()).catch(() => {}),
      ended: child.status.then(({ code }) => ({ code, cpuMs: 0 })),
    };
  } catch (error) {
    throw new CallError("failed", `${program} cannot start: ${messageOf(error)}`, "not_started");
  }
}

async function gather(
  stream: AsyncIterable<Uint8Array>,
  maxBytes: number,
  onFull?: () => void,
): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  try {
    for await (const chunk of stream) {
      if (bytes > maxBytes) continue;
      chunks.push(chunk);
      if ((bytes += chunk.length) > maxBytes) onFull?.();
    }
  } catch {
    // A helper that Git left behind held the pipe, and the group's end has closed it.
  }
  return Buffer.concat(chunks);
}
