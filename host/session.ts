/** A run whose calls come from outside: an MCP client, or a program with a model loop of its own. */
import type { ToolSchema } from "../runtime/agent/model.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Sink } from "../runtime/flow/sink.ts";
import { LIMITS } from "../runtime/limits.ts";
import { callDirect, DIRECT } from "../runtime/operation/direct.ts";
import { failure, type Reply } from "../runtime/operation/syscall.ts";
import { admissibleTools, callableTools, schemaOf } from "../runtime/operation/tool-table.ts";
import { exitProcess } from "../runtime/process/exit.ts";
import { drainInbox } from "../runtime/run/commands.ts";
import { drive, rest } from "../runtime/run/drive.ts";
import type { Run } from "../runtime/run/run.ts";
import { ROOT } from "../runtime/state/process.ts";
import type { PendingRequest } from "../runtime/state/request.ts";
import { isFinished, type RunSummary } from "../runtime/state/summary.ts";

/** These Skills act on a model's conversation, and the caller has its own. */
const NOT_OFFERED = ["processes", "checkpoints"];

export interface OfferedTool extends ToolSchema {
  readonly readOnly: boolean;
}

export interface OutsideCall {
  readonly tool: string;
  readonly args: unknown;
  /** For `model` the result is `Rendered`, as a model reads it. For `direct` it is the Tool's value. */
  readonly origin: "model" | "direct";
  /** Gives the call up, unless it is making a change that could be left half made. */
  readonly signal?: AbortSignal;
  /** Hears each request that this call, or one nested in it, makes of a person. */
  onRequest?(request: PendingRequest): void;
}

export interface ServedRun {
  /** The Tools that the run's rules could admit now. */
  tools(): Promise<OfferedTool[]>;
  call(call: OutsideCall): Promise<Reply>;
  /** Ends the run. `ended` says when that is done. */
  end(): void;
  /** Settles when the run has ended, by `end` or by a person's cancellation. */
  readonly ended: Promise<RunSummary>;
}

/** The task of such a run. `viewer` is the Sink that its results go to. */
export interface OutsideTask {
  readonly title: string;
  readonly viewer: Sink;
}

/** Drives a run that was started with an {@link OutsideTask}, until it is ended. */
export function serveRun(run: Run): ServedRun {
  let ending = false;
  const opened = Promise.all(run.bindings.providers.map((provider) => provider.open?.()));

  /** A pause or an unknown effect stops the calls, which go on once a person has dealt with it. */
  async function serve(): Promise<RunSummary> {
    await opened;
    while (!isFinished((await drive(run, { hold: true })).status)) {
      while (!ending && (run.info.status === "needs_attention" || run.pausing)) {
        await run.changedOr(run.now() + LIMITS.inboxPollMs);
        run.ready.clear();
        await drainInbox(run);
        if (run.ready.size > 0 || run.info.cancelling) run.pausing = false;
        await rest(run);
      }
      if (ending) break;
    }
    return await rest(run);
  }

  const ended = serve();
  // A failure reaches whoever awaits `ended`, however late.
  ended.catch(() => {});
  return {
    ended,
    async tools() {
      await opened;
      return admissibleTools(run, run.root, callableTools(run, run.root))
        .filter(({ skill, name }) =>
          !NOT_OFFERED.includes(skill ?? "") && name !== "select_objects"
        )
        .map((tool) => ({ ...schemaOf(tool), readOnly: !tool.mutates && !tool.replay }));
    },
    async call({ onRequest, ...call }) {
      await opened;
      const refusal = ending ? failure("failed", "the run has ended") : refusalOf(run, call);
      if (refusal) return refusal;
      const id = run.platform.randomHex(8);
      const unlisten = run.listen((event) => {
        if (event.type !== "request") return;
        const [slot] = run.requests.get(event.request.id)!.slot.split("/");
        if (slot === DIRECT + id) onRequest?.(event.request);
      });
      const stop = (): void => {
        for (const { slot, needsGrace, controller } of run.flights.values()) {
          if (slot.split("/")[0] === DIRECT + id && !needsGrace) controller.abort();
        }
      };
      call.signal?.addEventListener("abort", stop);
      try {
        return await callDirect(run, { ...call, id, process: ROOT });
      } catch (error) {
        run.fail(error);
        throw error;
      } finally {
        unlisten();
        call.signal?.removeEventListener("abort", stop);
      }
    },
    end() {
      if (ending) return;
      ending = true;
      exitProcess(run, ROOT, { ok: true, result: null });
      run.notify();
    },
  };
}

/** Why a call cannot be made now, or at all. Neither is a reason to break the run. */
function refusalOf(run: Run, { tool, args, signal }: OutsideCall): Reply | undefined {
  if (isFinished(run.info.status)) return failure("failed", "the run has ended");
  if (signal?.aborted) return failure("failed", "not started: its caller gave up");
  if (typeof tool !== "string") return failure("invalid_arguments", "a Tool's name is text");
  try {
    JSON.stringify(args);
  } catch (error) {
    return failure("invalid_arguments", `the arguments are not JSON: ${messageOf(error)}`);
  }
  const [unknown] = run.unknownOperations();
  if (unknown) {
    return failure(
      "failed",
      `not started: a person must first settle ${unknown.id}, a call of ${unknown.tool}`,
    );
  }
}
