import { timingSafeEqual } from "node:crypto";
import { type Context, Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { streamSSE } from "hono/streaming";
import { digestOf, sha256 } from "../../runtime/digest.ts";
import { HostError, messageOf } from "../../runtime/errors.ts";
import { LIMITS } from "../../runtime/limits.ts";
import { findId } from "../../runtime/ledger/lookup.ts";
import type { NameRow, Store } from "../../runtime/store/port.ts";
import { updateShared } from "../../runtime/store/shared.ts";
import { checkDocument } from "../../syscalls/kit/documents.ts";
import { ASSETS } from "./assets.ts";
import type { Hosting } from "./hosting.ts";
import { ROUTES } from "./routes.ts";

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

function refuse(
  context: Context,
  status: 400 | 401 | 403 | 404 | 409 | 413 | 500,
  message: string,
): Response {
  const code = {
    400: "invalid_arguments",
    401: "denied",
    403: "denied",
    404: "not_found",
    409: "conflict",
    413: "invalid_arguments",
    500: "failed",
  }[status];
  return context.json({ ok: false, error: { code, message } }, status);
}

/** `port` is asked at each request, since it may be known only once the server listens. */
export function consoleApp(hosting: Hosting, token: string, port: () => number): Hono {
  const { store } = hosting.host;
  const app = new Hono();
  const hashOf = (text: string): Uint8Array => new TextEncoder().encode(sha256(text));
  app.use(async (context, next) => {
    for (const [name, value] of Object.entries(HEADERS)) context.header(name, value);
    const [host = "", origin] = [context.req.header("host"), context.req.header("origin")];
    // A page elsewhere can reach loopback too, under its own origin or a name that it has pointed here.
    if (![`127.0.0.1:${port()}`, `localhost:${port()}`].includes(host)) {
      return refuse(context, 403, "That is not this server's host.");
    }
    if (origin !== undefined && origin !== `http://${host}`) {
      return refuse(context, 403, "That is not this server's origin.");
    }
    const given = context.req.header("authorization") ?? "";
    const open = context.req.method === "GET" && ASSETS.has(context.req.path);
    if (!open && !timingSafeEqual(hashOf(given), hashOf(`Bearer ${token}`))) {
      return refuse(context, 401, "Send the token that `libos serve` printed, as a bearer token.");
    }
    await next();
  });
  app.use(
    bodyLimit({
      maxSize: BODY_BYTES,
      onError: (context) => refuse(context, 413, `A body may have ${BODY_BYTES} bytes.`),
    }),
  );
  app.notFound((context) => refuse(context, 404, "There is no such route."));
  app.onError((error, context) => {
    const status = !(error instanceof HostError) || error.kind === "store"
      ? 500
      : error.kind === "owned"
      ? 409
      : error.message.startsWith("There is no ")
      ? 404
      : 400;
    return refuse(context, status, messageOf(error));
  });
  for (const [path, { type, text }] of ASSETS) {
    app.get(
      path,
      (context) => context.body(text, 200, { "content-type": `${type}; charset=utf-8` }),
    );
  }

  const namedIn = async (context: Context): Promise<NameRow | undefined> => {
    const [[type, prefix] = []] = Object.entries<string>(context.req.param());
    return type
      ? await findId(store, prefix!.slice(0, KEY_CHARS).replaceAll("\0", ""), [type])
      : undefined;
  };
  const once = idempotent(store);
  for (const { method, path, input: schema, handle } of ROUTES) {
    app.on(method, path, async (context) => {
      const given = method === "GET" ? context.req.query() : parseBody(await context.req.text());
      const key = context.req.header("idempotency-key");
      if (key && key.length > KEY_CHARS) {
        throw new HostError("usage", `An Idempotency-Key may have ${KEY_CHARS} characters.`);
      }
      const request = {
        hosting,
        store,
        key,
        named: (await namedIn(context))!,
        input: checkDocument(given, schema, "request") as never,
      };
      const result = method === "POST" && key
        ? await once(key, digestOf([context.req.path, given]), () => handle(request))
        : await handle(request);
      return context.json(result as object);
    });
  }

  // A write waits for its reader, so a slow client holds up only its own stream.
  app.get("/api/runs/:run/events", async (context) => {
    const { run } = (await namedIn(context))!;
    let after = Math.min(
      2 ** 30,
      Math.max(
        0,
        Math.trunc(Number(context.req.header("last-event-id") ?? context.req.query("after")) || 0),
      ),
    );
    return streamSSE(context, async (stream) => {
      while (!stream.aborted) {
        const rows = await store.readLedger(run, { after, limit: LIMITS.pageRows });
        for (const { seq, body } of rows) {
          await stream.writeSSE({ id: String(after = seq), event: "record", data: body });
        }
        if (rows.length === 0) await stream.sleep(POLL_MS);
      }
    }, () => Promise.resolve());
  });
  app.get("/api/events", (context) =>
    streamSSE(context, async (stream) => {
      for (
        let last = context.req.header("last-event-id");
        !stream.aborted;
        await stream.sleep(POLL_MS)
      ) {
        const pages = await Promise.all(
          [{}, { asking: true }, { status: "running" as const }].map((filter) =>
            store.listRuns({ ...filter, limit: 50 })
          ),
        );
        const id = digestOf(pages.flat().map(({ head }) => head.hash)).slice(0, 16);
        if (id !== last) {
          await stream.writeSSE({
            id: last = id,
            event: "runs",
            data: JSON.stringify(pages[0].map(({ summary }) => summary)),
          });
        }
      }
    }, () => Promise.resolve()));
  return app;
}

function parseBody(text: string): unknown {
  try {
    return JSON.parse(text.trim() || "{}");
  } catch (error) {
    throw new HostError("usage", `The body is not JSON: ${messageOf(error)}.`);
  }
}

/** A request that comes again with its key gets the first answer, also after a restart. */
function idempotent(
  store: Store,
): (key: string, request: string, work: () => Promise<unknown>) => Promise<unknown> {
  type Answered = { request: string; result: unknown };
  const underWay = new Map<string, Promise<Answered>>();
  return async (key, request, work) => {
    const answering = underWay.get(key) ?? (async () => {
      const known = (await store.getShared("api_request", [key]))[0]?.value as Answered | undefined;
      const answered = known ?? { request, result: await work() };
      if (!known) await updateShared(store, "api_request", key, () => answered);
      return answered;
    })().finally(() => underWay.delete(key));
    underWay.set(key, answering);
    const answered = await answering;
    if (answered.request === request) return answered.result;
    throw new HostError("usage", "That Idempotency-Key was used for another request.");
  };
}
