/** The way to an endpoint. A provider's own API goes through its own client, which is loaded only then. */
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

/** Sends requests, and says which headers they need. */
interface Client {
  readonly headers: Iterable<[string, string]>;
  send(url: string, init: RequestInit, stop: AbortController): Promise<Response>;
}

/** Chat Completions has many servers and needs no special header, so it spares the start a client's load. */
const PLAIN: Client = {
  headers: [["accept", "application/json"], ["content-type", "application/json"], [
    "user-agent",
    "libos",
  ]],
  send: (url, init, { signal }) => fetch(url, { ...init, signal }),
};

export async function connect(
  profile: ResolvedProfile,
  api: Api,
  key: string | undefined,
  env: Env,
): Promise<Connection> {
  const client = api === "chat" ? PLAIN : await officialClient(api);
  const headers = {
    ...Object.fromEntries([...client.headers].filter(([name]) => CLIENT_HEADERS.includes(name))),
    ...credentialsOf(profile, key),
  };
  const url = urlOf(profile, PATHS[api]);
  // A redirect would carry the context to a host that is not the Sink.
  const common = { headers, redirect: "manual", client: httpClientFor(new URL(url), env) } as const;
  return {
    async post({ body, headers: more }, stop) {
      const init = { ...common, method: "POST", body: body as BodyInit };
      if (more) init.headers = { ...headers, ...more };
      const response = await client.send(url, init, stop);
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
async function officialClient(api: "anthropic" | "responses"): Promise<Client> {
  const options = { apiKey: "none", baseURL: "http://127.0.0.1", logLevel: "off" } as const;
  const noAccount = { organization: null, project: null, adminAPIKey: null };
  const sdk = api === "anthropic"
    ? new (await import("@anthropic-ai/sdk")).Anthropic({ ...options, authToken: null })
    : new (await import("openai")).OpenAI({ ...options, ...noAccount });
  // Requests differ only in their bodies, so the client builds one for all.
  const { req } = await sdk.buildRequest({ method: "post", path: PATHS[api], body: {} });
  return {
    headers: req.headers,
    send: (url, init, stop) => sdk.fetchWithTimeout(url, init, SILENCE_MS, stop),
  };
}

/** A path of the API under a profile's address, which may have a query, or be a request's whole URL. */
export function urlOf({ api, baseUrl }: ResolvedProfile, path: string): string {
  const { origin, pathname, search } = new URL(baseUrl);
  const ending = api === "anthropic"
    ? /(\/v1(\/messages)?)?\/*$/
    : /(\/chat\/completions|\/responses)?\/*$/;
  const base = pathname.replace(ending, "");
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
