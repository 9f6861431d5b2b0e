/** The runtime's side of the sandbox processes. Only ending one stops a guest that has run away. */
import { z } from "zod";
import { CallError, type Reply } from "../runtime/mod.ts";
import { DENO_VARIABLES, denoCommand } from "../syscalls/kit/deno.ts";
import { pickEnv, type ProcessGroup, SHELL, startGroup } from "../syscalls/kit/process-group.ts";
import type { Env } from "../syscalls/kit/places.ts";
import { type Job, LIMITS } from "./protocol.ts";

const START_MS = 60_000;
/** A backstop for what the cap on linear memory does not see, such as tables and Extism's blocks. */
const PROCESS_KIB = 1536 * 1024;

const logs = z.array(z.string()).catch([]);
const said = z.union([
  z.object({ ready: z.literal(true) }),
  z.object({ syscall: z.string(), args: z.unknown().optional() }),
  z.object({ clock: z.literal(true) }),
  z.object({ seed: z.literal(true) }),
  z.object({ wait: z.number().min(0) }),
  z.object({ took: z.number().int().min(0) }),
  z.object({
    error: z.object({
      message: z.string(),
      code: z.string().optional().catch(undefined),
      stack: z.string().optional().catch(undefined),
    }),
    logs,
  }),
  z.object({ result: z.unknown(), logs }),
]);
export type Ending = Extract<z.infer<typeof said>, { logs: unknown }>;

/** All that a guest can learn of the world. What these throw ends the job, unseen by the guest. */
export interface World {
  readonly signal: AbortSignal;
  /** Whether another job waits for this one, so that it must not queue behind it. */
  readonly nested: boolean;
  syscall(name: string, args: unknown): Reply | Promise<Reply>;
  clock(): number;
  seed(): number[];
  /** Lets time pass for a timer. */
  wait(ms: number): Reply | Promise<Reply>;
  /** The milliseconds that the guest's syscall with this number took. */
  took(syscall: number): number;
}

class Sandbox {
  readonly #child: ProcessGroup;
  #text = "";
  #complaint = "";
  #dead = false;
  #wake?: () => void;

  constructor(env: Env) {
    const v8 = `--v8-flags=--wasm-max-mem-pages=${LIMITS.memoryPages},--max-old-space-size=256`;
    const command = denoCommand(import.meta.resolve("./guest/main.ts"), [
      "--ignore-env",
      v8,
    ]);
    const variables = {
      ...pickEnv(env, DENO_VARIABLES),
      ...pickEnv((name) => Deno.env.get(name), DENO_VARIABLES),
      DENO_NO_UPDATE_CHECK: "1",
      NO_COLOR: "1",
      // Dates and locales are computed there, and a replay on another machine must agree.
      TZ: "UTC",
      LC_ALL: "en_US.UTF-8",
    };
    this.#child = startGroup([
      SHELL,
      "-c",
      `ulimit -d ${PROCESS_KIB} 2>/dev/null; exec "$@"`,
      "sh",
      ...command,
    ], { cwd: "/", env: variables });
    this.#child.stdout.setEncoding("utf8").on("data", (chunk: string) => {
      this.#text += chunk;
      if (chunk.includes("\n")) this.#wake?.();
    });
    this.#child.stderr.on(
      "data",
      (chunk) => this.#complaint = (this.#complaint + chunk).slice(0, 500),
    );
    this.#child.ended.catch(() => {}).then(() => {
      this.#dead = true;
      this.#wake?.();
    });
  }

  get isAlive(): boolean {
    return !this.#dead;
  }

  send(value: unknown): void {
    this.#child.stdin.write(`${JSON.stringify(value)}\n`);
  }

  async receive(ms: number, signal: AbortSignal): Promise<z.infer<typeof said>> {
    if (!this.#text.includes("\n") && !this.#dead && !signal.aborted) {
      const { promise, resolve } = Promise.withResolvers<void>();
      const wake = this.#wake = () => resolve();
      const timer = setTimeout(wake, ms);
      signal.addEventListener("abort", wake);
      await promise;
      clearTimeout(timer);
      signal.removeEventListener("abort", wake);
    }
    signal.throwIfAborted();
    const end = this.#text.indexOf("\n");
    if (end < 0 && !this.#dead) {
      throw tooSlow();
    }
    if (end < 0) {
      throw new CallError(
        "failed",
        `its sandbox died${
          /memory|alloc/i.test(this.#complaint) ? ": it ran out of memory" : `. ${this.#complaint}`
        }`.trim(),
      );
    }
    const line = this.#text.slice(0, end);
    this.#text = this.#text.slice(end + 1);
    const message = said.safeParse(JSON.parse(line)).data;
    if (message) return message;
    throw new CallError("failed", "it made a request that is not valid");
  }

  async stop(): Promise<void> {
    this.#child.stop();
    await this.#child.ended.catch(() => {});
  }
}

/** One run's sandbox processes. They start when first needed, and one that misbehaves is not used again. */
export class Pool {
  readonly #env: Env;
  readonly #idle: Sandbox[] = [];
  readonly #stopping = new Set<Promise<void>>();
  readonly #queue: (() => void)[] = [];
  #busy = 0;

  constructor(env: Env) {
    this.#env = env;
  }

  async run(job: Job, world: World): Promise<Ending> {
    while (this.#busy >= LIMITS.sandboxes && !world.nested) {
      await new Promise<void>((resolve) => this.#queue.push(resolve));
    }
    this.#busy++;
    let sandbox = this.#idle.pop();
    try {
      if (!sandbox?.isAlive) {
        await (sandbox = new Sandbox(this.#env)).receive(START_MS, world.signal);
      }
      const ending = await converse(sandbox, job, world);
      if (this.#idle.length < LIMITS.sandboxes) this.#idle.push(sandbox), sandbox = undefined;
      return ending;
    } finally {
      if (sandbox) this.#retire(sandbox);
      this.#busy--;
      for (const next of this.#queue.splice(0)) next();
    }
  }

  #retire(sandbox: Sandbox): void {
    const stopped: Promise<void> = sandbox.stop().finally(() => this.#stopping.delete(stopped));
    this.#stopping.add(stopped);
  }

  async close(): Promise<void> {
    for (const sandbox of this.#idle.splice(0)) this.#retire(sandbox);
    await Promise.all(this.#stopping);
  }
}

async function converse(sandbox: Sandbox, job: Job, world: World): Promise<Ending> {
  let left: number = LIMITS.guestMs;
  for (let next: unknown = job;;) {
    const began = performance.now();
    sandbox.send(next);
    const message = await sandbox.receive(Math.max(0, left), world.signal);
    left -= performance.now() - began;
    if ("logs" in message) return message;
    if (left < 0) {
      throw tooSlow();
    }
    if ("syscall" in message) next = await world.syscall(message.syscall, message.args);
    else if ("wait" in message) next = await world.wait(message.wait);
    else if ("took" in message) next = world.took(message.took);
    else next = "clock" in message ? world.clock() : world.seed();
  }
}

function tooSlow(): CallError {
  return new CallError(
    "timeout",
    `it ran for more than ${LIMITS.guestMs / 1000} s of its own, and was stopped`,
  );
}
