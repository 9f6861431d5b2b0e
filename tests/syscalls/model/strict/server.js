// A stand-in for the three APIs on loopback. It refuses what their documents say that they refuse.
import { anthropic } from "./anthropic.js";
import { chat } from "./chat.js";
import { responses } from "./responses.js";
import { Refused, tokensIn } from "./rules.js";

export const KEY = "strict-key-0123456789";
export const APIS = ["chat", "responses", "anthropic"];
const DIALECTS = {
  "/v1/chat/completions": chat,
  "/v1/responses": responses,
  "/v1/messages": anthropic,
};

/**
 * `script` is a list of turns or a function of the request. A turn is text, `{ text, calls, finish }`
 * or a Response. A request is `{ api, body, headers, items, results, tools, limit, summary }`.
 */
export function strictModel(script, { contextTokens = 1e6, tls } = {}) {
  const model = { requests: [], refusals: [], billed: { input: 0, output: 0, cached: 0 } };
  const stop = new AbortController();
  const options = { hostname: "127.0.0.1", port: 0, signal: stop.signal, onListen() {}, ...tls };
  let last = [];
  const server = Deno.serve(options, async (http) => {
    const dialect = DIALECTS[new URL(http.url).pathname];
    if (!dialect) return new Response("Not Found", { status: 404 });
    const text = await http.text();
    const { headers } = http;
    const body = JSON.parse(text);
    let request;
    try {
      if (dialect.keyIn(headers) !== KEY) throw new Refused("invalid API key", 401);
      request = { api: dialect.api, text, body, headers, ...dialect.read(body, headers) };
      request.tokens = tokensIn(request.items);
      if (request.tokens > contextTokens) {
        throw new Refused(dialect.tooLong(request.tokens, contextTokens));
      }
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
      model.refusals.push(error.message);
      const said = { type: "invalid_request_error", message: error.message };
      return Response.json({ type: "error", error: said }, { status: error.status });
    }
    const number = model.requests.push(request);
    const step = Array.isArray(script) ? script[number - 1] ?? script.at(-1) : script;
    const turn = typeof step === "function" ? await step(request) : step;
    if (turn instanceof Response) return turn;
    const reply = {
      text: "",
      calls: [],
      number,
      ...typeof turn === "string" ? { text: turn } : turn,
    };
    reply.calls = reply.calls.map(([name, args], i) => ({ id: `call_${number}_${i}`, name, args }));
    const shared = request.items.findIndex((item, i) => item !== last[i]);
    const usage = {
      input: request.tokens,
      output: reply.outputTokens ?? 20,
      cached: request.cached ? tokensIn(request.items.slice(0, shared < 0 ? Infinity : shared)) : 0,
    };
    last = request.items;
    for (const name in usage) model.billed[name] += usage[name];
    const { whole, events } = dialect.write(request, reply, usage);
    return body.stream ? eventStream(events) : Response.json(whole);
  });
  const origin = `${tls ? "https" : "http"}://127.0.0.1:${server.addr.port}`;
  return Object.assign(model, {
    origin,
    env: {
      OPENAI_BASE_URL: `${origin}/v1`,
      OPENAI_API_KEY: KEY,
      ANTHROPIC_BASE_URL: origin,
      ANTHROPIC_API_KEY: KEY,
    },
    [Symbol.asyncDispose]: () => Promise.resolve(stop.abort()),
  });
}

/** Starts one, and points a world at it. */
export function strictIn(w, script, options) {
  const model = strictModel(script, options);
  Object.assign(w.env, model.env);
  return model;
}

/** What `--model` is for each API. */
export const NAMES = { chat: "strict", responses: "openai:strict", anthropic: "anthropic:strict" };

export function eventText(events) {
  return events.map((event) =>
    `${event.type ? `event: ${event.type}\n` : ""}data: ${
      typeof event === "string" ? event : JSON.stringify(event)
    }\n\n`
  ).join("");
}

export function eventStream(events) {
  const pieces = events.map((event) => new TextEncoder().encode(eventText([event])));
  return new Response(ReadableStream.from(pieces), {
    headers: { "content-type": "text/event-stream" },
  });
}

export const refusal = (status, message, more = {}) =>
  Response.json({ error: { message, ...more } }, { status });
