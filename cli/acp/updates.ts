/** A run's events, and a stored conversation, as the updates that an editor shows. */
import type { ToolCall, ToolCallContent, ToolCallUpdate } from "@agentclientprotocol/sdk";
import type { TranscriptMessage } from "../../host/transcript.ts";
import {
  clearance,
  HUMAN,
  MODEL_CALL,
  type PendingRequest,
  type Rendered,
  ROOT,
  type Run,
  type RunEvent,
} from "../../runtime/mod.ts";
import { oneLine } from "../terminal/print.ts";
import { describeCall, diffContent, outputContent, textContent } from "./content.ts";
import type { Editor } from "./editor.ts";

/** Each update repeats a command's output, so only its end is sent, and not too often. */
const OUTPUT_CHARS = 8000;
const OUTPUT_MS = 150;

type CallEvent = Extract<RunEvent, { type: "call" | "refusal" | "result" }>;

/** A call that the editor shows, until it has ended. */
interface Card {
  readonly toolCallId: string;
  output: string;
  /** What it has changed, or until then what it was approved to change. */
  diffs: ToolCallContent[];
  hasChanged: boolean;
  timer?: ReturnType<typeof setTimeout>;
}

/** Shows a run for as long as it is held. */
export class Updates {
  readonly #editor: Editor;
  readonly #run: Run;
  readonly #cards = new Map<string, Card>();
  /** Of each nested operation under way, the one that made it. */
  readonly #parents = new Map<string, string>();
  #said = "";
  /** Whether the reply that is under way has shown any text. */
  #isReplying = false;

  constructor(editor: Editor, run: Run) {
    this.#editor = editor;
    this.#run = run;
  }

  take(event: RunEvent): void {
    const editor = this.#editor;
    switch (event.type) {
      case "text":
        if (event.process !== ROOT) return;
        if (event.restart && this.#isReplying) editor.tell("That reply broke off.");
        this.#isReplying = event.text !== "" || (this.#isReplying && !event.restart);
        this.#said += event.text;
        return event.text ? editor.say(event.text) : undefined;
      case "reasoning":
        if (event.process !== ROOT) return;
        return editor.send({
          sessionUpdate: "agent_thought_chunk",
          content: { type: "text", text: event.text },
        });
      case "usage":
        return event.process === ROOT ? this.#usage(event.context, event.limit) : undefined;
      case "message":
        return editor.say(`\n\n${event.text}\n\n`);
      case "notice":
        return editor.warn(event.message);
      case "call":
      case "refusal":
        return this.#begin(event);
      case "output":
        return this.#output(event.operation, event.text);
      case "changed":
        return this.#changed(event.operation, event.diff);
      case "result":
        if (event.process === ROOT && event.tool === MODEL_CALL) this.#isReplying = false;
        return this.#result(event);
    }
  }

  /** Shows the call that waits for a person, and returns it with all that they need to decide. */
  waiting({ operation, tool, resource, reason, preview, kind }: PendingRequest): ToolCallUpdate {
    const { workspace } = this.#run;
    const args = preview.format === "command" ? { command: preview.text } : undefined;
    const described = describeCall(tool, args, resource, workspace);
    const title = kind === "release" ? oneLine(`Release data to ${resource}`) : described.title;
    const isDiff = preview.format === "diff";
    const shown = isDiff ? diffContent(preview.text, workspace) : [textContent(preview.text)];
    const content = [...shown, textContent(reason)];
    const paths = new Set(shown.flatMap((part) => part.type === "diff" ? part.path : []));
    const locations = [...paths].map((path) => ({ path }));
    const call = { ...described, title, status: "pending", content, locations } as const;
    this.#show(operation, call).diffs = isDiff ? shown : [];
    return { toolCallId: operation, ...call };
  }

  /** Says the answer if it was not streamed. Calls that are still open were stopped, or stay parked. */
  end(output: string | null, isParked: boolean): void {
    if (output && !this.#said.includes(output.trim())) this.#editor.say(output);
    this.#said = "";
    for (const card of isParked ? [] : this.#cards.values()) {
      clearTimeout(card.timer);
      this.#cards.delete(card.toolCallId);
      const content = [outputContent(`${card.output}\n[Stopped.]`.trimStart())];
      this.#update(card, { status: "failed", content });
    }
  }

  #usage(used: number, size: number): void {
    const amount = this.#run.summarize().usage.cost;
    const cost = amount === null ? undefined : { amount, currency: "USD" };
    this.#editor.send({ sessionUpdate: "usage_update", used: Math.round(used), size, cost });
  }

  #begin(event: CallEvent): void {
    const { operation, tool, resource, origin, parent, process } = event;
    if (parent) this.#parents.set(operation, parent);
    if (origin !== "model" && !this.#cards.has(operation)) return;
    const args = event.type === "call" && this.#mayShow(process) ? event.args : undefined;
    const described = describeCall(tool, args, resource, this.#run.workspace);
    const title = process === ROOT ? described.title : `${process}: ${described.title}`;
    this.#show(operation, { ...described, title, status: "in_progress" });
  }

  #show(toolCallId: string, call: Omit<ToolCall, "toolCallId">): Card {
    const known = this.#cards.get(toolCallId);
    const card = known ?? { toolCallId, output: "", diffs: [], hasChanged: false };
    this.#cards.set(toolCallId, card);
    if (known) this.#update(card, call);
    else this.#editor.send({ sessionUpdate: "tool_call", toolCallId, ...call });
    return card;
  }

  #output(operation: string, text: string): void {
    const card = this.#cardOf(operation);
    if (!card) return;
    card.output = (card.output + text).slice(-OUTPUT_CHARS).toWellFormed();
    card.timer ??= setTimeout(() => {
      card.timer = undefined;
      this.#update(card, { content: [outputContent(card.output)] });
    }, OUTPUT_MS);
  }

