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
import {
  adviceFor,
  describeFailure,
  overflowAdvice,
  truncationWarning,
  withoutKey,
} from "./advice.ts";
import { chatAdapter } from "./chat/adapter.ts";
import type { Api } from "./config.ts";
import { readReply } from "./events.ts";
import { type Failure, type FailureKind, failureOf } from "./failure.ts";
import { imageFilter } from "./images.ts";
import { type Limits, limitsInList } from "./limits.ts";
import {
  contextIn,
  mayOutgrowRate,
  namesNoCause,
  namesSize,
  outputLimitIn,
  overflowIn,
  truncationWatch,
} from "./overflow.ts";
import { mayPass, waitAfter } from "./patience.ts";
import { connect, type Connection, SILENCE_MS } from "./transport.ts";
import { withTrueFinish } from "./unfinished.ts";

/** A limit on tokens a minute that still holds after this long will not pass by waiting. */
const RATE_WINDOW_MS = 120_000;
/** The pause before a request that was refused for no stated cause is sent once more. */
const DOUBT_MS = 200;
/** From this size on it is worth a request to learn the real limits. */
const LARGE_REQUEST_BYTES = 64 * 1024;
/** A context smaller than this has no room for a compacted conversation, so the warning must do. */
const LEAST_USEFUL_CONTEXT = 8000;
/** Few tokenizers do worse than this on text or code. */
const LEAST_BYTES_PER_TOKEN = 3;
const NO_STREAMING =
  /^stream |(not|n't|un) ?support.{0,30}\bstream(ing)?\b|\bstream(ing)?\b.{0,40}(not |un)support/i;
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
  let target: Target = { profile, stream, maker, shown: images.shown };
  const server = new URL(profile.baseUrl);
  const stuckAt = truncationWatch();
  let route: Promise<Route> | undefined;
  let accepted = 0;
  let bytesPerToken: number | undefined;
  let mends = 0;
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
      return withTrueFinish(reader.reply(), reader.progress.finish, request.tools);
    } catch (error) {
      const fellSilent = stop.signal.aborted || Date.now() - heard >= SILENCE_MS;
      abort();
      throw fellSilent ? new Error(`it said nothing for ${SILENCE_MS / 60_000} minutes`) : error;
    } finally {
      clearInterval(watch);
      request.signal.removeEventListener("abort", abort);
    }
  }

  async function learnFrom(request: ModelRequest, bytes: number, reply: ModelReply): Promise<void> {
    if (bytes > accepted) bytesPerToken = reply.usage && bytes / reply.usage.input;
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
    if (namesSize(failure)) return await lowerOutputFor(contextIn(failure), attempt);
    const { adapter } = await route!;
    const reason = `${failure.param ?? ""} ${failure.reason}`;
    if (adapter.api === "chat" && NEEDS_RESPONSES.test(reason)) {
      route = open("responses");
      return true;
    }
    if (target.stream && NO_STREAMING.test(reason)) {
      request.onNotice(`${profile.model} is not streamed here, so each reply comes whole.`);
      target = { ...target, stream: false };
      route = open(adapter.api);
      return true;
    }
    const outputTokens = outputLimitIn(failure, attempt.outputTokens ?? 0);
    if (outputTokens) limits.learn({ outputTokens });
    return Boolean(outputTokens) || adapter.adapt(reason, request) ||
      await leaveOutImages(request, images.refuse(reason, request.messages));
  }

  /** Servers count a reply's limit against the context, so that limit alone may be what is too much. */
  async function lowerOutputFor(
    contextTokens: number | undefined,
    { requestBytes, outputTokens = 0 }: Attempt,
  ): Promise<boolean> {
    if (!contextTokens) return false;
    limits.learn({ contextTokens });
    const room = contextTokens - requestBytes / LEAST_BYTES_PER_TOKEN;
    return outputTokens > room && (await limits.current()).outputTokens <= room;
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
    const called = Date.now();
    const failures = new Map<FailureKind, number>();
    for (let number = 1;; number++) {
      const began = Date.now();
      const mendsBefore = mends;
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
      const { kind, reason } = failure;
      const history = historyOf(request);
      const sizes = { request: attempt.requestBytes, history, accepted, bytesPerToken };
      const billed = mayBeBilled(attempt, failure);
      const changed = await mend(failure, request, attempt);
      // A call beside this one may have met the same refusal, and mended it first.
      const mended = changed || (kind === "refused" && mends > mendsBefore);
      if (changed) mends++;
      const overflow = mended ? undefined : overflowIn(failure, sizes);
      attempt.status = failure.status ?? attempt.status;
      report(overflow === "certain" ? "overflow" : kind);
      request.onText("", true);
      if (mended) continue;
      const count = (failures.get(kind) ?? 0) + 1;
      failures.set(kind, count);
      const hasImages = namesNoCause(failure) && images.hasFresh(request.messages);
      // A guess at the cause costs the model something, so the refusal must first come twice.
      if ((overflow === "suspected" || hasImages) && count === 1 && !billed) {
        await sleep(DOUBT_MS, undefined, { signal: request.signal });
        continue;
      }
      if (hasImages && await leaveOutImages(request, images.doubt(request.messages))) continue;
      const said = describeFailure(profile, failure);
      const told = `${said}\n${adviceFor(profile, failure, env)}`.trim();
      if (overflow === "certain") {
        limits.learn({ contextTokens: contextIn(failure) });
        throw new ContextOverflow(`${said}\n${overflowAdvice(profile)}`);
      }
      if (overflow) throw new ContextOverflow(told, { suspected: true });
      const usage = attempt.progress?.stage === "ended" ? attempt.progress.usage : undefined;
      if (kind === "malformed") return { text: "", calls: [], finish: kind, reason, usage };
      // Under a budget, every attempt that may be billed must be admitted on its own.
      if (mayPass(failure) && billed && request.maxOutputTokens !== undefined) {
        return { text: "", calls: [], finish: "interrupted", reason: said, usage };
      }
      const waitMs = waitAfter(failure, count, accepted > 0);
      const hasWaited = count > 1 && (waitMs === undefined || Date.now() - called > RATE_WINDOW_MS);
      if (hasWaited && mayOutgrowRate(failure, sizes)) {
        throw new ContextOverflow(told, { suspected: true });
      }
      if (waitMs === undefined) throw new CallError("failed", told);
      if (waitMs >= 1000 && (kind !== "loading" || count % 10 === 4)) {
        request.onNotice(
          `${said.replace(/\.$/, "")}. Trying again in ${Math.ceil(waitMs / 1000)} s.`,
        );
      }
      await sleep(waitMs, undefined, { signal: request.signal });
    }
  };
}

/** A reply that was promised and then broke off may have been made, though none of it came. */
function mayBeBilled({ spoke, status, progress }: Attempt, failure: Failure): boolean {
  const begun = progress !== undefined && progress.stage !== "waiting";
  const promised = status === 200 && failure.code === undefined;
  return spoke || (failure.kind === "transient" && (begun || promised));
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
