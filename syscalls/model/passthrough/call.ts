/** One request of a wrapped program, as a model call through the door. The real key is added only here. */
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import {
  callDirect,
  CallError,
  defineSyscall,
  FROM_OWNER,
  meterModelCall,
  MODEL_CALL,
  type Need,
  type Plan,
  type Reply,
  sha256,
  subjectOf,
} from "../../../runtime/mod.ts";
import type { ProviderContext } from "../../kit/context.ts";
import { adviceFor, describeFailure, withoutKey } from "../advice.ts";
import { failureOf } from "../failure.ts";
import { httpClientFor } from "../network.ts";
import { credentialsOf, urlOf } from "../transport.ts";
import { relay, type Relayed, replyHeaders, secretsIn } from "./relay.ts";
import { ANY_HOST, type Asked, outgoing } from "./request.ts";
import type { Route, Upstream } from "./routes.ts";
import type { Sizes } from "./size.ts";

const BYTES_PER_TOKEN = 4;
const CROWDED_WAIT_MS = 20;
const PREVIEW_CHARS = 20_000;
/** The program chooses neither the credentials nor the account, nor anything about the connection. */
const OWN_HEADERS =
  /^(host|connection|keep-alive|upgrade|te|trailer|expect|transfer-encoding|content-(length|encoding)|accept-encoding|cookie|authorization|(x-|x-goog-)?api-key|proxy-.*|forwarded|x-(forwarded|http-method|method|original|rewrite)-?.*|openai-(organization|project)|anthropic-workspace-id)$/;

const input = z.object({ model: z.string(), route: z.string() });

export interface Passage {
  readonly context: ProviderContext;
  readonly process: string;
  readonly sizes: Sizes;
  /** The calls that hold a part of the budget now. */
  readonly sending: Set<object>;
}

export interface Incoming {
  readonly route: Route;
  readonly upstream: Upstream;
  readonly asked: Asked;
  readonly headers: Headers;
  readonly beta: boolean;
  /** Aborts when the program hangs up, or the endpoint closes. */
  readonly stop: AbortController;
  /** Gives the program its answer, whose body may still be arriving. */
  answer(response: Response): void;
}

/** Resolves once the call is settled. If it failed before the provider answered, the program has no answer yet. */
export async function passOn(passage: Passage, incoming: Incoming): Promise<Reply> {
  const { context: { run }, process, sizes, sending } = passage;
  const { route, upstream: { model }, asked, stop } = incoming;
  const limits = await model.limits();
  const free = route.billing === "free";
  const inputTokens = free ? 0 : sizes.most(asked, limits.contextTokens);
  const outputTokens = free ? 0 : (asked.outputTokens ?? limits.outputTokens) * asked.choices;
  const likelyInputTokens = Math.min(inputTokens, Math.ceil(asked.bytes.length / BYTES_PER_TOKEN));
  const manifest = {
    route: route.path,
    bytes: asked.bytes.length,
    sha256: sha256(asked.bytes),
    hostedTools: asked.hostedTools.length > 0 ? asked.hostedTools : undefined,
  };
  while (true) {
    const demand = { inputTokens, likelyInputTokens, outputTokens };
    const meter = await meterModelCall(run, process, model, demand);
    if (meter.crowded && !stop.signal.aborted) {
      await sleep(CROWDED_WAIT_MS);
      continue;
    }
    let sent = false;
    const tool = defineSyscall({
      name: MODEL_CALL,
      description: "Pass a program's request on to its model.",
      input,
      mutates: false,
      // A reply is made from the request, whose label the process has already.
      yields: FROM_OWNER,
      plan: () =>
        withHosts(passage, free ? { ...meter.plan, envelope: {} } : meter.plan, asked.hosts),
      inspect: () => ({
        version: manifest.sha256,
        preview: () => ({ format: "text", text: previewOf(asked) }),
      }),
      prepare(_, operation) {
        operation.note("context", manifest);
        sending.add(manifest);
      },
      async perform(_, operation) {
        // A pause sends a call back to the door, but the program cannot be answered twice.
        if (sent || stop.signal.aborted) {
          throw new CallError("failed", "the request was given up", "not_started");
        }
        sent = true;
        operation.signal.addEventListener("abort", () => stop.abort(), { once: true });
        const note = (attempt: object): void => operation.note("attempt", attempt);
        const send = (limit?: number): Promise<Relayed> => {
          if (route.billing === "unlimited" && (limit ?? Infinity) < outputTokens) {
            const reason = "what is left of the budget may not cover a request that takes no limit";
            throw new CallError("budget_exhausted", reason, "not_started");
          }
          return exchange(passage, incoming, limit, note);
        };
        const { usage, id, finish } = free ? await send() : await meter.spend(operation, send);
        if (usage) sizes.remember(asked, usage, id);
        return { model: model.name, usage, finish };
      },
    });
    const args = { model: model.name, route: route.path };
    const reply = await callDirect(run, {
      process,
      origin: "direct",
      tool,
      args,
      signal: stop.signal,
    })
      .finally(() => sending.delete(manifest));
    // Another request may have reserved the rest between the meter's look and the door's.
    const outrun = !sent && !reply.ok && reply.error.code === "budget_exhausted" &&
      sending.size > 0;
    if (!outrun || stop.signal.aborted) return reply;
    while (sending.size > 0 && !stop.signal.aborted) await sleep(CROWDED_WAIT_MS);
  }
}

