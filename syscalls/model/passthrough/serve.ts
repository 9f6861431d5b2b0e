/** The model endpoint of a wrapped program. It gets an address and a placeholder, and never the key. */
import { CallError, messageOf } from "../../../runtime/mod.ts";
import type { ProviderContext } from "../../kit/context.ts";
import { type Passage, passOn } from "./call.ts";
import { refusal } from "./errors.ts";
import { listen, type Received } from "./listen.ts";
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
export async function serveModels(
  context: ProviderContext,
  process: string,
  socketPath: string,
): Promise<ModelEndpoint> {
  const upstreams = upstreamsOf(context);
  const passage: Passage = { context, process, sizes: requestSizes(), sending: new Set() };

  const listener = await listen(socketPath, serve);

  /** A refusal counts only if the provider has not answered by then. */
  async function serve(request: Received): Promise<Response> {
    const { url: { pathname, searchParams }, headers, stop, answer } = request;
    const route = ROUTES.get(pathname);
    const family: Family = route ? familyOf(route.api) : familyOfClient(headers);
    if (!route || request.method !== "POST") {
      const routes = [...ROUTES.keys()].join(", ");
      return refusal(family, "not_found", `only model calls pass, by POST to ${routes}`);
    }
    if ((headers.get("content-encoding") ?? "identity") !== "identity") {
      return refusal(family, "invalid_arguments", "a compressed request cannot be metered");
    }
    if (listener.busy() >= CONCURRENT_REQUESTS) {
      return refusal(family, "failed", `${CONCURRENT_REQUESTS} requests are under way already`);
    }
    try {
      const bytes = await request.body(REQUEST_BYTES);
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
    close: listener.close,
  };
}

function familyOfClient(headers: Headers): Family {
  return headers.has("anthropic-version") ? "anthropic" : "openai";
}
