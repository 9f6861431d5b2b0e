/** The ways to reach a server: stdio, Streamable HTTP, and the older HTTP with SSE. */
import { resolve } from "node:path";
import {
  isJSONRPCRequest,
  SSEClientTransport,
  StreamableHTTPClientTransport,
  type Transport,
} from "@modelcontextprotocol/client";
import type { Env } from "../kit/places.ts";
import { pickEnv } from "../kit/process-group.ts";
import { fetchWith } from "../rpc/client.ts";
import { oauthProvider, readLogin } from "./oauth.ts";
import { type Expanded, INHERITED_VARIABLES, loginFile } from "./servers.ts";
import { KeptTransport, MESSAGE_BYTES } from "./stdio.ts";

export type Way = "stdio" | "http" | "sse";

/** The code of the error that stands in for an answer that never came. It proves nothing of the outcome. */
export const UNANSWERED = -31_999;
const TOO_LARGE = `it sent a message past ${MESSAGE_BYTES} bytes`;

export interface Address {
  readonly server: Expanded;
  readonly workspace: string;
  readonly stateFolder: string;
  readonly env: Env;
}

/** The server refused a request that named a session, as it does once it has been restarted. */
export class SessionRefused extends Error {
  override readonly name = "SessionRefused";
}

/** The ways to try, in order. An address with no `type` may be either kind. */
export function waysOf({ command, url, type }: Expanded): Way[] {
  if (command !== undefined) return ["stdio"];
  if (/^wss?$|^websocket$/i.test(type ?? "")) {
    throw new Error(`its type is ${type}, and libos speaks only stdio, http and sse`);
  }
  if (type !== undefined) return type.toLowerCase() === "sse" ? ["sse"] : ["http"];
  return /\/sse\/?$/.test(URL.parse(url!)?.pathname ?? "") ? ["sse", "http"] : ["http", "sse"];
}

/** `closed` ends every stream that is still open. */
export function transportOf(way: Way, address: Address, closed: AbortSignal): Transport {
  const { server, workspace, stateFolder, env } = address;
  if (way === "stdio") {
    const cwd = resolve(workspace, server.cwd ?? ".");
    requireFolder(cwd);
    const variables = { ...pickEnv(env, INHERITED_VARIABLES), ...server.env };
    return new KeptTransport([server.command!, ...server.args ?? []], cwd, variables);
  }
  const url = URL.parse(server.url!);
  if (!url || !/^https?:$/.test(url.protocol)) throw new Error("its url is not an HTTP address");
  const file = loginFile(stateFolder, url.href);
  let wasTooLarge = false;
  const options = {
    requestInit: { headers: server.headers },
    authProvider: readLogin(file) && oauthProvider(file, server),
    async fetch(target: string | URL, init?: RequestInit): Promise<Response> {
      const response = await fetchWith(env, target, init);
      const headers = new Headers(init?.headers);
      const inSession = init?.method === "POST" &&
        (way === "sse" ? String(init.body).includes('"jsonrpc"') : headers.has("mcp-session-id"));
      if (!inSession || ![400, 404, 410].includes(response.status)) {
        return bounded(response, closed, () => wasTooLarge = true);
      }
      throw new SessionRefused(`it answered ${response.status}: ${await startOf(response)}`);
    },
  };
  if (way === "sse") return new SSEClientTransport(url, options);
  return failingUnanswered(new StreamableHTTPClientTransport(url, options), () => {
    const why = wasTooLarge ? TOO_LARGE : "its reply broke off";
    wasTooLarge = false;
    return why;
  });
}

/** The SDK would leave a request waiting after its stream has ended for good, as when the server dies. */
function failingUnanswered(transport: StreamableHTTPClientTransport, why: () => string): Transport {
  const send = transport.send.bind(transport);
  transport.send = (message, options) => {
    if (!isJSONRPCRequest(message)) return send(message, options);
    // The SDK ignores this for a request that has had its answer.
    const onRequestStreamEnd = (): void =>
      transport.onmessage?.({
        jsonrpc: "2.0",
        id: message.id,
        error: { code: UNANSWERED, message: why() },
      });
    return send(message, { onRequestStreamEnd, ...options });
  };
  return transport;
}

function requireFolder(cwd: string): void {
  try {
    if (Deno.statSync(cwd).isDirectory) return;
  } catch (error) {
    if (error instanceof Deno.errors.NotCapable) return;
  }
  throw new Error(`its cwd ${cwd} does not exist, or is no folder`);
}

async function startOf(response: Response): Promise<string> {
  for await (const chunk of response.body ?? []) return new TextDecoder().decode(chunk);
  return "";
}

/**
 * Ends a body, or one event of a stream, that goes on past the limit. It also ends with the session:
 * the SDK leaves a resumed stream open, which would keep a library user's program from exiting.
 */
function bounded(response: Response, closed: AbortSignal, onTooLarge: () => void): Response {
  if (!response.body || response.status !== 200) return response;
  const streamed = response.headers.get("content-type")?.includes("event-stream");
  let size = 0;
  const counter = new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, controller) {
      size = streamed && chunk.includes(10) ? 0 : size + chunk.length;
      if (size > MESSAGE_BYTES) {
        onTooLarge();
        throw new Error(TOO_LARGE);
      }
      controller.enqueue(chunk);
    },
  });
  return new Response(response.body.pipeThrough(counter, { signal: closed }), response);
}
