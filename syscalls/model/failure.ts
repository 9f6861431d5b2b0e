/** What went wrong with one request to a model, and whether another could go better. */
import { messageOf } from "../../runtime/errors.ts";
import { BadReply } from "./reply.ts";

export interface Failure {
  readonly status?: number;
  /** In the provider's own words, where it gave any. */
  readonly reason: string;
  readonly kind: "transient" | "unreachable" | "overflow" | "final";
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
      const json = JSON.parse(text);
      this.body = json.error ?? json;
    } catch {
      this.body = text.trim() || response.statusText || "it gave no reason";
    }
  }
}

const REASON_CHARS = 1500;
const OVERFLOW =
  /context.{0,12}(length|window|size|limit)|too (many tokens|long|large)|reduce the length|maximum.{0,30}tokens|token.{0,20}exceeds|exceeds?.{0,40}(token|context|bytes)/i;

export function failureOf(error: unknown): Failure {
  if (error instanceof BadReply) {
    if (error.body === undefined) return { reason: error.message, kind: "transient" };
    const status = Object(error.body).status_code ?? Object(error.body).code;
    return classify(typeof status === "number" ? status : undefined, error.body);
  }
  if (error instanceof Refusal) {
    const { status, headers } = error.response;
    return { ...classify(status, error.body), waitMs: retryAfter(headers) };
  }
  let cause = error;
  while (cause instanceof Error && cause.cause) cause = cause.cause;
  const reason = messageOf(cause).replace(/^.*(?:\(Connect\): |error: )/, "");
  return {
    reason,
    kind: /refused|dns|lookup|resolve|certificate|net access/i.test(messageOf(cause))
      ? "unreachable"
      : "transient",
  };
}

function classify(status: number | undefined, body: unknown): Failure {
  const reason = reasonIn(body).slice(0, REASON_CHARS);
  const { code = "", type = "" } = Object(body);
  const words = `${code} ${type} ${reason}`;
  if (status === 413 || (status !== 429 && OVERFLOW.test(words))) {
    return { status, reason, kind: "overflow" };
  }
  const passing = status === undefined
    ? !/invalid|auth|permission/i.test(`${code} ${type}`)
    : [408, 409, 429].includes(status) || status >= 500;
  return {
    status,
    reason,
    kind: passing && !/insufficient_quota|billing/i.test(`${code} ${type}`) ? "transient" : "final",
  };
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
  const [ms, after] = [headers.get("retry-after-ms"), headers.get("retry-after")];
  const wait = ms
    ? Number(ms)
    : !after
    ? NaN
    : /^[\d.]+$/.test(after)
    ? Number(after) * 1000
    : Date.parse(after) - Date.now();
  return Number.isNaN(wait) ? undefined : Math.max(0, wait);
}
