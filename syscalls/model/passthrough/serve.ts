/** The model endpoint of a wrapped program. It gets an address and a placeholder, and never the key. */
import { Buffer } from "node:buffer";
import { CallError, messageOf } from "../../../runtime/mod.ts";
import type { ProviderContext } from "../../kit/context.ts";
import { type Passage, passOn } from "./call.ts";
import { refusal } from "./errors.ts";
import { readRequest } from "./request.ts";
import { type Family, familyOf, ROUTES, upstreamsOf } from "./routes.ts";
import { requestSizes } from "./size.ts";

const REQUEST_BYTES = 64 * 1024 * 1024;
const CONCURRENT_REQUESTS = 64;
const PLACEHOLDER = "libos-placeholder";
const KEYS = { openai: "OPENAI_API_KEY", anthropic: "ANTHROPIC_API_KEY" };

export interface ModelEndpoint {
  /** The program's variables, given the loopback port in its sandbox that leads to the socket. */
  env(port: number): Record<string, string>;
  /** Gives up the requests under way, and resolves once they are settled. */
  close(): Promise<void>;
}

/** Serves the model routes on a Unix socket. Each request is a model call of `process`. */
export function serveModels(
  context: ProviderContext,
  process: string,
  socketPath: string,
): ModelEndpoint {
  const upstreams = upstreamsOf(context);
  const passage: Passage = { context, process, sizes: requestSizes(), sending: new Set() };
  const underWay = new Map<AbortController, Promise<void>>();

  async function serve(
    request: Request,
    stop: AbortController,
    answer: (response: Response) => void,
  ): Promise<Response> {
    const { pathname, searchParams } = new URL(request.url, "http://libos");
    const route = ROUTES.get(pathname);
    const family: Family = route ? familyOf(route.api) : familyOfClient(request);
    // Codex tries a WebSocket first, and takes this status to mean plain HTTP.
    if (route && request.headers.has("upgrade")) return new Response(null, { status: 426 });
    if (!route || request.method !== "POST") {
      const routes = [...ROUTES.keys()].join(", ");
      return refusal(family, "not_found", `only model calls pass, by POST to ${routes}`);
    }
    if ((request.headers.get("content-encoding") ?? "identity") !== "identity") {
      return refusal(family, "invalid_arguments", "a compressed request cannot be metered");
    }
    if (underWay.size > CONCURRENT_REQUESTS) {
      return refusal(family, "failed", `${CONCURRENT_REQUESTS} requests are under way already`);
    }
    try {
      const bytes = await bodyOf(request);
      if (!bytes) return refusal(family, "too_large", `a request may have ${REQUEST_BYTES} bytes`);
      const asked = readRequest(bytes);
      const upstream = upstreams.find(family, asked.body.model);
      if (!upstream) {
        const mend = `Set ${KEYS[family]} for libos, or give the model a profile in its config`;
        return refusal(
          family,
          "not_found",
          `no provider is set up for ${asked.body.model}. ${mend}`,
        );
      }
      const { headers } = request;
      const beta = searchParams.get("beta") === "true";
      const reply = await passOn(passage, { route, upstream, asked, headers, beta, stop, answer });
      if (reply.ok) return refusal(family, "failed", "the request was given up");
      const { code, message } = reply.error;
      const hosted = code === "denied" && asked.hostedTools.length > 0
        ? `the provider would run ${asked.hostedTools.join(", ")} outside the sandbox: `
        : "";
      return refusal(family, code, hosted + message);
    } catch (error) {
      return refusal(family, error instanceof CallError ? error.code : "failed", messageOf(error));
    }
  }

  const closing = new AbortController();
  const options = { path: socketPath, signal: closing.signal, onListen() {} };
  const server = Deno.serve(options, (request, info) => {
    const stop = new AbortController();
    const { promise, resolve: answer } = Promise.withResolvers<Response>();
    info.completed.catch(() => stop.abort());
    // The provider's answer comes first, if there is one; a refusal counts only where there is none.
    underWay.set(
      stop,
      serve(request, stop, answer).then(answer).finally(() => underWay.delete(stop)),
    );
    return promise;
  });

  return {
    env(port) {
      const address = `http://127.0.0.1:${port}`;
      return {
        ...upstreams.has("openai") &&
          { OPENAI_BASE_URL: `${address}/v1`, OPENAI_API_KEY: PLACEHOLDER },
        ...upstreams.has("anthropic") &&
          { ANTHROPIC_BASE_URL: address, ANTHROPIC_API_KEY: PLACEHOLDER },
      };
    },
    async close() {
      closing.abort();
      for (const stop of underWay.keys()) stop.abort();
      await Promise.all([...underWay.values(), server.finished]);
    },
  };
}

function familyOfClient({ headers }: Request): Family {
  return headers.has("anthropic-version") ? "anthropic" : "openai";
}

async function bodyOf(request: Request): Promise<Uint8Array | undefined> {
  const stated = request.headers.get("content-length");
  if (stated) return Number(stated) > REQUEST_BYTES ? undefined : await request.bytes();
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of request.body ?? []) {
    if ((size += chunk.length) > REQUEST_BYTES) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}
