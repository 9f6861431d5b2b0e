import { z } from "zod";
import type { ProviderContext, ProviderFactory } from "../kit/context.ts";
import type { Admitted } from "./admit.ts";
import { LINE_CHARS } from "./line.ts";
import { planLine } from "./plan.ts";
import { type CommandResult, commandResult, renderResult } from "./result.ts";
import {
  closeCommands,
  jobsOf,
  LAND,
  type LandingNote,
  marksOf,
  rememberContext,
} from "./state.ts";
import { CallError, defineKernelSyscall, LOCAL, type Syscall } from "../../runtime/mod.ts";

const admission = () => import("./admit.ts");

const DEFAULT_TIMEOUT_MS = 120_000;
const LONGEST_TIMEOUT_MS = 24 * 60 * 60 * 1000;
const DEFAULT_WAIT_MS = 10_000;

export const commandSchema: z.ZodType<string> = z.string().refine(
  (text) => text.trim() !== "" && text.length <= LINE_CHARS && !text.includes("\0"),
  `a command has 1 to ${LINE_CHARS} characters, and no NUL`,
);

const input = z.strictObject({
  command: commandSchema,
  timeoutMs: z.number().int().min(1).max(LONGEST_TIMEOUT_MS).optional().describe(
    `Default ${DEFAULT_TIMEOUT_MS}.`,
  ),
  background: z.boolean().optional().describe("For a server or a watcher: returns an id at once."),
});

/** What is stored with a command's intent. The first release stored nothing. */
interface CommandNote {
  readonly process: string;
  readonly layered: boolean;
}

export const shellProvider: ProviderFactory = (context) => {
  const { run } = context;
  rememberContext(context);
  const jobs = async () => (await import("./jobs.ts")).jobsIn(context);
  const forJobs = jobTools(jobs);
  return {
    syscalls: [runCommand(context, jobs), interruptedLanding(context)],
    tools: ({ id }) =>
      jobsOf(run).values().some((job) => job.process === id && !job.terminal) ? forJobs : [],
    resolve: (name) => forJobs.find((tool) => tool.name === name),
    async review(process) {
      if (jobsOf(run).size > 0) await (await jobs()).review(process);
    },
    recover: {
      tasks() {
        const note = "it was still running when libos stopped";
        for (const job of jobsOf(run).values().filter(({ ended }) => !ended).toArray()) {
          jobsOf(run).set(job.id, { ...job, ended: { exitCode: 137, label: LOCAL, note } });
        }
      },
    },
    close: () => closeCommands(run),
  };
};

/** A server whose port is taken ends within moments, and must not be reported as running. */
async function endsAtOnce(done: Promise<void>): Promise<boolean> {
  const late = Promise.withResolvers<boolean>();
  const timer = setTimeout(late.resolve, 250, false);
  return await Promise.race([done.then(() => true), late.promise]).finally(() =>
    clearTimeout(timer)
  );
}

type JobsLoader = () => Promise<import("./jobs.ts").Jobs>;

function runCommand(context: ProviderContext, jobs: JobsLoader): Syscall {
  return defineKernelSyscall<
    z.infer<typeof input>,
    CommandResult,
    Admitted,
    CommandNote | undefined
  >({
    name: "run_command",
    description:
      "Run a bash line, with no input. Its changes to files are admitted when it ends, and the result names them.",
    input,
    output: commandResult,
    yields: LOCAL,
    shownFor: "run",
    abortable: context.settings.sandbox !== false,
    plan: ({ command }, caller) => planLine(command, caller),
    resolve: async ({ command }, operation) =>
      (await admission()).resolveLine(context, command, operation),
    inspect: async ({ command }, operation) =>
      (await admission()).inspectLine(context, command, operation),
    prepare: (_, { caller, target }) => ({
      process: caller.id,
      layered: target.sandbox === "layer",
    }),
    async perform({ timeoutMs = DEFAULT_TIMEOUT_MS, background }, operation) {
      if (jobsOf(context.run).size > 0) await (await jobs()).caughtUp();
      if (!background) {
        return await (await import("./run-command.ts")).runCommand(context, timeoutMs, operation);
      }
      const { id, done } = await (await jobs()).start(operation);
      if (await endsAtOnce(done)) {
        return {
          id,
          stdout: "",
          stderr: "",
          hint: "It has ended already. command_output says how, and what it printed.",
        };
      }
      const apart = operation.target.sandbox === "layer"
        ? " The files that it writes show to others only when it ends."
        : "";
      return {
        id,
        stdout: "",
        stderr: "",
        hint: `Read it with command_output, and end it with stop_command.${apart}`,
      };
    },
    async reconcile({ run, operation, note }) {
      if (!note?.layered) await (await import("./direct-labels.ts")).labelWrites(run, operation);
      // Over a layer it left the real files alone, so only a connection could have had an effect.
      if (!note?.layered || marksOf(run).has(operation)) return { outcome: "unknown" };
      marksOf(run).set(note.process, true);
      return { outcome: "not_started" };
    },
    settled: ({ run, operation }, outcome) =>
      void (outcome === "unknown" || marksOf(run).delete(operation)),
    render: renderResult,
  });
}

/** Each landing has a contract of its own while it runs. This one finishes it after a crash. */
function interruptedLanding(context: ProviderContext): Syscall {
  return defineKernelSyscall<unknown, unknown, undefined, LandingNote>({
    name: LAND,
    description: "Put what a command changed in place.",
    input: z.never(),
    hidden: true,
    flow: "none",
    rollback: "rollbackable",
    perform() {
      throw new CallError("failed", "only a command lands changes", "not_started");
    },
    async reconcile({ run, operation, note }) {
      const { process } = run.operations.values().find(({ id }) => id === operation)!;
      return await (await import("./layer/landing.ts")).rollForward(
        context,
        process,
        operation,
        note,
      );
    },
  });
}

function jobTools(jobs: JobsLoader): Syscall[] {
  const id = z.string().max(100);
  const about = {
    output: commandResult,
    replay: true,
    flow: "ingress",
    yields: LOCAL,
    plan: () => ({}),
    render: renderResult,
  } as const;
  return [
    defineKernelSyscall({
      ...about,
      name: "command_output",
      description:
        "Read what a background command has printed since the last read, waiting for some or for its end.",
      input: z.strictObject({
        id,
        timeoutMs: z.number().min(0).max(LONGEST_TIMEOUT_MS).optional().describe(
          `Default ${DEFAULT_WAIT_MS}.`,
        ),
      }),
      perform: async ({ id, timeoutMs = DEFAULT_WAIT_MS }, operation) =>
        (await jobs()).read(operation, id, timeoutMs, false),
    }),
    defineKernelSyscall({
      ...about,
      name: "stop_command",
      description: "End a background command. Its changes to files are then admitted.",
      input: z.strictObject({ id }),
      perform: async ({ id }, operation) => (await jobs()).read(operation, id, 0, true),
      // Its exit code says only that it was stopped.
      render: (result) => ({
        ...renderResult(result),
        failed: result.refused?.length ? true : undefined,
      }),
    }),
  ];
}