function withHosts(
  { context: { run }, process }: Passage,
  plan: Plan,
  hosts: readonly string[],
): Plan {
  if (hosts.length === 0) return plan;
  const resources = hosts.map((host) => `net:${host === ANY_HOST ? "*:443" : host}`);
  // What may go anywhere may also go where a rule forbids, and libos could not stop it there.
  const restricted = subjectOf(run, process).holders.flatMap(({ capabilities }) => capabilities)
    .filter(({ kind, effect }) => kind === "net" && effect !== "allow" && hosts.includes(ANY_HOST));
  const needs = [
    ...resources.map((resource): Need => ({ resource, right: "use" })),
    ...restricted.map(({ pattern }): Need => ({
      resource: `net:${pattern}`,
      right: "use",
      mode: "screened",
    })),
  ];
  return {
    ...plan,
    needs: [...plan.needs ?? [], ...needs],
    sinks: [...plan.sinks ?? [], ...resources],
  };
}

function previewOf({ body, bytes, hostedTools }: Asked): string {
  const hosted = hostedTools.length > 0
    ? ` Its provider would run: ${hostedTools.join(", ")}.`
    : "";
  const latest = [body.messages ?? body.input].flat().at(-1);
  return `The program sends ${body.model} a request of ${bytes.length} bytes.${hosted} It ends:\n\n` +
    (JSON.stringify(latest, undefined, 2) ?? "").slice(0, PREVIEW_CHARS);
}

async function exchange(
  { context: { env } }: Passage,
  { route, upstream, asked, headers, beta, stop, answer }: Incoming,
  limit: number | undefined,
  note: (attempt: object) => void,
): Promise<Relayed> {
  const { profile, key } = upstream;
  const url = new URL(urlOf(profile, route.path));
  if (beta) url.searchParams.set("beta", "true");
  const credentials = credentialsOf(profile, key);
  const body = outgoing(asked, route, upstream, limit);
  const began = Date.now();
  const report = (ending: object): void =>
    note({
      attempt: 1,
      model: profile.model,
      api: route.api,
      provider: profile.preset,
      server: url.origin,
      requestBytes: body.length,
      outputTokens: limit,
      ...ending,
      ms: Date.now() - began,
    });
  let response: Response;
  try {
    response = await fetch(url, {
      method: "POST",
      headers: [
        ...[...headers].filter(([name]) => !OWN_HEADERS.test(name)),
        ...Object.entries(credentials),
      ],
      body: body as BodyInit,
      // A redirect would carry the request, and the key, to a host that is not the Sink.
      redirect: "manual",
      client: httpClientFor(url, env),
      signal: stop.signal,
    });
  } catch (error) {
    const failure = failureOf(error);
    report({ failure: stop.signal.aborted ? "stopped" : failure.kind });
    // The provider may have begun on it, so it is charged in full.
    if (stop.signal.aborted) return {};
    const said = `${describeFailure(profile, failure)}. ${adviceFor(profile, failure, env)}`;
    throw new CallError("failed", withoutKey(said.trim(), key));
  }
  const { status } = response;
  const secrets = secretsIn(credentials);
  const relayed = relay(response, route.api, secrets, stop);
  const init = { status, headers: replyHeaders(response.headers, secrets) };
  answer(new Response(response.body ? relayed.body : null, init));
  const ending = await relayed.over;
  report({ status, ...ending });
  if (!response.ok) throw new CallError("failed", `the model answered ${status}`);
  return ending;
}
