/** Whether a request was refused for its size. Every provider words that differently, and some not at all. */
import type { Failure } from "./failure.ts";

/** What is known of a request's size, in bytes. */
export interface Sizes {
  readonly request: number;
  /** The part that compaction can shrink: replies and results. */
  readonly history: number;
  /** The largest request that the endpoint has taken since libos started. */
  readonly accepted: number;
  /** How many bytes of that request it counted as a token, if it said. */
  readonly bytesPerToken?: number;
}

const PLAINLY =
  /context.{0,12}(length|window|size|limit|overflow)|(prompt|input|request|conversation)( is| was)? too (long|large)|too many (input |total text )?(tokens|bytes)|(input|prompt).{0,3}(length|token count)|max_?(model|seq)_?len|max_new_tokens/i;
const PERHAPS = /too (long|large|big)|reduce the length|maximum.{0,30}tokens|exceeds?/i;
const ANOTHER_MATTER =
  /tool|function|schema|image|unsupported|not (support|allowed|permitted|found|exist)|unknown|unrecognized|required|missing|api.?key|policy|safety|moderation|filter|\brole|signature|thinking|reasoning|temperature|credit|balance|quota|\bmodel.{0,40}(invalid|deprecated|decommissioned)|invalid model/i;
const NUMBER = /\d{1,3}(?:,\d{3})+|\d+/;
const ABOUT_TOKENS = /token|\bI?TPM\b/i;
/** Less than this is not worth a compaction on suspicion. */
const LEAST_HISTORY_BYTES = 8 * 1024;
const USUAL_BYTES_PER_TOKEN = 4;
/** No tokenizer makes fewer tokens of ordinary text. */
const MOST_BYTES_PER_TOKEN = 6;

/** `suspected` rests on the request's size alone, so the refusal may be about something else. */
export function overflowIn(failure: Failure, sizes: Sizes): "certain" | "suspected" | undefined {
  const { kind, status, reason } = failure;
  if (isRateLimit(failure)) return outgrowsRate(reason, sizes) ? "certain" : undefined;
  if (status === 413) return "certain";
  if (kind !== "refused" && kind !== "transient") return undefined;
  if (namesSize(failure)) return "certain";
  if (namesNoCause(failure) && PERHAPS.test(reason)) return "suspected";
  const unexplained = namesNoCause(failure) || countsTokens(reason, sizes);
  return unexplained && hasGrown(sizes) ? "suspected" : undefined;
}

/** Whether a limit on tokens that waiting did not lift may be one that this request can never meet. */
export function mayOutgrowRate(failure: Failure, sizes: Sizes): boolean {
  return isRateLimit(failure) && ABOUT_TOKENS.test(failure.reason) &&
    !/\b(day|daily|TPD|month)/i.test(failure.reason) && hasGrown(sizes);
}

function isRateLimit({ kind, status }: Failure): boolean {
  return status === 429 || (status === undefined && kind === "busy");
}

/** The endpoint has taken no request this large, and compaction would make it smaller. */
function hasGrown({ request, accepted, history }: Sizes): boolean {
  return request > accepted && history >= LEAST_HISTORY_BYTES;
}

/** Whether the reason gives a count of tokens that could be this request's own. */
function countsTokens(reason: string, { request }: Sizes): boolean {
  return /token/i.test(reason) && !/credit|afford/i.test(reason) &&
    (reason.match(new RegExp(NUMBER, "g")) ?? []).map(numberOf)
      .some((tokens) => tokens > request / MOST_BYTES_PER_TOKEN && tokens < request);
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
function outgrowsRate(reason: string, sizes: Sizes): boolean {
  if (!ABOUT_TOKENS.test(reason)) return false;
  const perMinute = new RegExp(`(${NUMBER.source}) (input )?(tokens (per|a|/) ?min|I?TPM)`, "i");
  const limit = numberAfter(/limit(?: of)?:? /, reason) || numberOf(perMinute.exec(reason)?.[1]);
  const requested = numberAfter(/requested:? /, reason);
  if (limit && requested) return requested > limit;
  if (/request too large/i.test(reason)) return true;
  const { request, accepted, bytesPerToken = MOST_BYTES_PER_TOKEN } = sizes;
  const tokens = request / Math.min(MOST_BYTES_PER_TOKEN, bytesPerToken);
  return limit >= 1000 && request > accepted && tokens > limit;
}

/** The words that come before the size of the context, as one provider or another has them. */
const BEFORE_CONTEXT = [
  /maximum (?:context|prompt|model) length (?:is|of) /,
  /context (?:size|length|window)(?: is| of)?(?: only)? \(?/,
  /tokens allowed \(?/,
  /should be \[1, ?/,
  /context limit: [\d +]+> /,
  /tokens > /,
  /max_new_tokens.? must (?:be <=|not exceed) /,
  /token count of \d+ exceeds the limit of /,
  /too large for model with /,
  /model token limit: /,
];

/** The size of the context, if a refusal gives it. */
export function contextIn({ contextTokens, reason }: Failure): number | undefined {
  return contextTokens ?? BEFORE_CONTEXT.map((words) => numberAfter(words, reason)).find(Boolean);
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
  return numberOf(new RegExp(`${before.source}(${NUMBER.source})`, "i").exec(text)?.[1]);
}

function numberOf(digits = ""): number {
  return Number(digits.replaceAll(",", ""));
}

/** Ollama's smallest context. */
const LEAST_CONTEXT_TOKENS = 2048;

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
