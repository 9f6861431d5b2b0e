import { z } from "zod";
import { FROM_OWNER } from "../runtime/flow/label.ts";
import { HUMAN } from "../runtime/flow/sink.ts";
import { LIMITS } from "../runtime/limits.ts";
import { defineSyscall } from "../runtime/operation/syscall.ts";
import type { ProviderFactory } from "./setup.ts";

const text = z.string().min(1).max(LIMITS.messageChars);

const askHuman = defineSyscall({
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

const tellHuman = defineSyscall({
  name: "tell_human",
  description: "Show the user a message, and go on without an answer.",
  input: z.strictObject({ message: text }),
  output: z.object({ told: z.boolean() }),
  ...{ skill: "time", flow: "egress", mutates: false, independent: false },
  plan: () => ({ sinks: [HUMAN] }),
  perform({ message }, { run, caller }) {
    run.emit({ type: "message", process: caller.id, text: message });
    return { told: true };
  },
  render: () => "Told.",
});

export const humanProvider: ProviderFactory = () => ({ syscalls: [askHuman, tellHuman] });
