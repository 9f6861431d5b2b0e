/** A process's say over itself and its descendants. */
import { z } from "zod";
import {
  abandonCalls,
  CallError,
  exitProcess,
  failure,
  hasExited,
  isWithin,
  join,
  subtree,
  type Syscall,
  UNTRUSTED,
} from "../../runtime/mod.ts";
import { guarded, type Located, locateFile, pathSchema, planFile } from "../files/locate.ts";
import { defineStateSyscall, requireOutermost } from "../kit/state-syscall.ts";
import type { ProviderContext } from "../kit/context.ts";
import { descendant } from "./children.ts";

const about = {
  skill: "processes",
  shownFor: { resource: "evolve:processes", right: "use" },
} as const;

export function controlCalls(context: ProviderContext): Syscall[] {
  return [
    defineStateSyscall({
      ...about,
      name: "list_processes",
      description: "List yourself and your descendants.",
      input: z.strictObject({}),
      perform: (_, { run, caller, label }) =>
        subtree(run, caller.id).map(({ id, parent, state, label: seen }) => ({
          process: id,
          parent,
          status: state.status,
          // What one that has seen more has spent could say something of what it saw.
          spent: isWithin(seen, join(label, UNTRUSTED)) ? run.accounts.get(id)!.spent : undefined,
        })),
    }),
    defineStateSyscall({
      ...about,
      name: "signal_process",
      description: "Pause, resume or terminate a descendant, along with its own.",
      input: z.strictObject({
        process: z.string(),
        signal: z.enum(["pause", "resume", "terminate"]),
      }),
      perform: ({ process, signal }, operation) =>
        operation.once("signal", () => {
          const { run, caller } = operation;
          const target = descendant(operation, process);
          if (hasExited(target)) throw new CallError("conflict", `${process} has ended`);
          if (signal === "terminate") {
            exitProcess(run, process, failure("failed", `${caller.id} terminated it`));
          } else {
            const status = signal === "pause" ? "paused" : "runnable";
            run.processes.set(process, { ...target, state: { status } });
          }
          if (signal === "resume") {
            for (const { id } of subtree(run, process)) {
              run.wake(id);
            }
          }
          operation.note("signal", { process, signal });
          return { process, status: run.process(process).state.status };
        }),
    }),
    defineStateSyscall({
      ...about,
      name: "exit_process",
      description: "End now, with an answer. Your descendants end too.",
      input: z.strictObject({ answer: z.string(), failed: z.boolean().optional() }),
      perform({ answer, failed }, operation) {
        requireOutermost(operation);
        abandonCalls(operation.run, operation.caller.id);
        exitProcess(
          operation.run,
          operation.caller.id,
          failed ? failure("failed", answer) : { ok: true, result: answer },
        );
        return "Ended.";
      },
    }),
    defineStateSyscall<{ path: string }, { cwd: string }, Located>({
      ...about,
      name: "change_directory",
      description: "Set the folder that your paths and commands start from.",
      input: z.strictObject({ path: pathSchema(context) }),
      plan: ({ path }, caller) => ({ needs: planFile(caller, path, ["read"]).needs }),
      replay: false,
      mutates: false,
      independent: false,
      resolve: ({ path }, { caller }) => ({
        ...locateFile(context, caller, path, ["read"]),
        sinks: [],
      }),
      perform(_, { run, caller, target }) {
        if (!guarded(target.shown, () => Deno.statSync(target.real).isDirectory)) {
          throw new CallError("failed", `${target.shown} is not a folder`);
        }
        run.processes.set(caller.id, { ...run.process(caller.id), cwd: target.real });
        return { cwd: target.shown };
      },
    }),
  ];
}
