/** The way to an endpoint, through its provider's own client. Only the one in use is loaded. */
import type { Env } from "../kit/places.ts";
import type { Encoded } from "./adapter.ts";
import type { ResolvedProfile } from "./address.ts";
import type { Api } from "./config.ts";
import { Refusal } from "./failure.ts";
import { httpClientFor } from "./network.ts";

/** How long an endpoint may say nothing. */
export const SILENCE_MS = 10 * 60_000;
const LIST_MS = 5000;
const REFUSAL_CHARS = 100_000;
const LIST_CHARS = 8_000_000;
const PATHS = { chat: "/chat/completions", responses: "/responses", anthropic: "/v1/messages" };
/** The clients add more: a description of this machine, and whatever the environment says. */
const CLIENT_HEADERS = ["accept", "content-type", "user-agent", "anthropic-version"];

export interface Connection {
  /** Throws a {@link Refusal} for any status but success. */
  post(request: Encoded, stop: AbortController): Promise<Response>;
  /** The endpoint's list of models, or nothing if it has none. */
  listModels(): Promise<unknown>;
}

/** What the two clients have in common. */
interface Client {
  buildRequest(
    options: { method: "post"; path: string; body: object },
  ): Promise<{ req: { headers: Headers } }>;
  fetchWithTimeout(
    url: string,
    init: RequestInit,
    ms: number,
    stop: AbortController,
  ): Promise<Response>;
}

export async function connect(
  profile: ResolvedProfile,
  api: Api,
  key: string | undefined,
  env: Env,
): Promise<Connection> {
  const sdk = await clientOf(api);
  // Requests differ only in their bodies, so the client builds one for all.
  const { req } = await sdk.buildRequest({ method: "post", path: PATHS[api], body: {} });
  const headers = {
    ...Object.fromEntries([...req.headers].filter(([name]) => CLIENT_HEADERS.includes(name))),
    ...credentialsOf(profile, key),
  };
  const url = urlOf(profile, PATHS[api]);
  // A redirect would carry the context to a host that is not the Sink.
  const common = { headers, redirect: "manual", client: httpClientFor(new URL(url), env) } as const;
  return {
    async post({ body, headers: more }, stop) {
      const init = { ...common, method: "POST", body: body as BodyInit };
      if (more) init.headers = { ...headers, ...more };
      const response = await sdk.fetchWithTimeout(url, init, SILENCE_MS, stop);
      if (response.ok) return response;
      throw new Refusal(response, await textOf(response, REFUSAL_CHARS));
    },
    async listModels() {
      try {
        const address = urlOf(profile, api === "anthropic" ? "/v1/models" : "/models");
        const response = await fetch(address, { ...common, signal: AbortSignal.timeout(LIST_MS) });
        return JSON.parse(await textOf(response, LIST_CHARS));
      } catch {
        return undefined;
      }
    },
  };
}

/** Each setting is named, or a client would look for it in the environment and the home folder. */
async function clientOf(api: Api): Promise<Client> {
  const options = { apiKey: "none", baseURL: "http://127.0.0.1", logLevel: "off" } as const;
  if (api === "anthropic") {
    const { Anthropic } = await import("@anthropic-ai/sdk");
    return new Anthropic({ ...options, authToken: null });
  }
  const { OpenAI } = await import("openai");
  return new OpenAI({ ...options, organization: null, project: null, adminAPIKey: null });
}

/** A path of the API under a profile's address, which may have a query. */
export function urlOf({ api, baseUrl }: ResolvedProfile, path: string): string {
  const { origin, pathname, search } = new URL(baseUrl);
  const base = pathname.replace(api === "anthropic" ? /(\/v1)?\/*$/ : /\/+$/, "");
  return origin + base + path + search;
}

export function credentialsOf(
  { api, baseUrl }: ResolvedProfile,
  key: string | undefined,
): Record<string, string> {
  const { username, password } = new URL(baseUrl);
  const headers: Record<string, string> = {};
  if (key && api === "anthropic") headers["x-api-key"] = key;
  else if (key) headers.authorization = `Bearer ${key}`;
  if (username) {
    headers.authorization = `Basic ${btoa(decodeURIComponent(`${username}:${password}`))}`;
  }
  return headers;
}

async function textOf(response: Response, chars: number): Promise<string> {
  let text = "";
  for await (const piece of response.body?.pipeThrough(new TextDecoderStream()) ?? []) {
    if ((text += piece).length > chars) break;
  }
  return text;
}
