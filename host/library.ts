/** libos as a library. */
import { explainRun } from "../runtime/ledger/explain.ts";
import { failure, type Reply } from "../runtime/operation/syscall.ts";
import { HostError, type Outcome } from "../runtime/errors.ts";
import type { Command } from "../runtime/run/commands.ts";
import { drive, resultOf } from "../runtime/run/drive.ts";
import type { RunEvent } from "../runtime/run/events.ts";
import { findId } from "../runtime/ledger/lookup.ts";
import type { Run } from "../runtime/run/run.ts";
import type { RunSummary } from "../runtime/state/summary.ts";
import { Host, type HostOptions } from "./host.ts";
import { resumeRun, type RunOptions, startRun } from "./start.ts";

/** One operation of a causal tree. */
export interface Explanation {
  readonly id: string;
  readonly parent: string | null;
  readonly tool: string;
  readonly decision: "allowed" | "denied" | "pending";
  readonly reason: string;
  readonly outcome: Outcome | null;
  readonly complete: boolean;
}

/**
 * A run under way. Iterate it for its events, from the first. While you do, it waits for your answers;
 * if you do not, a run that needs a person parks, and `result` says what it waits for.
 */
export interface RunHandle extends AsyncIterable<RunEvent> {
  readonly id: string;
  /** How it stood when it ended, parked or paused. */
  readonly result: Promise<RunSummary>;
}

/** An open store, and the runs that this process drives in it. An id may be a unique prefix. */
export interface Runtime extends AsyncDisposable {
  run(goal: string, options?: RunOptions): Promise<RunHandle>;
  /** Goes on with a stored run. A `message` is a follow-up. */
  resume(run: string, options?: RunOptions & { readonly message?: string }): Promise<RunHandle>;
  /** One Tool, with no model. What would ask is denied. */
  call(tool: string, args?: unknown, options?: RunOptions): Promise<Reply>;
  approve(request: string, options?: { readonly always?: boolean }): Promise<void>;
  deny(request: string, options?: { readonly always?: boolean }): Promise<void>;
  answer(request: string, text: string): Promise<void>;
  settle(operation: string, as: "committed" | "failed"): Promise<void>;
  pause(run: string): Promise<void>;
  cancel(run: string): Promise<void>;
  show(run: string): Promise<RunSummary>;
  explain(run: string): Promise<Explanation[]>;
  /** Pauses the runs that are under way, and closes the store. */
  close(): Promise<void>;
}

/** Opens a store, and makes it if need be. */
export async function openRuntime(options: HostOptions = {}): Promise<Runtime> {
  const { state, config, syscalls } = options;
  const host = await Host.open({ state, config, syscalls });
  const live = new Map<Run, Promise<unknown>>();
  const find = (prefix: string, type: string) => findId(host.store, prefix, [type]);

  async function tell(
    prefix: string,
    type: string,
    command: (id: string) => Command,
  ): Promise<void> {
    const { id, run } = await find(prefix, type);
    const result = await host.command(run, command(id));
    if (!result.ok) throw new HostError("usage", result.message);
  }

  async function launch(run: Run): Promise<RunHandle> {
    await run.state.commit().catch((error) => run.close().then(() => Promise.reject(error)));
    const handle = watch(run);
    live.set(run, handle.result.catch(() => {}).finally(() => live.delete(run)));
    return handle;
  }

  async function close(): Promise<void> {
    for (const run of live.keys()) run.pause();
    await Promise.all(live.values());
    await host.close();
  }

  return {
    run: async (goal, given = {}) => launch(await startRun(host, { goal }, given)),
    resume: async (run, given) => launch(await resumeRun(host, (await find(run, "run")).id, given)),
    async call(tool, args, given) {
      await using run = await startRun(host, { tool, args }, { ...given, prompt: false });
      const { unknown: [open] } = await drive(run);
      return await resultOf(run) ??
        (open
          ? failure("unknown_outcome", `a person must settle ${open.operation}`)
          : failure("failed", "it was paused"));
    },
    approve: (id, { always } = {}) =>
      tell(
        id,
        "req",
        (request) => ({ type: "answer", request, answer: { verdict: "approve", always } }),
      ),
    deny: (id, { always } = {}) =>
      tell(
        id,
        "req",
        (request) => ({ type: "answer", request, answer: { verdict: "deny", always } }),
      ),
    answer: (id, text) =>
      tell(
        id,
        "req",
        (request) => ({ type: "answer", request, answer: { verdict: "answer", text } }),
      ),
    settle: (id, as) => tell(id, "op", (operation) => ({ type: "settle", operation, as })),
    pause: (id) => tell(id, "run", () => ({ type: "pause" })),
    cancel: (id) => tell(id, "run", () => ({ type: "cancel" })),
    show: async (id) => (await host.store.getRun((await find(id, "run")).id))!.summary,
    explain: async (id) => explainRun(host.store, (await find(id, "run")).id),
    close,
    [Symbol.asyncDispose]: close,
  };
}

/** Events that wait for a reader who has not come yet. The oldest go first. */
const BACKLOG = 10_000;

function watch(run: Run): RunHandle {
  const options = { hold: false };
  const events: RunEvent[] = [];
  let arrived = Promise.withResolvers<void>();
  let over = false;
  run.listen((event) => {
    if (event.type !== "records" && events.push(event) > BACKLOG && !options.hold) events.shift();
    arrived.resolve();
  });
  // The caller gets its handle, and can begin to iterate, before the run can park.
  const result = new Promise((resolve) => setTimeout(resolve)).then(() => drive(run, options))
    .finally(async () => {
      await run.close();
      over = true;
      arrived.resolve();
    });
  return {
    id: run.id,
    result,
    async *[Symbol.asyncIterator]() {
      options.hold = true;
      try {
        while (events.length > 0 || !over) {
          if (events.length === 0) await (arrived = Promise.withResolvers()).promise;
          yield* events.splice(0);
        }
        await result;
      } finally {
        options.hold = false;
      }
    },
  };
}
