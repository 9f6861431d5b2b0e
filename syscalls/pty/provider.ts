/** Interactive programs, in the sandbox of `run_command` as its background commands. Each is bound to an Object. */
import { stripVTControlCharacters } from "node:util";
import { z } from "zod";
import {
  CallError,
  defineKernelSyscall,
  hasExited,
  isWithin,
  join,
  type KernelOperation,
  LOCAL,
  needOf,
  type Plan,
  requireObject,
  versionOf,
} from "../../runtime/mod.ts";
import { DENO_VARIABLES, denoCommand } from "../kit/deno.ts";
import { pickEnv, startGroup } from "../kit/process-group.ts";
import type { ProviderFactory } from "../kit/context.ts";
import { type Admitted, inspectLine, resolveLine } from "../shell/admit.ts";
import type { Command } from "../shell/command.ts";
import { labelWrites } from "../shell/direct-labels.ts";
import { jobsIn } from "../shell/jobs.ts";
import { planLine } from "../shell/plan.ts";
import { commandSchema } from "../shell/provider.ts";

const TERMINALS = 8;
const KEPT_CHARS = 1_000_000;
/** Output is taken as complete after this much silence. */
const QUIET_MS = 150;

interface Terminal {
  readonly job: string;
  readonly command: Command;
  readonly owner: string;
  readonly plan: Plan;
  readonly done: Promise<void>;
  output: string;
  unread: number;
  heardAt: number;
  exitCode?: number;
}

const id = z.string().describe("From pty_open.");
const size = {
  cols: z.number().int().min(10).max(500).default(120),
  rows: z.number().int().min(2).max(200).default(40),
};

