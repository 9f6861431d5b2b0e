/** One logical call to a model: its attempts, the waits between them, and what each refusal teaches. */
import { setTimeout as sleep } from "node:timers/promises";
import {
  CallError,
  ContextOverflow,
  type Message,
  type Model,
  type ModelReply,
  type ModelRequest,
} from "../../runtime/mod.ts";
import type { Env } from "../kit/places.ts";
import { type Adapter, type Progress, stateOf, type Target } from "./adapter.ts";
import { isLoopback, type ResolvedProfile } from "./address.ts";
import { adviceFor, describeFailure, truncationWarning, withoutKey } from "./advice.ts";
import { chatAdapter } from "./chat/adapter.ts";
import type { Api } from "./config.ts";
import { readReply } from "./events.ts";
import { type Failure, type FailureKind, failureOf } from "./failure.ts";
import { imageFilter } from "./images.ts";
import { type Limits, limitsInList } from "./limits.ts";
import {
  contextIn,
  isOverflow,
  namesNoCause,
  namesSize,
  outputLimitIn,
  truncationWatch,
} from "./overflow.ts";
import { connect, type Connection, SILENCE_MS } from "./transport.ts";

/** How often each kind of failure is met before the call fails, and the longest pause of our own choosing. */
const PATIENCE: Partial<Record<FailureKind, { attempts: number; pauseMs: number }>> = {
  transient: { attempts: 5, pauseMs: 2000 },
  unreachable: { attempts: 3, pauseMs: 1000 },
  busy: { attempts: 9, pauseMs: 8000 },
  loading: { attempts: 64, pauseMs: 2000 },
};
const FIRST_PAUSE_MS = 200;
/** A provider that asks for a longer wait stops the run, which can be resumed. */
const LONGEST_WAIT_MS = 65_000;
/** From this size on it is worth a request to learn the real limits. */
const LARGE_REQUEST_BYTES = 64 * 1024;
/** A context smaller than this has no room for a compacted conversation, so the warning must do. */
const LEAST_USEFUL_CONTEXT = 8000;
const NEEDS_RESPONSES = /v1\/responses|responses (api|endpoint)/i;

export interface Endpoint {
  readonly profile: ResolvedProfile;
  readonly key?: string;
  readonly env: Env;
  readonly stream: boolean;
  readonly maker: string;
  readonly limits: Limits;
}

interface Route {
  readonly adapter: Adapter;
  readonly connection: Connection;
}

/** One request, as far as it got. */
interface Attempt {
  api?: Api;
  requestBytes: number;
  outputTokens?: number;
  status?: number;
  progress?: Progress;
  /** Whether any text or reasoning had come. */
  spoke?: boolean;
}

