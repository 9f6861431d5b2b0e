/** One JSON-RPC 2.0 exchange over HTTP. Every error says what is known of its outcome. */
import { z } from "zod";
import { CallError, messageOf } from "../../runtime/mod.ts";
import type { Env } from "../kit/places.ts";
import { failureOf } from "../model/failure.ts";
import { certificateAdvice, httpClientFor } from "../model/network.ts";
import { redactor } from "../shell/redact.ts";
import { expandAll, variablesIn } from "../kit/variables.ts";
import type { RpcEndpoint } from "./config.ts";

const REPLY_BYTES = 16 * 1024 * 1024;
const TIMEOUT_MS = 60_000;

const replySchema = z.object({
  id: z.unknown().optional(),
  result: z.unknown().optional(),
  error: z.object({ code: z.number().optional(), message: z.string() }).nullish(),
});

export interface Exchange {
  /** The request's id, and its idempotency key. */
  readonly id: string;
  readonly method: string;
  readonly params: unknown;
  readonly signal?: AbortSignal;
}

export async function exchange(
  endpoint: RpcEndpoint,
  env: Env,
  { id, method, params, signal }: Exchange,
): Promise<unknown> {
  const redact = redactor(variablesIn(endpoint.headers).map((name) => env(name) ?? ""));
  const timeout = AbortSignal.timeout(endpoint.timeoutMs ?? TIMEOUT_MS);
  const body = JSON.stringify({ jsonrpc: "2.0", id, method, params });
  let request: Request;
  try {
    const headers = {
      ...expandAll(endpoint.headers, env),
      "content-type": "application/json",
      "idempotency-key": id,
    };
    request = new Request(endpoint.url, {
      method: "POST",
      headers,
      body,
      redirect: "manual",
      signal: AbortSignal.any([timeout, ...signal ? [signal] : []]),
    });
  } catch (error) {
    throw new CallError(
      "failed",
      `the endpoint is not set up: ${redact(messageOf(error))}`,
      "not_started",
    );
  }
  let [status, text] = [0, ""];
  try {
    const response = await fetch(request, { client: httpClientFor(new URL(endpoint.url), env) });
    status = response.status;
    for await (const chunk of response.body?.pipeThrough(new TextDecoderStream()) ?? []) {
      if ((text += chunk).length > REPLY_BYTES) {
        throw new Error(`its reply is past ${REPLY_BYTES} bytes`);
      }
    }
  } catch (error) {
    if (neverConnected(error)) {
      const why = redact(whyUnreachable(error, env));
      throw new CallError("failed", `the endpoint cannot be reached: ${why}`, "not_started");
    }
    throw timeout.aborted
      ? new CallError("timeout", "the endpoint did not answer in time", "unknown")
      : new CallError(
        "failed",
        `the exchange broke off: ${messageOf(error).replaceAll(endpoint.url, "the endpoint")}`,
        "unknown",
      );
  }
  const reply = replySchema.safeParse(parseJson(redact(text))).data;
  if (reply?.error && (reply.id ?? id) === id) {
    throw new CallError("failed", `${reply.error.message} (code ${reply.error.code})`);
  }
  if (reply?.id === id && reply.result !== undefined) return reply.result;
  const refused = status >= 400 && status < 500 && status !== 408;
  throw new CallError(
    "failed",
    `the endpoint answered ${status}, with no JSON-RPC reply to this request`,
    refused ? "failed" : "unknown",
  );
}

/** Like `fetch`, but loopback is never proxied, and a company's certificates count. */
export function fetchWith(env: Env, url: string | URL, init?: RequestInit): Promise<Response> {
  return fetch(url, { ...init, client: httpClientFor(new URL(url), env) });
}

/** Whether `fetch` failed before it could send anything. */
export function neverConnected(error: unknown): boolean {
  for (let cause = error; cause instanceof Error; cause = cause.cause) {
    if (
      cause instanceof Deno.errors.NotCapable ||
      /\(Connect\)|tcp connect error|dns error|port \d+ are blocked/.test(cause.message)
    ) return true;
  }
  return false;
}

/** The cause in the network's own words, which do not hold the address. */
export function whyUnreachable(error: unknown, env: Env): string {
  const { reason } = failureOf(error);
  if (!/certificate/i.test(reason)) return reason;
  return `${reason}. ${certificateAdvice(reason, env).slice(0, -1)}`;
}

function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
