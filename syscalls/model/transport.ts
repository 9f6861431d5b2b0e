/** The way to an endpoint, through the `openai` client. */
import type { ModelProfile } from "./config.ts";
import { Refusal } from "./failure.ts";

/** How long an endpoint may say nothing. */
export const SILENCE_MS = 10 * 60_000;
const REFUSAL_CHARS = 100_000;

/** Sends a chat request. Throws a {@link Refusal} for any status but success. */
export type Post = (body: Uint8Array, stop: AbortController) => Promise<Response>;

export async function connect({ baseUrl }: ModelProfile, key?: string): Promise<Post> {
  const { OpenAI } = await import("openai");
  const base = new URL(baseUrl);
  const login = base.username &&
    `Basic ${btoa(decodeURIComponent(`${base.username}:${base.password}`))}`;
  const client = new OpenAI({
    baseURL: base.origin + base.pathname,
    defaultQuery: Object.fromEntries(base.searchParams),
    // Each is named, or the client would take it from the environment and send it to any profile.
    ...{ apiKey: key ?? "none", organization: null, project: null, adminAPIKey: null },
    defaultHeaders: key && !login ? {} : { authorization: login || null },
    logLevel: "off",
  });
  // Requests differ only in their bodies, so the client builds one for all.
  const { url, req } = await client.buildRequest({
    method: "post",
    path: "/chat/completions",
    body: {},
  });
  // These describe this machine, which is no business of the provider's.
  const headers = [...req.headers].filter(([name]) => !name.startsWith("x-stainless-"));
  return async (body, stop) => {
    // A redirect would carry the context to a host that is not the Sink.
    const init = { method: "POST", headers, body: body as BodyInit, redirect: "manual" } as const;
    const response = await client.fetchWithTimeout(url, init, SILENCE_MS, stop);
    if (response.ok) return response;
    let text = "";
    for await (const piece of response.body?.pipeThrough(new TextDecoderStream()) ?? []) {
      if ((text += piece).length > REFUSAL_CHARS) break;
    }
    throw new Refusal(response, text);
  };
}
