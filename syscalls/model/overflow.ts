/** Whether a request was refused for its size. Every provider words that differently, and some not at all. */
import type { Failure } from "./failure.ts";

/** What is known of a request's size, in bytes. */
export interface Sizes {
  readonly request: number;
  /** The part that compaction can shrink: replies and results. */
  readonly history: number;
  /** The largest request that the endpoint has taken since libos started. */
  readonly accepted: number;
}

const PLAINLY =
  /context.{0,12}(length|window|size|limit)|(prompt|input|request|conversation)( is| was)? too (long|large)|too many (input |total text )?(tokens|bytes)|(input|prompt).{0,3}(length|token count)|max_?(model|seq)_?len|max_new_tokens/i;
const PERHAPS = /too (long|large|big)|reduce the length|maximum.{0,30}tokens|exceeds?/i;
const ANOTHER_MATTER =
  /tool|function|schema|image|unsupported|not (support|allowed|permitted|found|exist)|unknown|unrecognized|required|missing|api.?key|policy|safety|moderation|filter|\brole|signature|thinking|reasoning|temperature|credit|balance|quota|\bmodel.{0,40}(invalid|deprecated|decommissioned)|invalid model/i;
/** Less than this is not worth a compaction on suspicion. */
const LEAST_HISTORY_BYTES = 8 * 1024;
const UNPROVEN_HISTORY_BYTES = 96 * 1024;
/** No tokenizer makes fewer tokens of ordinary text. */
const MOST_BYTES_PER_TOKEN = 6;

export function isOverflow(failure: Failure, sizes: Sizes): boolean {
  const { kind, status, reason, code = "" } = failure;
  const words = `${code} ${reason}`;
  if (status === 429 || (status === undefined && kind === "busy")) {
    return outgrowsRate(reason, sizes);
  }
  if (status === 413) return true;
  if (kind !== "refused" && kind !== "transient") return false;
  if (namesSize(failure)) return true;
  if (!namesNoCause(failure)) return false;
  if (PERHAPS.test(words)) return true;
  // It took the same conversation while that was shorter, and finds fault with nothing else.
  const least = sizes.accepted > 0 ? LEAST_HISTORY_BYTES : UNPROVEN_HISTORY_BYTES;
  return sizes.request > sizes.accepted && sizes.history >= least;
}

/** Such a refusal may mention images, Tools or a field too, but is about none of them. */
export function namesSize({ reason, code = "" }: Failure): boolean {
  return PLAINLY.test(`${code} ${reason}`);
}

/** Whether the request was refused for something in its messages, without saying what. */
export function namesNoCause({ kind, status, reason, code = "", param }: Failure): boolean {
  const words = `${code} ${reason}`;
  return kind === "refused" && status !== 404 && !PLAINLY.test(words) &&
    !ANOTHER_MATTER.test(words) && /^(messages|input|prompt|$)/.test(param ?? "");
}

/** A request that is larger than a whole minute's allowance will not pass by waiting. */
function outgrowsRate(reason: string, { request, accepted }: Sizes): boolean {
  if (!/token|\bI?TPM\b/i.test(reason)) return false;
  const limit = numberAfter(/limit(?: of)?:? /, reason);
  const requested = numberAfter(/requested:? /, reason);
  if (limit && requested) return requested > limit;
  if (/request too large/i.test(reason)) return true;
  return limit >= 1000 && request > accepted && request / MOST_BYTES_PER_TOKEN > limit;
}

/** The size of the context, if a refusal gives it. */
export function contextIn({ contextTokens, reason }: Failure): number | undefined {
  const before =
    /(?:maximum context length (?:is|of)|context (?:size|length|window)(?: is| of)?(?: only)?|tokens allowed|should be \[1,|context limit: [\d +]+>|tokens >) \(?/;
  return contextTokens ?? (numberAfter(before, reason) || undefined);
}

/** The most that a reply may take, if a refusal is about that and gives it. */
export function outputLimitIn({ reason, param }: Failure, asked: number): number | undefined {
  if (!/max_?(completion_|output_?)?tokens/i.test(`${param} ${reason}`)) return undefined;
  if (/maximum context|context (limit|length|size)|input/i.test(reason)) return undefined;
  const lower = (reason.match(/(?<![\w.-])\d{3,}(?![\w-])/g) ?? []).map(Number)
    .filter((number) => number >= 512 && number < asked);
  return lower.length > 0 ? Math.max(...lower) : undefined;
}

function numberAfter(before: RegExp, text: string): number {
  const digits = new RegExp(`${before.source}(\\d{1,3}(?:,\\d{3})+|\\d+)`, "i").exec(text)?.[1];
  return Number(digits?.replaceAll(",", "") ?? 0);
}

/** Ollama's smallest context. */
const LEAST_CONTEXT_TOKENS = 2048;
const USUAL_BYTES_PER_TOKEN = 4;

/**
 * Watches for a server that cuts a request down to its context and says nothing. Given each
 * conversation's requests in turn, it returns the count of input tokens once that has stopped growing.
 */
export function truncationWatch(): (
  conversation: string,
  bytes: number,
  tokens: number,
) => number | undefined {
  const peaks = new Map<string, { bytes: number; tokens: number }>();
  return (conversation, bytes, tokens) => {
    const peak = peaks.get(conversation);
    if (!peak || tokens > peak.tokens || bytes < peak.bytes) {
      return void peaks.set(conversation, { bytes, tokens });
    }
    if (peak.tokens < LEAST_CONTEXT_TOKENS - 8 || bytes < peak.bytes + 256) return undefined;
    const isRound = (tokens + 8) % 1024 <= 8;
    const isFull = tokens === peak.tokens && (isRound || bytes > tokens * USUAL_BYTES_PER_TOKEN);
    // One that drops whole messages stays somewhat under its size.
    const isLagging = bytes > peak.bytes * 1.5 && bytes > peak.tokens * MOST_BYTES_PER_TOKEN;
    return isFull || isLagging ? peak.tokens : undefined;
  };
}
