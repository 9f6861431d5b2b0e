import type { Run } from "../run/run.ts";
import { HOST } from "../state/process.ts";
import { invoke } from "./door.ts";
import { abandon, consume } from "./settle.ts";
import { failure, type Origin, type Reply, Suspended, type Syscall } from "./syscall.ts";

export interface DirectCall {
  readonly process: string;
  readonly origin: Origin;
  readonly tool: string | Syscall;
  readonly args: unknown;
  /** Its slot is `DIRECT` and this. @default a random one */
  readonly id?: string;
  /** False denies what would ask. @default {true} */
  readonly waits?: boolean;
  /** Gives the call up while it waits. */
  readonly signal?: AbortSignal;
}

/**
 * Makes a call for a caller that lives outside the run, and so waits in place where a process would
 * park. While it waits, someone must be driving the run for an answer to arrive.
 */
export function callDirect(run: Run, call: DirectCall): Promise<Reply> {
  const slot = `${DIRECT}${call.id ?? run.platform.randomHex(8)}`;
  return run.track((async () => {
    while (true) {
      try {
        const reply = await invoke(run, { ...call, slot });
        consume(run, slot);
        return reply;
      } catch (error) {
        if (!(error instanceof Suspended)) throw error;
        if (run.operations.get(slot)?.phase === "unknown") {
          await run.state.commit();
          return failure("unknown_outcome", "it may have taken effect; a person must settle it");
        }
        if (run.isHalted(call.process) || call.signal?.aborted) {
          const reason = call.signal?.aborted ? "its caller gave up" : "the run has stopped";
          abandon(run, slot, reason);
          consume(run, slot);
          return failure("failed", `not finished: ${reason}`);
        }
        await run.changedOr(error.wait.until, call.signal, run.state.commit());
      }
    }
  })());
}

/** Slots of direct calls start with this. Nobody asks at them again after a crash. */
export const DIRECT = "direct:";

/** Makes a recorded call on the Host's own authority: no rule or budget of the run applies. */
export function callAsHost(
  run: Run,
  tool: Syscall,
  args: unknown,
  signal?: AbortSignal,
): Promise<Reply> {
  return callDirect(run, { process: HOST, origin: "runtime", tool, args, signal });
}

/**
 * Makes a call on behalf of a process, from a provider's `review`. Where it must wait, the process
 * waits with it, and the next review goes on at the same `name`.
 */
export async function callInStep(
  run: Run,
  process: string,
  name: string,
  tool: Syscall,
  args: unknown,
): Promise<Reply> {
  const slot = `${process}:step:${name}`;
  const reply = await invoke(run, { slot, process, origin: "runtime", tool, args });
  consume(run, slot);
  return reply;
}
