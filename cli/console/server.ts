import { timingSafeEqual } from "node:crypto";
import { type Context, Hono, type MiddlewareHandler } from "hono";
import { bodyLimit } from "hono/body-limit";
import { streamSSE } from "hono/streaming";
import { checkDocument } from "../../host/config.ts";
import type { Host } from "../../host/host.ts";
import type { Hosting } from "../../host/hosting.ts";
import { findId, newestRuns } from "../../host/pages.ts";
import { HostError, LIMITS, messageOf, sha256 } from "../../runtime/mod.ts";
import { ASSETS } from "./assets.ts";
import { type Route, ROUTES } from "./routes.ts";

const BODY_BYTES = 8 * 1024 * 1024;
const POLL_MS = 250;
const KEY_CHARS = 200;

const HEADERS = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
  "referrer-policy": "no-referrer",
  "cross-origin-resource-policy": "same-origin",
  "cache-control": "no-store",
};

const CODES = {
  400: "invalid_arguments",
  401: "denied",
  403: "denied",
  404: "not_found",
  409: "conflict",
  413: "invalid_arguments",
  500: "failed",
};

/** `port` is asked at each request, since it may be known only once the server listens. */
export function consoleApp(hosting: Hosting, token: string, port: () => number): Hono {
  const app = new Hono();
  app.use(gate(token, port));
  app.use(bodyLimit({
    maxSize: BODY_BYTES,
    onError: (context) => refuse(context, 413, `A body may have ${BODY_BYTES} bytes.`),
  }));
  app.notFound((context) => refuse(context, 404, "There is no such route."));
  app.onError((error, context) => refuse(context, statusOf(error), messageOf(error)));
  for (const [path, { type, text }] of ASSETS) {
    app.get(
      path,
      (context) => context.body(text, 200, { "content-type": `${type}; charset=utf-8` }),
    );
  }
  for (const route of ROUTES) {
    app.on(route.method, route.path, (context) => answer(hosting, route, context));
  }
  app.get("/api/runs/:run/events", (context) => streamRecords(hosting.host, context));
  app.get("/api/events", (context) => streamRuns(hosting.host, context));
  return app;
}

function gate(token: string, port: () => number): MiddlewareHandler {
  const hashOf = (text: string): Uint8Array => new TextEncoder().encode(sha256(text));
  return async (context, next) => {
    for (const [name, value] of Object.entries(HEADERS)) context.header(name, value);
    const { host = "", origin, authorization = "" } = context.req.header();
    // A page elsewhere can reach loopback too, under its own origin or a name that it has pointed here.
    if (![`127.0.0.1:${port()}`, `localhost:${port()}`].includes(host)) {
      return refuse(context, 403, "That is not this server's host.");
    }
    if (origin !== undefined && origin !== `http://${host}`) {
      return refuse(context, 403, "That is not this server's origin.");
    }
    const isOpen = context.req.method === "GET" && ASSETS.has(context.req.path);
    if (!isOpen && !timingSafeEqual(hashOf(authorization), hashOf(`Bearer ${token}`))) {
      return refuse(context, 401, "Send the token that `libos serve` printed, as a bearer token.");
    }
    await next();
  };
}

function refuse(context: Context, status: keyof typeof CODES, message: string): Response {
  return context.json({ ok: false, error: { code: CODES[status], message } }, status);
}

function statusOf(error: unknown): keyof typeof CODES {
  if (!(error instanceof HostError) || error.kind === "store") return 500;
  if (error.kind === "owned") return 409;
  return error.message.startsWith("There is no ") ? 404 : 400;
}

async function answer(hosting: Hosting, route: Route, context: Context): Promise<Response> {
  const { host } = hosting;
  const given = route.method === "GET" ? context.req.query() : parseBody(await context.req.text());
  const key = context.req.header("idempotency-key");
  if (key && key.length > KEY_CHARS) {
    throw new HostError("usage", `An Idempotency-Key may have ${KEY_CHARS} characters.`);
  }
  const named = await namedIn(host, context);
  const input = checkDocument(given, route.input, "request") as never;
  const work = (): Promise<unknown> =>
    route.handle({ ...named, host, hosting, input, key: key && `api:${key}` });
  const isKeyed = route.method === "POST" && key;
  return context.json(
    await (isKeyed ? hosting.once(key, [context.req.path, given], work) : work()),
  );
}

/** What the path's one parameter names, if it has one. The parameter is called as the id's type. */
async function namedIn(host: Host, context: Context): Promise<{ id: string; run: string }> {
  for (const [type, prefix] of Object.entries<string>(context.req.param())) {
    return await findId(host.store, prefix.slice(0, KEY_CHARS).replaceAll("\0", ""), [type]);
  }
  return { id: "", run: "" };
}

function parseBody(text: string): unknown {
  try {
    return JSON.parse(text.trim() || "{}");
  } catch (error) {
    throw new HostError("usage", `The body is not JSON: ${messageOf(error)}.`);
  }
}

/** A write waits for its reader, so a slow client holds up only its own stream. */
async function streamRecords(host: Host, context: Context): Promise<Response> {
  const { run } = await namedIn(host, context);
  const asked = Number(context.req.header("last-event-id") ?? context.req.query("after")) || 0;
  let after = Math.min(2 ** 30, Math.max(0, Math.trunc(asked)));
  return streamSSE(context, async (stream) => {
    while (!stream.aborted) {
      const rows = await host.store.readLedger(run, { after, limit: LIMITS.pageRows });
      for (const { seq, body } of rows) {
        await stream.writeSSE({ id: String(seq), event: "record", data: body });
        after = seq;
      }
      if (rows.length === 0) await stream.sleep(POLL_MS);
    }
  }, () => Promise.resolve());
}

function streamRuns(host: Host, context: Context): Response {
  let sent = context.req.header("last-event-id");
  return streamSSE(context, async (stream) => {
    while (!stream.aborted) {
      const { version, runs } = await newestRuns(host);
      if (version !== sent) {
        await stream.writeSSE({ id: version, event: "runs", data: JSON.stringify(runs) });
      }
      sent = version;
      await stream.sleep(POLL_MS);
    }
  }, () => Promise.resolve());
}
