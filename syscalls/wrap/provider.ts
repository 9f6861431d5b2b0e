/** `libos wrap`: another agent as one long command. Only the run that is for it has this call. */
import { z } from "zod";
import {
  CallError,
  defineKernelSyscall,
  joinWords,
  LOCAL,
  type Syscall,
} from "../../runtime/mod.ts";
import type { ProviderContext, ProviderFactory } from "../kit/context.ts";
import type { Admitted } from "../shell/admit.ts";
import { planLine } from "../shell/plan.ts";
import { type CommandResult, commandResult } from "../shell/result.ts";
import { watchers, WRAP, wrappedOf } from "./state.ts";

const input = z.strictObject({ words: z.array(z.string()).min(1) });

export const wrapProvider: ProviderFactory = (context) => {
  const { program } = context.run.root;
  return program.type === "call" && program.tool === WRAP ? { syscalls: [wrap(context)] } : {};
};

function wrap(context: ProviderContext): Syscall {
  const { run } = context;
  return defineKernelSyscall<z.infer<typeof input>, CommandResult, Admitted | undefined>({
    name: WRAP,
    description: "Run a program in the sandbox, and then admit what it changed.",
    input,
    output: commandResult,
    yields: LOCAL,
    abortable: true,
    // It was named by the user, so only a rule that restricts it counts.
    plan: ({ words }, caller) => planLine(joinWords([words[0]]), caller),
    async inspect({ words }, operation) {
      if (wrappedOf(run)) return {};
      if (!watchers.has(run)) {
        throw new CallError("denied", "the program has not run, and only libos wrap starts it");
      }
      const { inspectLine } = await import("../shell/admit.ts");
      const inspection = await inspectLine(context, joinWords([words[0]]), operation);
      if (inspection.target!.sandbox === "layer") return inspection;
      throw new CallError("failed", "a program can be wrapped only in the Linux sandbox");
    },
    perform: async ({ words }, operation) =>
      await (await import("./perform.ts")).performWrap(context, words, operation),
    // The real files are untouched. The next entry finds the layer, and starts nothing.
    reconcile: () => Promise.resolve({ outcome: "not_started" }),
    render({ changed = [], refused = [], hint }) {
      const landed = changed.length > 0 ? `Changed: ${changed.join(", ")}` : "Nothing landed.";
      return { text: [landed, hint].filter(Boolean).join("\n"), failed: refused.length > 0 };
    },
  });
}