export const ptyProvider: ProviderFactory = (context) => {
  const { run } = context;
  const terminals = new Map<string, Terminal>();
  /** By Object: the operation that opened a terminal whose end has not been dealt with. */
  const open = run.state.table<string>("pty");
  const about = { skill: "pty", shownFor: "run", yields: LOCAL } as const;

  function held(name: string, { caller }: KernelOperation): Terminal {
    const terminal = terminals.get(requireObject(run, caller.id, name).id);
    if (terminal?.owner === caller.id) return terminal;
    throw new CallError(
      "not_found",
      "that terminal is closed; none survives a restart",
      "not_started",
    );
  }

  const textOf = ({ command }: Terminal, raw: string): string =>
    command.redact(stripVTControlCharacters(raw).replaceAll("\r\n", "\n"));

  async function finish(object: string, command: Command, done: Promise<void>): Promise<void> {
    await done;
    const terminal = terminals.get(object)!;
    const stored = run.objects.get(object);
    if (stored) {
      run.objects.set(object, {
        ...stored,
        versions: [versionOf(run, textOf(terminal, terminal.output))],
      });
    }
    open.delete(object);
    terminal.exitCode = (await command.ended).exitCode;
  }

  run.listen((event) => {
    if (event.type !== "records") return;
    for (const [object, { owner, command: { child } }] of terminals) {
      if (hasExited(run.process(owner)) || !run.objects.has(object)) child.stop();
    }
  });

  return {
    syscalls: [
      defineKernelSyscall<
        { command: string; cols: number; rows: number },
        { id: string },
        Admitted,
        boolean | undefined
      >({
        ...about,
        name: "pty_open",
        description: "Start a command on a terminal. It needs the rights of run_command.",
        input: z.strictObject({ command: commandSchema, ...size }),
        plan: ({ command }, caller) => planLine(command, caller),
        resolve: ({ command }, operation) => resolveLine(context, command, operation),
        inspect: ({ command }, operation) => inspectLine(context, command, operation),
        async perform({ command, cols, rows }, operation) {
          const { caller } = operation;
          if (open.size >= TERMINALS) {
            throw new CallError(
              "budget_exhausted",
              `a run may have ${TERMINALS} terminals open`,
              "not_started",
            );
          }
          const screen = { output: "", unread: 0, heardAt: 0 };
          const started = await jobsIn(context).start(operation, {
            terminal: true,
            start(words, env) {
              const own = {
                ...pickEnv(context.env, DENO_VARIABLES),
                ...pickEnv((name) => Deno.env.get(name), [...DENO_VARIABLES, "PATH"]),
              };
              const child = startGroup(denoCommand(import.meta.resolve("./helper.ts"), ["-A"]), {
                cwd: "/",
                env: own,
              });
              const cwd = operation.target.sandbox === "layer" ? "/" : caller.cwd;
              child.stdin.write(`${JSON.stringify({ command: words, cwd, env, cols, rows })}\n`);
              Object.assign(screen, { output: "", unread: 0 });
              for (const stream of [child.stdout, child.stderr]) {
                stream.setEncoding("utf8").on("data", (chunk: string) => {
                  screen.output = (screen.output + chunk).slice(-KEPT_CHARS);
                  screen.unread = Math.min(KEPT_CHARS, screen.unread + chunk.length);
                  screen.heardAt = Date.now();
                });
              }
              return child;
            },
          });
          const object = operation.keep("");
          open.set(object, operation.id);
          terminals.set(
            object,
            Object.assign(screen, {
              job: started.id,
              command: started.command,
              done: finish(object, started.command, started.done).catch((error) => run.fail(error)),
              owner: caller.id,
              plan: planLine(command, caller),
            }),
          );
          return { id: object };
        },
        prepare: (_, { target }) => target.sandbox === "layer",
        async reconcile({ operation, note: layered }) {
          await labelWrites(run, operation);
          return { outcome: layered ? "not_started" : "unknown" };
        },
      }),
      defineKernelSyscall({
        ...about,
        name: "pty_write",
        description: "Type into a terminal, or give it a new size.",
        input: z.strictObject({
          id,
          text: z.string().max(100_000).default(""),
          size: z.strictObject(size).optional(),
        }),
        flow: "egress",
        plan: () => ({}),
        // Its rule was spent or approved when it opened. A denial since then still holds.
        resolve(args, operation) {
          const { needs = [], sinks } = held(args.id, operation).plan;
          return {
            sinks,
            needs: needs.map(needOf).map(({ resource, right }) =>
              ({ resource, right, mode: "screened" }) as const
            ),
          };
        },
        async perform({ id, text, size }, operation) {
          const terminal = held(id, operation);
          if (terminal.exitCode !== undefined) {
            throw new CallError("conflict", "its program has ended", "not_started");
          }
          const object = requireObject(run, operation.caller.id, id);
          if (!isWithin(operation.label, object.label)) {
            const label = join(object.label, operation.label);
            run.objects.set(object.id, { ...object, label });
            await terminal.command.raise(label);
          }
          for (const message of [size, { input: text }]) {
            if (message) terminal.command.child.stdin.write(`${JSON.stringify(message)}\n`);
          }
          return { written: text.length };
        },
      }),
      defineKernelSyscall({
        ...about,
        name: "pty_read",
        description:
          "Read what a terminal has shown since the last read, waiting for some or for the text `until`.",
        input: z.strictObject({
          id,
          until: z.string().optional(),
          timeoutMs: z.number().min(0).max(600_000).default(10_000),
        }),
        output: z.object({ output: z.string(), exitCode: z.number().optional() }),
        flow: "ingress",
        mutates: false,
        independent: false,
        plan: () => ({}),
        async perform({ id, until, timeoutMs }, operation) {
          const terminal = held(id, operation);
          operation.taint(requireObject(run, operation.caller.id, id).label);
          const fresh = (): string =>
            textOf(terminal, terminal.output.slice(terminal.output.length - terminal.unread));
          const enough = (): boolean =>
            until === undefined
              ? terminal.unread > 0 && Date.now() - terminal.heardAt > QUIET_MS
              : fresh().includes(until);
          for (
            const end = run.now() + timeoutMs;
            terminal.exitCode === undefined && !enough() && run.now() < end;
          ) {
            operation.signal.throwIfAborted();
            await run.changedOr(run.now() + QUIET_MS / 5, operation.signal);
          }
          const output = fresh();
          terminal.unread = 0;
          return { output, exitCode: terminal.exitCode };
        },
        render: ({ output, exitCode }) =>
          exitCode === undefined ? output : `${output}\n[exit code ${exitCode}]`,
      }),
      defineKernelSyscall({
        ...about,
        name: "pty_close",
        description:
          "End a terminal's program. Its changes are then admitted, and its Object holds all that it showed.",
        input: z.strictObject({ id }),
        flow: "ingress",
        replay: true,
        plan: () => ({}),
        async perform({ id }, operation) {
          const job = operation.once("job", () => held(id, operation).job);
          const terminal = terminals.values().find((one) => one.job === job);
          terminal?.command.child.stop();
          await terminal?.done;
          const { changed, refused, notes } = await jobsIn(context).admit(operation, job);
          return {
            closed: true,
            changed,
            refused,
            ...notes.length > 0 && { hint: notes.join("\n") },
          };
        },
      }),
    ],
    recover: {
      async tasks() {
        for (const object of run.objects.values().filter(({ id }) => open.has(id)).toArray()) {
          await labelWrites(run, open.get(object.id)!);
          open.delete(object.id);
        }
      },
    },
    async close() {
      for (const { command } of terminals.values()) command.child.stop();
      await Promise.all(terminals.values().map(({ done }) => done));
      if (terminals.size > 0) await run.state.commit();
    },
  };
};
