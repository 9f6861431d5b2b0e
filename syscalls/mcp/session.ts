/** One connection to an MCP server, through the official SDK. Loaded only when a server is used. */
import { setTimeout as sleep } from "node:timers/promises";
import {
  Client,
  type ElicitRequest,
  type ElicitResult,
  ProtocolError,
  type SdkError,
  SdkErrorCode,
  SseError,
  StreamableHTTPClientTransport,
  UnauthorizedError,
} from "@modelcontextprotocol/client";
import { TasksClientExtension } from "@modelcontextprotocol/client/ext/tasks";
import { z } from "zod";
import manifest from "../../package.json" with { type: "json" };
import { CallError, messageOf } from "../../runtime/errors.ts";
import { neverConnected, whyUnreachable } from "../rpc/client.ts";
import { redactor } from "../shell/redact.ts";
import { KeptTransport } from "./stdio.ts";
import {
  type Address,
  SessionRefused,
  transportOf,
  UNANSWERED,
  type Way,
  waysOf,
} from "./transport.ts";

const START_MS = 15_000;
/** A server from before revision 2026-07-28 may say nothing at all to the question of its revision. */
const PROBE_MS = 4000;
const GOODBYE_MS = 1000;
const LIST_PAGES = 200;
const LIST_ITEMS = 5000;

export interface Opening extends Address {
  readonly name: string;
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
  /** Whether this error came because the server has forgotten the session, which is then over. */
  isForgotten(error: unknown): Promise<boolean>;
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
  const failures: Failure[] = [];
  for (const way of waysOf(opening.server)) {
    const opened = await connect(opening, way, limit, deadline);
    if ("client" in opened) return opened;
    if (deadline.aborted) throw new Error(`it did not answer within ${limit / 1000} s`);
    failures.push(opened);
  }
  throw new Error(failures[0].problem);
}

interface Failure {
  readonly problem: string;
  readonly exited: boolean;
}

async function connect(
  opening: Opening,
  way: Way,
  limit: number,
  deadline: AbortSignal,
): Promise<Session | Failure> {
  const legacy = opening.legacy || way === "sse";
  const probeMs = way === "stdio" ? PROBE_MS : limit;
  const first = await attempt(opening, way, legacy ? undefined : probeMs, deadline);
  if ("client" in first || way === "sse" || deadline.aborted) return first;
  // Some servers exit at a question that they do not know, and some start too slowly to answer it.
  const again = legacy || (way === "stdio" && !first.exited) ? limit : undefined;
  const second = await attempt(opening, way, again, deadline);
  return "client" in second ? second : first;
}

async function attempt(
  opening: Opening,
  way: Way,
  probeMs: number | undefined,
  deadline: AbortSignal,
): Promise<Session | Failure> {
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
  // The SDK listens only to a server that has announced such changes, and not all of them do.
  client.setNotificationHandler("notifications/tools/list_changed", opening.onToolsChanged);
  const closed = new AbortController();
  const transport = transportOf(way, opening, closed.signal);
  const kept = transport instanceof KeptTransport ? transport : undefined;
  const redact = redactor(server.credentials);
  let open = true;
  client.onclose = () => open = false;
  // An SSE session ends with its stream. The SDK would join a new one, and not introduce itself.
  client.onerror = (error) => {
    if (error instanceof SseError) client.close().catch(() => {});
  };
  const classify = (error: unknown): CallError => {
    if (error instanceof CallError) return error;
    const said = redact(kept?.ending ?? messageOf(error)).slice(0, 4000);
    if (error instanceof ProtocolError && error.code !== UNANSWERED) {
      return new CallError("failed", redact(error.message));
    }
    if (error instanceof SessionRefused) return new CallError("failed", `${name}: ${said}`);
    const { code, status = (error as SdkError & { data?: { status?: number } })?.data?.status } =
      Object(error);
    if (error instanceof UnauthorizedError || status === 401 || status === 403) {
      const hasToken = Object.keys(server.headers ?? {}).some((key) => /auth|key|token/i.test(key));
      const mend = hasToken
        ? "refused the credentials in its headers. Check them"
        : `wants a login, or a wider one: libos mcp login ${name}`;
      return new CallError("failed", `${name} ${mend}`, "not_started");
    }
    if (neverConnected(error)) {
      const why = redact(whyUnreachable(error, opening.env));
      return new CallError("failed", `${name} cannot be reached: ${why}`, "not_started");
    }
    if (code === SdkErrorCode.NotConnected) {
      return new CallError("failed", `${name} cannot be reached`, "not_started");
    }
    const isPage = /<html|<!doctype|text\/html/i.test(said);
    return new CallError(
      "failed",
      `${name}: ${isPage ? `it sent a web page (${status ?? 200}). Check its url` : said}`,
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
      await isForgotten(error);
      return { items, problem: classify(error).message };
    }
  }

  /** A 400 may also be about the request itself, so only a ping that is refused too is proof. */
  async function isForgotten(error: unknown): Promise<boolean> {
    if (!(error instanceof SessionRefused)) return false;
    await client.ping({ timeout: PROBE_MS }).catch((again) => {
      if (again instanceof SessionRefused) open = false;
    });
    return !open;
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
    isForgotten,
    redact,
    classify,
    list,
  };
}
