/** What went wrong with one request to a model, and whether another could go better. */
import { messageOf } from "../../runtime/errors.ts";
import { BadReply } from "./adapter.ts";

/**
 * `refused` is about the request, which may yet be mended or be too large. `busy` and `loading` pass
 * with time, and `malformed` is a call of the model's that the provider could not parse.
 */
export type FailureKind =
  | "transient"
  | "busy"
  | "loading"
  | "unreachable"
  | "malformed"
  | "refused"
  | "final";

export interface Failure {
  readonly kind: FailureKind;
  readonly status?: number;
  /** In the provider's own words, where it gave any. */
  readonly reason: string;
  /** The error's code and type. */
  readonly code?: string;
  /** The field of the request that it is about. */
  readonly param?: string;
  /** The size of the context, where the error has a field for it. */
  readonly contextTokens?: number;
  /** How long the provider said to wait. */
  readonly waitMs?: number;
}

/** An answer whose status is not success. */
export class Refusal extends Error {
  readonly response: Response;
  /** What it said: the `error` of its JSON, all of that, or its text. */
  readonly body: unknown;

  constructor(response: Response, text: string) {
    super(`It answered ${response.status}.`);
    this.response = response;
    try {
      const [json] = [JSON.parse(text)].flat();
      this.body = json.error ?? json;
    } catch {
      this.body = wordsIn(text.trim()) || response.statusText || "it gave no reason";
    }
  }
}

/** A web page where a reply should be: the address is a site's, or a network wants a login. */
export class WebPage extends Error {
  constructor(html: string) {
    super(`it sent a web page: ${wordsIn(html)}`);
  }
}

export const WEB_PAGE = /^\s*<(!doctype|html)/i;
const REASON_CHARS = 1500;
const PAGE_CHARS = 20_000;
const PAGE_WORDS_CHARS = 200;
const MALFORMED =
  /tool_use_failed|output_parse_failed|malformed_function_call|(error parsing|failed to parse) tool.?call/i;
export const OUT_OF_CREDIT = /insufficient_quota|billing|spend_limit|usage_limit/i;
const UNIT_MS: Record<string, number> = { ms: 1, s: 1000, m: 60_000, h: 3_600_000 };

/** A gateway answers with a whole page, of which the first words are enough. */
function wordsIn(text: string): string {
  if (!WEB_PAGE.test(text)) return text;
  return text.slice(0, PAGE_CHARS).replace(/<(style|script)[^]*?(<\/\1>|$)|<[^<>]*>/gi, " ")
    .replace(/\s+/g, " ").trim().slice(0, PAGE_WORDS_CHARS);
}

export function failureOf(error: unknown): Failure {
  if (error instanceof WebPage) return { reason: error.message, kind: "final", code: "web_page" };
  if (error instanceof BadReply) {
    if (error.body === undefined) return { reason: error.message, kind: "transient" };
    const status = Object(error.body).status_code ?? Object(error.body).code;
    return classify(typeof status === "number" ? status : undefined, error.body);
  }
  if (error instanceof Refusal) {
    const { status, headers } = error.response;
    const failure = classify(status, error.body);
    return { ...failure, waitMs: retryAfter(headers) ?? failure.waitMs };
  }
  let cause = error;
  while (cause instanceof Error && cause.cause) cause = cause.cause;
  const unreachable =
    /refused|dns|lookup|resolve|certificate|net access|tunnel|unreachable|blocked|no route|corrupt message/i;
  return {
    reason: messageOf(cause).replace(/^.*(?:\(Connect\): |error: )/, ""),
    kind: unreachable.test(messageOf(cause)) ? "unreachable" : "transient",
  };
}

function classify(status: number | undefined, body: unknown): Failure {
  const reason = reasonIn(body).slice(0, REASON_CHARS);
  const { code, type, param, n_ctx } = Object(body);
  const codes = [code, type].filter(Boolean).join(" ");
  return {
    kind: kindOf(status, codes, reason),
    status,
    reason,
    code: codes,
    param: typeof param === "string" ? param : undefined,
    contextTokens: typeof n_ctx === "number" ? n_ctx : undefined,
    waitMs: delayIn(body, reason),
  };
}

function kindOf(status: number | undefined, codes: string, reason: string): FailureKind {
  if (MALFORMED.test(`${codes} ${reason}`)) return "malformed";
  if (OUT_OF_CREDIT.test(codes)) return "final";
  if (status === undefined) {
    if (/auth|permission|policy/i.test(codes)) return "final";
    if (/invalid|context_length/i.test(codes)) return "refused";
    return /overloaded|rate_limit/i.test(codes) ? "busy" : "transient";
  }
  if (status === 503 && /\bloading|starting|warming/i.test(reason)) return "loading";
  if ([429, 503, 529].includes(status)) return "busy";
  if ([408, 409, 498].includes(status) || status >= 500) return "transient";
  return [400, 404, 413, 415, 422].includes(status) ? "refused" : "final";
}

function reasonIn(body: unknown): string {
  if (typeof body === "string") return body;
  if (Array.isArray(body)) return body.map(reasonIn).join("; ");
  const { error, message, detail, metadata } = Object(body);
  const said = error ?? message ?? detail;
  if (said === undefined) return JSON.stringify(body);
  return reasonIn(said) + (typeof metadata?.raw === "string" ? `: ${metadata.raw}` : "");
}

function retryAfter(headers: Headers): number | undefined {
  const ms = headers.get("retry-after-ms");
  const after = headers.get("retry-after");
  if (!ms && !after) return undefined;
  const seconds = /^[\d.]+$/.test(after ?? "");
  const wait = Number(ms ?? (seconds ? Number(after) * 1000 : Date.parse(after!) - Date.now()));
  return Number.isNaN(wait) ? undefined : Math.max(0, wait);
}

/** Google gives the delay as a field of the error. Others give it in words: "try again in 1m2.5s". */
function delayIn(body: unknown, reason: string): number | undefined {
  const { details } = Object(body);
  const field = [details].flat().find((detail) => detail?.retryDelay)?.retryDelay;
  const said = field ??
    /(?:retry|try again) (?:in|after) ((?:[\d.]+ ?[a-z]+ ?)+)/i.exec(reason)?.[1];
  const parts = [
    ...String(said ?? "").toLowerCase().matchAll(/(\d+(?:\.\d+)?) ?(ms|milli|s|m|h)/g),
  ];
  if (parts.length === 0) return undefined;
  return parts.reduce((sum, [, amount, unit]) => sum + Number(amount) * (UNIT_MS[unit] ?? 1), 0);
}