  #changed(operation: string, diff: string): void {
    const card = this.#cardOf(operation);
    if (!card) return;
    card.diffs = [...card.hasChanged ? card.diffs : [], ...diffContent(diff, this.#run.workspace)];
    card.hasChanged = true;
  }

  #result({ operation, origin, process, reply }: Extract<CallEvent, { type: "result" }>): void {
    const card = this.#cards.get(operation);
    this.#parents.delete(operation);
    if (!card) return;
    this.#cards.delete(operation);
    clearTimeout(card.timer);
    const rendered = reply.ok && origin === "model" ? reply.result as Rendered : undefined;
    const text = reply.ok ? rendered?.text : `${reply.error.code}: ${reply.error.message}`;
    const said = text && this.#mayShow(process) ? [outputContent(text)] : [];
    this.#update(card, {
      status: reply.ok && !rendered?.failed ? "completed" : "failed",
      content: [...reply.ok || card.hasChanged ? card.diffs : [], ...said],
    });
  }

  /** The card of an operation, or else of the nearest one that it is nested in. */
  #cardOf(operation: string | undefined): Card | undefined {
    if (operation === undefined) return undefined;
    return this.#cards.get(operation) ?? this.#cardOf(this.#parents.get(operation));
  }

  #update({ toolCallId }: Card, change: Omit<ToolCallUpdate, "toolCallId">): void {
    this.#editor.send({ sessionUpdate: "tool_call_update", toolCallId, ...change });
  }

  /** The Human is a Sink too, and the config may clear it for less than the model. */
  #mayShow(process: string): boolean {
    const run = this.#run;
    const { label } = run.process(process);
    return clearance(run.sinks, HUMAN, label, run.workspace).verdict === "clear";
  }
}

/** Sends a stored conversation, as `session/load` must. */
export function replay(
  editor: Editor,
  messages: readonly TranscriptMessage[],
  workspace: string,
): void {
  for (const [at, message] of messages.entries()) {
    const { role, hidden, reasoning, calls = [], index } = message;
    const text = hidden ? `[This message is ${hidden}.]` : message.text ?? "";
    if (role === "user") {
      const messageId = `message-${index}`;
      editor.send({
        sessionUpdate: "user_message_chunk",
        messageId,
        content: { type: "text", text },
      });
    }
    if (role !== "assistant") continue;
    if (reasoning) {
      editor.send({
        sessionUpdate: "agent_thought_chunk",
        content: { type: "text", text: reasoning },
      });
    }
    if (text) editor.say(text);
    for (const [nth, call] of calls.entries()) {
      const next = messages.at(at + 1 + nth);
      const result = next?.call === call.id ? next : undefined;
      const args = parsedOrNothing(call.arguments);
      editor.send({
        sessionUpdate: "tool_call",
        toolCallId: result?.operation ?? `${index}-${nth}`,
        ...describeCall(call.name, args, undefined, workspace),
        status: result?.operation && !result.failed ? "completed" : "failed",
        content: [outputContent(result?.text ?? "[It has no result.]")],
      });
    }
  }
}

function parsedOrNothing(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}
