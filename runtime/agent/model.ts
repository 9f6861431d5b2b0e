import { CallError } from "../errors.ts";
import type { Sink } from "../flow/sink.ts";
import type { Rendered } from "../operation/syscall.ts";

export interface ToolCall {
  /** Unique in its transcript, once the kernel has stored it. */
  readonly id: string;
  readonly name: string;
  /** JSON, as the model wrote it. */
  readonly arguments: string;
  /** Why it must not run even if its arguments parse, as when the reply was cut off. */
  readonly broken?: string;
  /** The provider's own state for this call, sent back unchanged. */
  readonly extra?: unknown;
}

export interface AssistantMessage {
  readonly role: "assistant";
  readonly text: string;
  readonly calls: readonly ToolCall[];
  /** The provider's own state for this reply, such as its reasoning, sent back unchanged. */
  readonly extra?: unknown;
}

/** One entry of a context. Every call is followed at once by its result. Never changed in place. */
export type Message =
  | { readonly role: "system" | "user"; readonly text: string }
  | AssistantMessage
  | Rendered & { readonly role: "tool"; readonly call: string };

/** A Tool as a model sees it. */
export interface ToolSchema {
  readonly name: string;
  readonly description: string;
  readonly parameters: Readonly<Record<string, unknown>>;
}

export interface ModelRequest {
  readonly messages: readonly Message[];
  /** The same array for as long as the Tools stay the same. */
  readonly tools: readonly ToolSchema[];
  /** Set when the budget leaves less than the model's own maximum. */
  readonly maxOutputTokens?: number;
  readonly signal: AbortSignal;
  /** `restart` says that the text so far belonged to an attempt that failed. */
  onText(text: string, restart?: boolean): void;
  /** Once for each request sent: timing, status, ids and usage, with no content and no credential. */
  onAttempt(attempt: Readonly<Record<string, unknown>>): void;
  /** Something that the person should know, such as a wait for a rate limit. */
  onNotice(message: string): void;
}

export interface ModelReply extends Omit<AssistantMessage, "role"> {
  /** Whether the provider stopped at a limit before the model had finished. */
  readonly truncated?: boolean;
  readonly usage?: { readonly input: number; readonly output: number; readonly cached?: number };
}

export interface Model {
  /** `llm:PROFILE`, with the identity of its address and model. */
  readonly sink: Sink;
  readonly contextTokens: number;
  /** The most that one reply is expected to take. Reserved from the budget before each call. */
  readonly outputTokens: number;
  /** One logical call, with its retries inside. Throws a `CallError` with the provider's reason. */
  complete(request: ModelRequest): Promise<ModelReply>;
}

/** The provider refused a request for its size. The kernel shrinks the context and asks again. */
export class ContextOverflow extends CallError {
  constructor(message: string) {
    super("failed", message);
  }
}
