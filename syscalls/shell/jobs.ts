/** Commands in the background. Each runs over a layer of its own, which is admitted when it ends. */
import { resolve } from "node:path";
import { z } from "zod";
import type { ProviderContext } from "../kit/context.ts";
import { startGroup } from "../kit/process-group.ts";
import type { Admitted } from "./admit.ts";
import type { Command, Launch } from "./command.ts";
import { hintsFor } from "./hints.ts";
import { landLayer, NOTHING } from "./layer/settle.ts";
import { capture, forCaller } from "./output.ts";
import { type CommandResult, withChanges } from "./result.ts";
import { startCommand } from "./start.ts";
import { type Job, jobsOf, whenClosed } from "./state.ts";
import {
  callDirect,
  CallError,
  callInStep,
  chargeLate,
  defineKernelSyscall,
  hasExited,
  type KernelOperation,
  messageOf,
  queueMessage,
  ROOT,
  type Run,
  type Syscall,
} from "../../runtime/mod.ts";

const JOBS = 16;
const LOOK_MS = 25;
/** Output is taken as complete after this much silence. */
const QUIET_MS = 300;

interface Live {
  readonly command: Command;
  readonly done: Promise<void>;
  readonly taken: readonly (() => string)[];
  /** When it last printed, if that has not been read yet. */
  heardAt?: number;
  hints: string[];
  /** Why its changes are not to land. */
  dropped?: string;
  mirroring: Promise<void>;
}

/** A process's running commands, and what keeps their views up to date. */
export class Jobs {
  readonly #context: ProviderContext;
  readonly #live = new Map<string, Live>();

  constructor(context: ProviderContext) {
    whenClosed(context.run, { jobs: () => this.close() });
    const { run } = this.#context = context;
    run.listen((event) => {
      for (const [id, live] of this.#live) {
        const job = jobsOf(run).get(id)!;
        if (job.ended) continue;
        if (event.type === "changed") {
          const paths = event.files.map(({ path }) => resolve(run.workspace, path));
          live.mirroring = live.mirroring.then(() => live.command.mirror(paths)).catch(() => {});
        }
        // The root is taken up again by the next message, and its servers are still wanted then.
        if (
          event.type === "records" && job.process !== ROOT && hasExited(run.process(job.process))
        ) this.#drop(live, "its process ended");
      }
    });
  }

