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
  /** What the provider showed of its reasoning, for the operator. It is never sent back. */
  readonly reasoning?: string;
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
  /** `none` lists the Tools, so that the prefix stays, but allows no call. */
  readonly toolChoice?: "none";
  /** Set whenever a budget binds. The reply, reasoning included, must not take more. */
  readonly maxOutputTokens?: number;
  /** The same for all requests of one conversation, for providers that route their cache by a key. */
  readonly cacheKey: string;
  readonly signal: AbortSignal;
  /** `restart` says that the text so far belonged to an attempt that failed. */
  onText(text: string, restart?: boolean): void;
  onReasoning(text: string): void;
  /** Once for each request sent: timing, status, ids and usage, with no content and no credential. */
  onAttempt(attempt: Readonly<Record<string, unknown>>): void;
  /** Something that the person should know, such as a wait for a rate limit. */
  onNotice(message: string): void;
}

/**
 * How a reply ended: whole, `cut` at an output limit, `filtered` or refused by the provider, with a
 * call too `malformed` to pass on, or `interrupted` by the provider after it had begun to bill.
 */
export type Finish = "finished" | "cut" | "filtered" | "malformed" | "interrupted";

/** In tokens. */
export interface Usage {
  /** All of the input, whether or not it was read from the cache or written to it. */
  readonly input: number;
  /** Reasoning included. */
  readonly output: number;
  readonly cached?: number;
  readonly cacheWritten?: number;
}

/** In US dollars a million tokens. A cache price that is absent is that of `input`. */
export interface Price {
  readonly input: number;
  readonly output: number;
  readonly cacheRead?: number;
  readonly cacheWrite?: number;
}

export interface ModelReply extends Omit<AssistantMessage, "role"> {
  /** @default {"finished"} */
  readonly finish?: Finish;
  /** The provider's own words for an end that is not `finished`. */
  readonly reason?: string;
  readonly usage?: Usage;
}

export interface ModelLimits {
  readonly contextTokens: number;
  /** The most that one reply may take. Reserved from the budget before each call. */
  readonly outputTokens: number;
}

export interface Model {
  /** `llm:PROFILE`, with the identity of its address and model. */
  readonly sink: Sink;
  /** What `model` rules call it. */
  readonly profile: string;
  /** What its provider calls it. */
  readonly name: string;
  /** What is known now, with no request. `complete` may learn better, so this is asked at each step. */
  limits(): ModelLimits | Promise<ModelLimits>;
  /** The price of a request with this much input, if one is known. It makes no request either. */
  price(inputTokens: number): Price | undefined | Promise<Price | undefined>;
  /**
   * One logical call. Attempts that cost nothing are retried inside, and one that may have been billed
   * comes back as a reply. Throws a `CallError` with the provider's reason.
   */
  complete(request: ModelRequest): Promise<ModelReply>;
}

/** The provider refused a request for its size. The kernel shrinks the context and asks again. */
export class ContextOverflow extends CallError {
  /** Whether only its size says so. What is cut for it is then put back unless a smaller request passes. */
  readonly suspected: boolean;

  constructor(message: string, { suspected = false } = {}) {
    super("failed", message);
    this.suspected = suspected;
  }
}

/** What a reply cost, in US dollars. */
export function costOf(
  price: Price,
  { input, output, cached = 0, cacheWritten = 0 }: Usage,
): number {
  const fresh = Math.max(0, input - cached - cacheWritten);
  return (fresh * price.input + cached * (price.cacheRead ?? price.input) +
    cacheWritten * (price.cacheWrite ?? price.input) + output * price.output) / 1e6;
}
