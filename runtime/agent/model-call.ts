import { z } from "zod";
import { remaining } from "../authority/budget.ts";
import { digestOf } from "../digest.ts";
import { CallError } from "../errors.ts";
import { FROM_OWNER } from "../flow/label.ts";
import { LIMITS } from "../limits.ts";
import { defineSyscall, type Syscall } from "../operation/syscall.ts";
import { subjectOf } from "../process/subject.ts";
import type { Run } from "../run/run.ts";
import {
  type AssistantMessage,
  ContextOverflow,
  type Message,
  type Model,
  type ModelLimits,
  type ModelReply,
  type ToolSchema,
} from "./model.ts";
import { tokensOf } from "./window.ts";

export const MODEL_CALL = "model_call";
/** A reply needs about this much room to be worth asking for. */
const LEAST_OUTPUT_TOKENS = 16;
const input = z.object({});

/** One request to a model. Its content is not stored again: the manifest says what it was made of. */
export interface Prompt {
  readonly process: string;
  readonly model: Model;
  readonly limits: ModelLimits;
  readonly messages: readonly Message[];
  readonly tools: readonly ToolSchema[];
  readonly tokens: number;
  /** The context manifest. */
  readonly manifest: Readonly<Record<string, unknown>>;
  /** The call ids that the transcript has used. */
  readonly callIds: ReadonlySet<string>;
  /** Whether the Human may watch the reply arrive. */
  readonly watched: boolean;
  onOverflow(): void;
}

/** The syscall that sends this prompt: a model is a Sink behind the door like any other. */
export function modelCall(run: Run, prompt: Prompt): Syscall {
  const { process, model, messages, tools, tokens } = prompt;
  const room = remaining(subjectOf(run, process).accounts, "tokens") - tokens;
  const output = Math.max(LEAST_OUTPUT_TOKENS, Math.min(prompt.limits.outputTokens, room));
  return defineSyscall({
    name: MODEL_CALL,
    description: "Ask the model for its next turn.",
    input,
    mutates: false,
    // A reply is made from the context, whose label the process has already.
    yields: FROM_OWNER,
    plan: () => ({ sinks: [model.sink], envelope: { llmCalls: 1, tokens: tokens + output } }),
    inspect: () =>
      Promise.resolve({
        version: digestOf(prompt.manifest),
        preview: () => ({ format: "text", text: previewOf(messages) }),
      }),
    prepare: (_, operation) => void operation.note("context", prompt.manifest),
    async perform(_, operation): Promise<Omit<AssistantMessage, "role">> {
      operation.charge({ tokens: 0 });
      const reply = await model.complete({
        messages,
        tools,
        maxOutputTokens: output < prompt.limits.outputTokens ? output : undefined,
        cacheKey: `${run.id}:${process}`,
        signal: operation.signal,
        onReasoning: () => {},
        onText: (text, restart) => {
          if (prompt.watched) run.emit({ type: "text", process, text, restart });
        },
        onAttempt: (attempt) => operation.note("attempt", attempt),
        onNotice: (message) => run.emit({ type: "notice", message }),
      }).catch((error) => {
        if (error instanceof ContextOverflow) prompt.onOverflow();
        throw error;
      });
      const { text, usage, extra } = reply;
      operation.charge({ tokens: usage ? usage.input + usage.output : tokens + tokensOf(reply) });
      if (reply.finish === "cut") {
        run.emit({ type: "notice", message: "The model's reply was cut off." });
      }
      if (reply.calls.length > LIMITS.callsPerReply) {
        throw new CallError("failed", `a reply may make ${LIMITS.callsPerReply} calls at most`);
      }
      return { text, calls: withUniqueIds(run, reply, prompt.callIds), extra };
    },
  });
}

/** Some providers send no ids, or one id every turn. Nine letters and digits suit the strictest. */
function withUniqueIds(
  run: Run,
  reply: ModelReply,
  used: ReadonlySet<string>,
): ModelReply["calls"] {
  const taken = new Set<string>();
  return reply.calls.map((call) => {
    let { id } = call;
    while (id === "" || used.has(id) || taken.has(id)) id = `c${run.platform.randomHex(4)}`;
    taken.add(id);
    return { ...call, id };
  });
}

function previewOf(messages: readonly Message[]): string {
  const start = messages.findLastIndex((message) => message.role === "assistant") + 1;
  const fresh = messages.slice(start).map(({ role, text }) => `${role}: ${text}`).join("\n\n");
  return `The model is sent its whole context, ${messages.length} messages. New in it:\n\n${fresh}`;
}
