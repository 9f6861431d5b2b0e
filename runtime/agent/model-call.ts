import { z } from "zod";
import { digestOf } from "../digest.ts";
import { CallError } from "../errors.ts";
import { FROM_OWNER } from "../flow/label.ts";
import { LIMITS } from "../limits.ts";
import { mayShowOwner } from "../operation/deliver.ts";
import { invoke } from "../operation/door.ts";
import { consume } from "../operation/settle.ts";
import { defineSyscall, type Operation, type Reply, type Syscall } from "../operation/syscall.ts";
import type { Run } from "../run/run.ts";
import { hasExited } from "../state/process.ts";
import { type Demand, type Meter, meterModelCall, waitForBudget } from "./meter.ts";
import {
  ContextOverflow,
  type Message,
  type Model,
  type ModelReply,
  type ToolSchema,
} from "./model.ts";
import { tokensOf } from "./window.ts";

export const MODEL_CALL = "model_call";
const input = z.object({});

/** One request to a model. Its content is not stored again: the manifest says what it was made of. */
export interface Prompt {
  readonly process: string;
  readonly model: Model;
  readonly messages: readonly Message[];
  readonly tools: readonly ToolSchema[];
  readonly demand: Demand;
  /** The context manifest. */
  readonly manifest: Readonly<Record<string, unknown>>;
  /** The call ids that the transcript has used. */
  readonly callIds: ReadonlySet<string>;
  /** Whether it asks for a summary, which makes no calls and which nobody watches arrive. */
  readonly summary?: boolean;
}

/** A reply as it is stored. */
export type StoredReply = Omit<ModelReply, "usage"> & { readonly inputTokens?: number };

export interface Asked {
  readonly reply: Reply<StoredReply>;
  /** The operation, and the payload of its reply. */
  readonly operation: string;
  readonly payload: string;
  /** Set if the provider refused the request for its size. */
  readonly overflow?: ContextOverflow;
}

/**
 * Sends a prompt through the door: a model is a Sink like any other. Returns nothing if the process
 * or its conversation went away meanwhile.
 */
export async function askModel(run: Run, slot: string, prompt: Prompt): Promise<Asked | undefined> {
  const { process } = prompt;
  const { log } = run.contexts.get(process)!;
  const meter = await meterModelCall(run, process, prompt.model, prompt.demand);
  const earlier = run.operations.get(slot);
  if (meter.crowded && earlier?.phase !== "settled") waitForBudget(run);
  // The label of a call that waits for a release must not fall behind its context.
  const { label, sources } = run.process(process);
  if (earlier?.phase === "open") run.operations.set(slot, { ...earlier, label, sources });
  let overflow: ContextOverflow | undefined;
  const tool = contractOf(run, prompt, meter, (error) => overflow = error);
  const call = { slot, process, origin: "runtime", inLoop: true, tool, args: {} } as const;
  const reply = await invoke(run, call) as Reply<StoredReply>;
  const row = run.operations.get(slot);
  consume(run, slot);
  if (row?.phase !== "settled" || hasExited(run.process(process))) return undefined;
  if (run.contexts.get(process)!.log !== log) return undefined;
  // Another process may have reserved the rest between the meter's look and the door's.
  const outrun = !reply.ok && reply.error.code === "budget_exhausted" &&
    run.flights.values().some(({ syscall }) => syscall?.name === MODEL_CALL);
  if (outrun) waitForBudget(run);
  return { reply, operation: row.id, payload: row.reply, overflow };
}

function contractOf(
  run: Run,
  prompt: Prompt,
  meter: Meter,
  onOverflow: (error: ContextOverflow) => void,
): Syscall {
  const { process, model, messages, tools, demand, summary } = prompt;
  const watched = !summary && mayShowOwner(run, run.process(process).label);
  const send = (operation: Operation, limit?: number): Promise<ModelReply> =>
    model.complete({
      messages,
      tools,
      toolChoice: summary ? "none" : undefined,
      maxOutputTokens: summary ? limit ?? demand.outputTokens : limit,
      cacheKey: `${run.id}:${process}`,
      signal: operation.signal,
      onText: (text, restart) => watched && run.emit({ type: "text", process, text, restart }),
      onReasoning: (text) => watched && run.emit({ type: "reasoning", process, text }),
      onAttempt: (attempt) => operation.note("attempt", attempt),
      onNotice: (message) => run.emit({ type: "notice", message }),
    });
  return defineSyscall({
    name: MODEL_CALL,
    description: "Ask the model for its next turn.",
    input,
    mutates: false,
    // A reply is made from the context, whose label the process has already.
    yields: FROM_OWNER,
    plan: () => meter.plan,
    inspect: () => ({
      version: digestOf(prompt.manifest),
      preview: () => ({ format: "text", text: previewOf(messages) }),
    }),
    prepare: (_, operation) => void operation.note("context", prompt.manifest),
    async perform(_, operation): Promise<StoredReply> {
      const { reply } = await meter.spend(operation, async (limit) => {
        const reply = await send(operation, limit).catch((error) => {
          if (error instanceof ContextOverflow) onOverflow(error);
          throw error;
        });
        const mayHaveUsedAll = limit !== undefined && (reply.finish ?? "finished") !== "finished";
        const guess = { input: demand.likelyInputTokens!, output: tokensOf(reply) };
        return { reply, usage: reply.usage ?? (mayHaveUsedAll ? undefined : guess) };
      });
      if (reply.calls.length > LIMITS.callsPerReply) {
        throw new CallError("failed", `a reply may make ${LIMITS.callsPerReply} calls at most`);
      }
      return {
        text: reply.text,
        calls: withUniqueIds(run, reply, prompt.callIds),
        extra: reply.extra,
        reasoning: reply.reasoning?.slice(0, LIMITS.reasoningChars).toWellFormed() || undefined,
        finish: reply.finish === "finished" ? undefined : reply.finish,
        reason: reply.reason,
        inputTokens: reply.usage?.input,
      };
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