export function completerOf(endpoint: Endpoint): Model["complete"] {
  const { profile, key, env, stream, maker, limits } = endpoint;
  const images = imageFilter(profile.images);
  const target: Target = { profile, stream, maker, shown: images.shown };
  const server = new URL(profile.baseUrl);
  const stuckAt = truncationWatch();
  let route: Promise<Route> | undefined;
  let accepted = 0;
  let warned = false;
  // A local server's context is smaller than is assumed, and it says so when that matters.
  let listed = isLoopback(server);

  async function open(api: Api): Promise<Route> {
    const [adapter, connection] = await Promise.all([
      adapterOf(api, target),
      connect(profile, api, key, env),
    ]);
    return { adapter, connection };
  }

  /** A conversation that had to move to Responses stays there after a restart. */
  function apiFor(messages: readonly Message[]): Api {
    const moved = profile.api === "chat" &&
      messages.some((one) => one.role === "assistant" && stateOf(one, maker, "responses"));
    return moved ? "responses" : profile.api;
  }

  async function send(request: ModelRequest, attempt: Attempt): Promise<ModelReply> {
    const { adapter, connection } = await (route ??= open(apiFor(request.messages)));
    const bound = request.maxOutputTokens ?? limits.statedOutput;
    if (bound !== undefined || adapter.api === "anthropic") {
      attempt.outputTokens = Math.min(bound ?? Infinity, (await limits.current()).outputTokens);
    }
    request.signal.throwIfAborted();
    const encoded = adapter.encode(request, attempt.outputTokens);
    const reader = adapter.reader({
      onText(text) {
        attempt.spoke = true;
        request.onText(text);
      },
      onReasoning(text) {
        attempt.spoke = true;
        request.onReasoning(text);
      },
    });
    attempt.api = adapter.api;
    attempt.requestBytes = encoded.body.length;
    attempt.progress = reader.progress;
    const stop = new AbortController();
    const abort = (): void => stop.abort();
    let heard = Date.now();
    const watch = setInterval(() => Date.now() - heard > SILENCE_MS && abort(), SILENCE_MS / 10);
    request.signal.addEventListener("abort", abort);
    try {
      const response = await connection.post(encoded, stop);
      attempt.status = response.status;
      await readReply(response, reader, () => heard = Date.now());
      return reader.reply();
    } catch (error) {
      abort();
      throw error;
    } finally {
      clearInterval(watch);
      request.signal.removeEventListener("abort", abort);
    }
  }

  async function learnFrom(request: ModelRequest, bytes: number, reply: ModelReply): Promise<void> {
    accepted = Math.max(accepted, bytes);
    if (!listed && bytes > LARGE_REQUEST_BYTES) {
      listed = true;
      if (await limits.isAssumed()) {
        limits.learn(limitsInList(await (await route!).connection.listModels(), profile.model));
      }
    }
    const stuck = reply.usage && !warned && stuckAt(request.cacheKey, bytes, reply.usage.input);
    if (!stuck || request.messages.some((one) => one.role === "tool" && one.images?.length)) return;
    warned = true;
    request.onNotice(truncationWarning(profile, stuck));
    if (stuck >= LEAST_USEFUL_CONTEXT && profile.preset === "ollama") {
      limits.learn({ contextTokens: stuck });
    }
  }

  /** Changes what a failure is about, if that is ours to change. Says whether the next request will differ. */
  async function mend(failure: Failure, request: ModelRequest, attempt: Attempt): Promise<boolean> {
    // Local servers answer 500 when a chat template or a model does not take something.
    if (failure.kind !== "refused" && failure.status !== 500) return false;
    if (namesSize(failure)) return false;
    const { adapter } = await route!;
    const reason = `${failure.param ?? ""} ${failure.reason}`;
    if (adapter.api === "chat" && NEEDS_RESPONSES.test(reason)) {
      route = open("responses");
      return true;
    }
    const outputTokens = outputLimitIn(failure, attempt.outputTokens ?? 0);
    if (outputTokens) limits.learn({ outputTokens });
    return Boolean(outputTokens) || adapter.adapt(reason, request) ||
      await leaveOutImages(request, images.refuse(reason, request.messages));
  }

  async function leaveOutImages(request: ModelRequest, changed: boolean): Promise<boolean> {
    if (!changed) return false;
    (await route!).adapter.forget();
    request.onNotice(`${profile.model} refused an image, so it is sent the text alone.`);
    return true;
  }

  function record(attempt: Attempt): Record<string, unknown> {
    const { api, requestBytes, outputTokens, status, progress } = attempt;
    return {
      model: profile.model,
      api,
      provider: profile.preset,
      server: server.origin,
      requestBytes,
      outputTokens,
      status,
      id: progress?.id?.slice(0, 100),
      responseModel: progress?.model?.slice(0, 100),
      finish: progress?.finish?.slice(0, 40),
      usage: progress?.usage,
    };
  }

  return async (request) => {
    for (let number = 1, failures = 0;; number++) {
      const began = Date.now();
      const attempt: Attempt = { requestBytes: 0 };
      const report = (failure?: string): void =>
        request.onAttempt({ attempt: number, ...record(attempt), failure, ms: Date.now() - began });
      let failure: Failure;
      try {
        const reply = await send(request, attempt);
        report();
        await learnFrom(request, attempt.requestBytes, reply);
        return reply.reason ? { ...reply, reason: withoutKey(reply.reason, key) } : reply;
      } catch (error) {
        if (request.signal.aborted) report("stopped");
        request.signal.throwIfAborted();
        failure = failureOf(error);
        failure = { ...failure, reason: withoutKey(failure.reason, key) };
      }
      const sizes = { request: attempt.requestBytes, history: historyOf(request), accepted };
      const mended = await mend(failure, request, attempt);
      const overflow = !mended && isOverflow(failure, sizes);
      attempt.status = failure.status ?? attempt.status;
      report(overflow ? "overflow" : failure.kind);
      request.onText("", true);
      if (mended) continue;
      const { kind, reason } = failure;
      const doubted = namesNoCause(failure) && images.doubt(request.messages);
      if (await leaveOutImages(request, doubted)) continue;
      const said = describeFailure(profile, failure);
      if (overflow) {
        limits.learn({ contextTokens: contextIn(failure) });
        throw new ContextOverflow(said);
      }
      const usage = attempt.progress?.stage === "ended" ? attempt.progress.usage : undefined;
      if (kind === "malformed") return { text: "", calls: [], finish: kind, reason, usage };
      const patience = PATIENCE[kind];
      // Under a budget, every attempt that may be billed must be admitted on its own.
      const begun = attempt.progress && attempt.progress.stage !== "waiting";
      const billed = attempt.spoke || begun && kind === "transient";
      if (patience && billed && request.maxOutputTokens !== undefined) {
        return { text: "", calls: [], finish: "interrupted", reason: said, usage };
      }
      const pauseMs = Math.min(FIRST_PAUSE_MS * 2 ** failures, patience?.pauseMs ?? 0);
      const waitMs = failure.waitMs ?? pauseMs;
      if (!patience || ++failures >= patience.attempts || waitMs > LONGEST_WAIT_MS) {
        throw new CallError("failed", `${said}\n${adviceFor(profile, failure, env)}`.trim());
      }
      if (waitMs >= 1000 && (kind !== "loading" || failures % 10 === 4)) {
        request.onNotice(
          `${said.replace(/\.$/, "")}. Trying again in ${Math.ceil(waitMs / 1000)} s.`,
        );
      }
      await sleep(waitMs, undefined, { signal: request.signal });
    }
  };
}

async function adapterOf(api: Api, target: Target): Promise<Adapter> {
  if (api === "chat") return chatAdapter(target);
  if (api === "responses") return (await import("./responses/adapter.ts")).responsesAdapter(target);
  return (await import("./anthropic/adapter.ts")).anthropicAdapter(target);
}

function historyOf({ messages }: ModelRequest): number {
  let size = 0;
  for (const message of messages) {
    if (message.role === "tool" || message.role === "assistant") size += message.text.length;
    if (message.role === "assistant") {
      for (const call of message.calls) size += call.arguments.length;
    }
  }
  return size;
}
