/** One connection to an MCP server, through the official SDK. Loaded only when a server is used. */
import { resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import {
  Client,
  type ElicitRequest,
  type ElicitResult,
  ProtocolError,
  type SdkError,
  SdkErrorCode,
  SSEClientTransport,
  StreamableHTTPClientTransport,
  type Transport,
  UnauthorizedError,
} from "@modelcontextprotocol/client";
import { TasksClientExtension } from "@modelcontextprotocol/client/ext/tasks";
import { z } from "zod";
import manifest from "../../package.json" with { type: "json" };
import { CallError, messageOf } from "../../runtime/errors.ts";
import { pickEnv } from "../kit/process-group.ts";
import type { Env } from "../kit/places.ts";
import { neverConnected } from "../rpc/client.ts";
import { redactor } from "../shell/redact.ts";
import { oauthProvider, readLogin } from "./oauth.ts";
import { type Expanded, INHERITED_VARIABLES, loginFile } from "./servers.ts";
import { KeptTransport, MESSAGE_BYTES } from "./stdio.ts";

const START_MS = 15_000;
/** A server from before revision 2026-07-28 may say nothing at all to the question of its revision. */
const PROBE_MS = 4000;
const GOODBYE_MS = 1000;
const LIST_PAGES = 200;
const LIST_ITEMS = 5000;

export interface Opening {
  readonly name: string;
  readonly server: Expanded;
  readonly workspace: string;
  readonly stateFolder: string;
  readonly env: Env;
  /** Whether it is known to speak only the earlier revisions, which saves asking. */
  readonly legacy: boolean;
  readonly signal: AbortSignal;
  onElicit(params: ElicitRequest["params"]): Promise<ElicitResult>;
  onToolsChanged(): void;
  onUpdated(uri: string): void;
}

export interface Session {
  readonly client: Client;
  readonly tasks: TasksClientExtension;
  readonly noise?: { readonly lines: number; readonly bytes: number };
  isOpen(): boolean;
  close(): Promise<void>;
  redact(text: string): string;
  /** An error of the SDK, with what it proves about the outcome. */
  classify(error: unknown): CallError;
  /** All pages of a list, as far as they can be had. `problem` says why they end early. */
  list(
    method: string,
    key: string,
    signal?: AbortSignal,
  ): Promise<{ items: unknown[]; problem?: string }>;
}

export async function openSession(opening: Opening): Promise<Session> {
  const limit = opening.server.startTimeoutMs ?? START_MS;
  const deadline = AbortSignal.any([AbortSignal.timeout(limit), opening.signal]);
  const stdio = opening.server.command !== undefined;
  const legacy = opening.legacy || opening.server.type === "sse";
  const first = await attempt(opening, legacy ? undefined : stdio ? PROBE_MS : limit, deadline);
  if ("client" in first) return first;
  // Some servers exit at a question that they do not know, and some start too slowly to answer it.
  const again = legacy || (stdio && !first.exited) ? limit : undefined;
  const second = deadline.aborted ? first : await attempt(opening, again, deadline);
  if ("client" in second) return second;
  throw new Error(deadline.aborted ? `it did not answer within ${limit / 1000} s` : first.problem);
}

async function attempt(
  opening: Opening,
  probeMs: number | undefined,
  deadline: AbortSignal,
): Promise<Session | { problem: string; exited: boolean }> {
  const { name, server } = opening;
  const tasks = new TasksClientExtension();
  const client = new Client({ name: "libos", version: manifest.version }, {
    capabilities: { elicitation: { form: { applyDefaults: true } } },
    extensions: probeMs ? [tasks] : [],
    versionNegotiation: probeMs
      ? { mode: "auto", probe: { timeoutMs: probeMs } }
      : { mode: "legacy" },
    inputRequired: { autoFulfill: false },
    listChanged: {
      tools: { autoRefresh: false, debounceMs: 0, onChanged: opening.onToolsChanged },
    },
  });
  client.setRequestHandler("elicitation/create", ({ params }) => opening.onElicit(params));
  client.setNotificationHandler(
    "notifications/resources/updated",
    ({ params }) => opening.onUpdated(params.uri),
  );
  const closed = new AbortController();
  const transport = transportOf(opening, closed.signal);
  const kept = transport instanceof KeptTransport ? transport : undefined;
  const redact = redactor(server.credentials);
  let open = true;
  client.onclose = () => open = false;
  const classify = (error: unknown): CallError => {
    if (error instanceof CallError) return error;
    const said = redact(kept?.ending ?? messageOf(error)).slice(0, 4000);
    if (error instanceof ProtocolError) return new CallError("failed", redact(error.message));
    const { code, status = (error as SdkError & { data?: { status?: number } })?.data?.status } =
      Object(error);
    if (error instanceof UnauthorizedError || status === 401 || status === 403) {
      return new CallError(
        "failed",
        `${name} wants a login, or a wider one: libos mcp login ${name}`,
        "not_started",
      );
    }
    if (neverConnected(error) || code === SdkErrorCode.NotConnected) {
      return new CallError("failed", `${name} cannot be reached`, "not_started");
    }
    // A session that the server has forgotten is opened anew for the next call.
    if (status === 404) open = false;
    return new CallError(
      "failed",
      `${name}: ${said}`,
      status >= 400 && status < 500 ? "failed" : "unknown",
    );
  };
  const { promise: late, reject } = Promise.withResolvers<never>();
  const giveUp = (): void => reject(deadline.reason);
  deadline.addEventListener("abort", giveUp);
  try {
    await Promise.race([client.connect(transport, { signal: deadline }), late]);
  } catch (error) {
    const failed = {
      problem: classify(error).message.replace(`${name}: `, ""),
      exited: kept?.ending !== undefined,
    };
    await transport.close().catch(() => {});
    return failed;
  } finally {
    deadline.removeEventListener("abort", giveUp);
  }

  async function list(
    method: string,
    key: string,
    signal?: AbortSignal,
  ): ReturnType<Session["list"]> {
    const page = z.looseObject({ nextCursor: z.string().nullish(), [key]: z.array(z.unknown()) });
    const items: unknown[] = [];
    const cursors = new Set<string>();
    try {
      let cursor: string | undefined;
      while (true) {
        const result = await client.request({ method, params: cursor ? { cursor } : {} }, page, {
          signal,
          timeout: server.startTimeoutMs ?? START_MS,
        });
        items.push(...(result[key] as unknown[]).slice(0, LIST_ITEMS - items.length));
        cursor = result.nextCursor as string | undefined;
        if (!cursor) return { items };
        if (cursors.has(cursor)) return { items, problem: "its list goes round in a circle" };
        if (cursors.add(cursor).size >= LIST_PAGES || items.length >= LIST_ITEMS) {
          return { items, problem: `its list is past ${LIST_PAGES} pages or ${LIST_ITEMS} items` };
        }
      }
    } catch (error) {
      return { items, problem: classify(error).message };
    }
  }
  async function close(): Promise<void> {
    // Over HTTP the server is told, so that it can free what it keeps for the session.
    if (open && transport instanceof StreamableHTTPClientTransport && transport.sessionId) {
      await Promise.race([
        transport.terminateSession().catch(() => {}),
        sleep(GOODBYE_MS, undefined, { ref: false }),
      ]);
    }
    await client.close().finally(() => closed.abort());
  }
  return {
    client,
    tasks,
    close,
    noise: kept?.noise,
    isOpen: () => open && !kept?.ending,
    redact,
    classify,
    list,
  };
}

function transportOf(
  { server, workspace, stateFolder, env }: Opening,
  closed: AbortSignal,
): Transport {
  if (server.command !== undefined) {
    const variables = { ...pickEnv(env, INHERITED_VARIABLES), ...server.env };
    return new KeptTransport(
      [server.command, ...server.args ?? []],
      resolve(workspace, server.cwd ?? "."),
      variables,
    );
  }
  const url = URL.parse(server.url!);
  if (!url || !/^https?:$/.test(url.protocol)) throw new Error("its url is not an HTTP address");
  const file = loginFile(stateFolder, url.href);
  const options = {
    requestInit: { headers: server.headers },
    authProvider: readLogin(file) && oauthProvider(file, server),
    fetch: async (url: string | URL, init?: RequestInit) => bounded(await fetch(url, init), closed),
  };
  return server.type === "sse"
    ? new SSEClientTransport(url, options)
    : new StreamableHTTPClientTransport(url, options);
}

/**
 * Ends a body, or one event of a stream, that goes on past the limit. It also ends with the session:
 * the SDK leaves a resumed stream open, which would keep a library user's program from exiting.
 */
function bounded(response: Response, closed: AbortSignal): Response {
  if (!response.body || response.status !== 200) return response;
  const streamed = response.headers.get("content-type")?.includes("event-stream");
  let size = 0;
  const counter = new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, controller) {
      size = streamed && chunk.includes(10) ? 0 : size + chunk.length;
      if (size > MESSAGE_BYTES) throw new Error(`it sent a message past ${MESSAGE_BYTES} bytes`);
      controller.enqueue(chunk);
    },
  });
  return new Response(response.body.pipeThrough(counter, { signal: closed }), response);
}