  /** Resolves when every running command sees the files as they are, the user's own edits too. */
  async caughtUp(): Promise<void> {
    for (const [id, live] of this.#live) {
      if (jobsOf(this.#context.run).get(id)!.ended) continue;
      live.mirroring = live.mirroring.then(() => live.command.mirror()).catch(() => {});
    }
    await Promise.all(this.#live.values().map(({ mirroring }) => mirroring));
  }

  /** `start` is how a terminal's program is started. Its output is then its caller's to read. */
  async start(
    operation: KernelOperation<Admitted>,
    own?: Pick<Launch, "start" | "terminal">,
  ): Promise<{ id: string; command: Command; done: Promise<void> }> {
    const context = this.#context;
    const { run, caller, target } = operation;
    const table = jobsOf(run);
    if (table.values().filter(({ ended }) => !ended).toArray().length >= JOBS) {
      throw new CallError(
        "budget_exhausted",
        `a run may have ${JOBS} commands in the background; stop one first`,
        "not_started",
      );
    }
    let taken: (() => string)[] = [];
    let early = false;
    let live: Live | undefined = undefined;
    const command: Command = await startCommand(context, operation, {
      start(words, env) {
        const child = startGroup(words, {
          cwd: target.sandbox === "layer" ? "/" : caller.cwd,
          env,
        });
        taken = [child.stdout, child.stderr].map(capture);
        for (const stream of [child.stdout, child.stderr]) stream.on("data", () => heard());
        child.stdin.end();
        return child;
      },
      lingers: !own,
      ...own,
      connect(tool, args, signal) {
        const carrying: Syscall = {
          ...tool,
          plan: (...given) => ({ ...tool.plan(...given), carries: command.label }),
        };
        return callDirect(run, {
          process: caller.id,
          origin: "runtime",
          tool: carrying,
          args,
          signal,
          waits: run.isAttended(),
        });
      },
    });
    function heard(): void {
      early = true;
      if (live) live.heardAt = Date.now();
    }
    const id = `cmd${table.size + 1}`;
    table.set(id, {
      id,
      process: caller.id,
      command: target.text.slice(0, 200),
      terminal: own?.terminal,
    });
    const done = command.ended.then(async (ended) => {
      await live!.mirroring;
      const note = live!.dropped ?? (ended.exceeded && `it went past a bound: ${ended.exceeded}`);
      if (note) command.discard();
      chargeLate(run, caller.id, ended.used);
      live!.hints = command.sight
        ? hintsFor(context, {
          admitted: target,
          cwd: caller.cwd,
          sight: command.sight,
          ended,
          output: "",
          background: true,
        })
        : [];
      table.set(id, {
        ...table.get(id)!,
        ended: {
          exitCode: ended.exitCode,
          label: command.label,
          layer: note ? undefined : command.seal(),
          note,
        },
      });
      run.notify();
    }).catch((error) => {
      table.set(id, {
        ...table.get(id)!,
        ended: { exitCode: 1, label: command.label, note: messageOf(error) },
      });
    });
    live = {
      command,
      done,
      taken,
      hints: [],
      mirroring: Promise.resolve(),
      heardAt: early ? Date.now() : undefined,
    };
    this.#live.set(id, live);
    operation.charge({ cpuMs: 0, netBytes: 0, memoryBytes: 0 });
    return { id, command, done };
  }

  /** Waits for output or for the end, which `stop` brings about. At the end its changes are admitted. */
  async read(
    operation: KernelOperation,
    id: string,
    timeoutMs: number,
    stop: boolean,
  ): Promise<CommandResult> {
    const { run, caller } = operation;
    const job = (): Job => jobsOf(run).get(id)!;
    if (jobsOf(run).get(id)?.process !== caller.id) {
      throw new CallError("not_found", `this process has no background command ${id}`);
    }
    const live = this.#live.get(id);
    if (stop && live) {
      live.command.child.stop();
      await live.done;
    }
    const spoke = (): boolean =>
      live?.heardAt !== undefined && Date.now() - live.heardAt > QUIET_MS;
    for (const end = run.now() + timeoutMs; !job().ended && !spoke() && run.now() < end;) {
      operation.signal.throwIfAborted();
      await run.changedOr(run.now() + LOOK_MS, operation.signal);
    }
    operation.taint(job().ended?.label ?? live!.command.label);
    const { result, ended } = operation.once("output", () => {
      const [stdout = "", stderr = ""] = live?.taken.map((take) =>
        forCaller(operation, take(), live.command.redact)
      ) ?? [];
      const { ended } = job();
      const hint = [
        ...live?.hints.splice(0) ?? [],
        ...ended?.note ? [`None of its changes landed: ${ended.note}.`] : [],
      ].join("\n");
      if (live) live.heardAt = undefined;
      return {
        result: { id, exitCode: ended?.exitCode, stdout, stderr, ...hint && { hint } },
        ended: ended !== undefined,
      };
    });
    return ended ? withChanges(result, await this.admit(operation, id)) : result;
  }

  /** Under `replay`: has the changes of a command that has ended admitted, once. */
  async admit(operation: KernelOperation, id: string): Promise<NonNullable<Job["report"]>> {
    const table = jobsOf(operation.run);
    const { ended, report } = table.get(id)!;
    if (report) return report;
    operation.taint(ended!.label);
    const settled = ended!.layer
      ? await landLayer(this.#context, operation, ended!.layer)
      : NOTHING;
    table.set(id, { ...table.get(id)!, report: settled });
    return settled;
  }

  /** Admits the changes of commands that have ended by themselves, and tells the model. */
  async review(process: string): Promise<void> {
    const { run } = this.#context;
    const waiting = jobsOf(run).values().filter((job) =>
      job.process === process && job.ended?.layer && !job.report
    ).toArray();
    for (const { id, ended } of waiting) {
      // A call that is reading it has its changes in hand already.
      if (
        run.operations.values().some((row) =>
          row.process === process && row.origin === "model" && row.phase === "dispatched"
        )
      ) return;
      const reply = await callInStep(run, process, id, this.#finish, { id });
      if (!reply.ok) {
        jobsOf(run).set(id, {
          ...jobsOf(run).get(id)!,
          report: { ...NOTHING, notes: [`None of its changes landed: ${reply.error.message}.`] },
        });
      }
      const { changed = [], refused = [] } = jobsOf(run).get(id)!.report!;
      if (changed.length + refused.length === 0 || jobsOf(run).get(id)!.terminal) continue;
      queueMessage(
        run,
        process,
        `[The background command ${id} has ended with the exit code ${
          ended!.exitCode
        }. command_output says what it printed and changed.]`,
      );
    }
  }

  readonly #finish: Syscall = defineKernelSyscall({
    name: "finish_command",
    description: "Admit the changes of a background command that has ended.",
    input: z.strictObject({ id: z.string() }),
    hidden: true,
    replay: true,
    flow: "none",
    plan: () => ({}),
    perform: async ({ id }, operation) => (await this.admit(operation, id), null),
  });

  #drop(live: Live, why: string): void {
    live.dropped ??= why;
    live.command.child.stop();
  }

  async close(): Promise<void> {
    const { run } = this.#context;
    const running = [...this.#live].filter(([id]) => !jobsOf(run).get(id)!.ended);
    for (const [, live] of running) {
      this.#drop(live, "it was still running when libos let go of the run");
    }
    await Promise.all(this.#live.values().map(({ done }) => done));
    if (this.#live.size > 0) await run.state.commit().catch(() => {});
  }
}

const all = new WeakMap<Run, Jobs>();

export function jobsIn(context: ProviderContext): Jobs {
  if (!all.has(context.run)) all.set(context.run, new Jobs(context));
  return all.get(context.run)!;
}
