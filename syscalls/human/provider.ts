import { z } from "zod";
import { defineKernelSyscall, FROM_OWNER, HUMAN, LIMITS } from "../../runtime/mod.ts";
import type { ProviderFactory } from "../kit/context.ts";

const text = z.string().min(1).max(LIMITS.messageChars);

const askHuman = defineKernelSyscall({
  name: "ask_human",
  description: "Ask the user a question, and wait for the answer.",
  input: z.strictObject({ question: text }),
  output: z.object({ answer: z.string() }),
  replay: true,
  yields: FROM_OWNER,
  plan: () => ({ sinks: [HUMAN] }),
  perform: ({ question }, operation) => ({ answer: operation.ask(question) }),
  render: ({ answer }) => answer || "[The answer is empty.]",
});

const tellHuman = defineKernelSyscall({
  name: "tell_human",
  description: "Show the user a message, and go on without an answer.",
  input: z.strictObject({ message: text }),
  output: z.object({ told: z.boolean() }),
  skill: "time",
  flow: "egress",
  mutates: false,
  independent: false,
  plan: () => ({ sinks: [HUMAN] }),
  perform({ message }, { run, caller }) {
    run.emit({ type: "message", process: caller.id, text: message });
    return { told: true };
  },
  render: () => "Told.",
});

export const humanProvider: ProviderFactory = () => ({ syscalls: [askHuman, tellHuman] });
