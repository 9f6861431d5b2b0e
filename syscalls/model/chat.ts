/** One logical call to an OpenAI-compatible endpoint, with its retries inside. */
import { setTimeout as sleep } from "node:timers/promises";
import {
  CallError,
  ContextOverflow,
  type Model,
  type ModelReply,
  type ModelRequest,
} from "../../runtime/mod.ts";
import type { ModelProfile } from "./config.ts";
import { readDocuments } from "./events.ts";
import { type Failure, failureOf } from "./failure.ts";
import { absorb, BadReply, finishReply, newAssembly } from "./reply.ts";
import { connect, type Post, SILENCE_MS } from "./transport.ts";
import { requestBody } from "./wire.ts";

const ATTEMPTS = { transient: 5, unreachable: 3, overflow: 1, final: 1 };
const FIRST_WAIT_MS = 200;
/** A provider that asks for a longer wait stops the run, which can be resumed. */
const LONGEST_WAIT_MS = 60_000;

/** What an endpoint was found not to take. */
interface Quirks {
  images: boolean;
  usageOption: boolean;
  limitField: "max_tokens" | "max_completion_tokens";
}

export function chatWith(
  profile: ModelProfile,
  key: string | undefined,
  stream: boolean,
): Model["complete"] {
  const quirks: Quirks = {
    images: profile.images ?? true,
    usageOption: true,
    limitField: "max_tokens",
  };
  let connected: Promise<Post> | undefined;

  async function attempt(
    request: ModelRequest,
    trace: Record<string, unknown>,
  ): Promise<ModelReply> {
    const fields = {
      ...profile.parameters,
      model: profile.model,
      ...stream &&
        { stream, stream_options: quirks.usageOption ? { include_usage: true } : undefined },
      ...request.maxOutputTokens && { [quirks.limitField]: request.maxOutputTokens },
    };
    const body = requestBody(fields, request.messages, request.tools, quirks.images);
    trace.requestBytes = body.length;
    const stop = new AbortController();
    const abort = (): void => stop.abort();
    let heard = Date.now();
    const watch = setInterval(() => Date.now() - heard > SILENCE_MS && abort(), SILENCE_MS / 10);
    request.signal.addEventListener("abort", abort);
    try {
      const post = await (connected ??= connect(profile, key));
      request.signal.throwIfAborted();
      const response = await post(body, stop);
      trace.status = response.status;
      const reply = newAssembly();
      const ended = await readDocuments(response, (json) => {
        const text = absorb(reply, json);
        if (text) request.onText(text);
      }, () => heard = Date.now());
      if (!reply.answered) throw new BadReply("its reply has no choices");
      if (!ended && !reply.finish) throw new BadReply("its reply broke off");
      Object.assign(trace, {
        id: reply.id?.slice(0, 100),
        finish: reply.finish?.slice(0, 40),
        usage: reply.usage,
      });
      return finishReply(reply);
    } catch (error) {
      abort();
      throw error;
    } finally {
      clearInterval(watch);
      request.signal.removeEventListener("abort", abort);
    }
  }

  return async (request) => {
    for (let number = 1;; number++) {
      const began = Date.now();
      const trace: Record<string, unknown> = { attempt: number, model: profile.model };
      let failure: Failure;
      try {
        return await attempt(request, trace);
      } catch (error) {
        request.signal.throwIfAborted();
        failure = failureOf(error);
        Object.assign(trace, { status: failure.status ?? trace.status, failure: failure.kind });
      } finally {
        request.onAttempt({ ...trace, ms: Date.now() - began });
      }
      request.onText("", true);
      if (adapt(quirks, failure, request)) continue;
      const said = describe(profile, key, failure);
      const waitMs = failure.waitMs ?? FIRST_WAIT_MS * 2 ** (number - 1);
      if (failure.kind === "overflow") throw new ContextOverflow(said);
      if (number >= ATTEMPTS[failure.kind] || waitMs > LONGEST_WAIT_MS) {
        throw new CallError("failed", `${said}${fixFor(profile, failure)}`);
      }
      if (waitMs >= 1000) {
        request.onNotice(`${said}. Trying again in ${Math.ceil(waitMs / 1000)} s.`);
      }
      await sleep(waitMs, undefined, { signal: request.signal });
    }
  };
}

/** Drops what the endpoint has just refused. Says whether the next request will differ. */
function adapt(quirks: Quirks, { status, reason }: Failure, request: ModelRequest): boolean {
  if (status === undefined || ![400, 404, 415, 422].includes(status)) return false;
  if (quirks.usageOption && /stream_options|include_usage/.test(reason)) {
    return !(quirks.usageOption = false);
  }
  if (quirks.limitField === "max_tokens" && /max_completion_tokens/.test(reason)) {
    return Boolean(quirks.limitField = "max_completion_tokens");
  }
  const hasImage = request.messages.some((message) =>
    message.role === "tool" && message.images?.length
  );
  return quirks.images && hasImage && !(quirks.images = false);
}

function describe(
  { baseUrl }: ModelProfile,
  key: string | undefined,
  { status, reason, kind }: Failure,
): string {
  const { origin, pathname } = new URL(baseUrl);
  const what = kind === "unreachable"
    ? "cannot be reached"
    : status
    ? `answered ${status}`
    : "failed";
  const told = key && key.length >= 8 ? reason.replaceAll(key, "[key]") : reason;
  return `The model at ${origin}${pathname} ${what}: ${told}`;
}

function fixFor({ apiKeyEnv }: ModelProfile, { status, kind, waitMs = 0 }: Failure): string {
  if (kind === "unreachable") {
    return "\nCheck that it is up, and OPENAI_BASE_URL or the profile's baseUrl.";
  }
  if (status === 401 || status === 403) {
    return `\nCheck the key in ${apiKeyEnv ?? "the profile's apiKeyEnv"}.`;
  }
  if (status === 404) return "\nCheck the model's name, and the address: most end in /v1.";
  return waitMs > LONGEST_WAIT_MS
    ? `\nIt asks to wait for ${Math.ceil(waitMs / 60_000)} minutes.`
    : "";
}
