/** libos as an editor's agent: the Agent Client Protocol on stdio. */
import process from "node:process";
import { Readable, Writable } from "node:stream";
import {
  agent,
  type AgentContext,
  type ClientCapabilities,
  type InitializeResponse,
  type ListSessionsRequest,
  type ListSessionsResponse,
  type McpServer,
  ndJsonStream,
  PROTOCOL_VERSION,
  RequestError,
} from "@agentclientprotocol/sdk";
import manifest from "../../package.json" with { type: "json" };
import { editorServers, workspaceFor } from "../../host/editor.ts";
import { listRuns } from "../../host/runs.ts";
import { HostError, messageOf } from "../../runtime/mod.ts";
import { onStop } from "../fence/stop.ts";
import type { Invocation } from "../flags.ts";
import { openHost, runOptionsOf } from "../options.ts";
import { Editor } from "./editor.ts";
import { Session } from "./session.ts";
import { SLASH_COMMANDS } from "./slash.ts";

type Flags = Invocation["flags"];

const LISTED = 100;
const INVALID_PARAMS = -32602;
const INTERNAL_ERROR = -32603;

const ABOUT: InitializeResponse = {
  protocolVersion: PROTOCOL_VERSION,
  agentInfo: { name: "libos", version: manifest.version },
  authMethods: [],
  agentCapabilities: {
    loadSession: true,
    promptCapabilities: { embeddedContext: true },
    mcpCapabilities: { http: true, sse: true },
    sessionCapabilities: { list: {}, resume: {}, close: {} },
  },
};

interface Opening {
  readonly cwd: string;
  readonly mcpServers?: readonly McpServer[];
  /** An earlier run. */
  readonly sessionId?: string;
}

export async function serveAcp({ flags }: Invocation): Promise<void> {
  const options = runOptionsOf(flags);
  const sessions = new Map<string, Session>();
  let capabilities: ClientCapabilities = {};

  async function open(opening: Opening, client: AgentContext, replays = false): Promise<string> {
    const { sessionId, mcpServers = [] } = opening;
    const workspace = workspaceFor(opening.cwd, flags.workspace);
    // Until its first message a session is not stored, and loading it makes it anew.
    const isNew = sessionId === undefined || sessions.get(sessionId)?.isStored === false;
    if (sessionId !== undefined) await close(sessionId);
    // Each session has a Host of its own, since the editor's servers are part of the config.
    const host = await openHost(flags, {
      mcpServers: serversOf(mcpServers),
      onWarning: (message) => session.warnOnce(message),
    });
    const id = sessionId ?? `run_${host.platform.randomHex(8)}`;
    const editor = new Editor(client, id, capabilities);
    const session: Session = new Session(host, editor, { ...options, workspace });
    try {
      await (isNew ? session.check() : session.load(replays));
    } catch (error) {
      await session.close();
      throw error;
    }
    sessions.set(id, session);
    // An editor knows of the session only once it has the response.
    setTimeout(() =>
      editor.send({ sessionUpdate: "available_commands_update", availableCommands: SLASH_COMMANDS })
    );
    return id;
  }

  async function close(id: string): Promise<void> {
    const session = sessions.get(id);
    sessions.delete(id);
    await session?.close();
  }

  function named(id: string): Session {
    const session = sessions.get(id);
    if (!session) throw new HostError("usage", `The session ${id} is not open. Load it first.`);
    return session;
  }

  const stdio = ndJsonStream(
    Writable.toWeb(process.stdout) as WritableStream<Uint8Array>,
    Readable.toWeb(process.stdin) as ReadableStream<Uint8Array>,
  );
  const connection = agent({ name: "libos" })
    .onRequest("initialize", ({ params }) => {
      capabilities = params.clientCapabilities ?? {};
      return ABOUT;
    })
    .onRequest("session/new", ({ params, client }) => {
      return told(async () => ({ sessionId: await open(params, client) }));
    })
    .onRequest("session/load", ({ params, client }) => {
      return told(() => open(params, client, true).then(() => ({})));
    })
    .onRequest("session/resume", ({ params, client }) => {
      return told(() => open(params, client).then(() => ({})));
    })
    .onRequest("session/list", ({ params }) => told(() => listSessions(params, flags)))
    .onRequest("session/close", ({ params }) => told(() => close(params.sessionId)))
    .onRequest("session/prompt", ({ params, signal }) => {
      return told(async () => ({
        stopReason: await named(params.sessionId).prompt(params.prompt, signal),
      }));
    })
    .onNotification("session/cancel", ({ params }) => sessions.get(params.sessionId)?.cancel())
    .connect(stdio);
  const unhook = onStop(() => connection.close());
  await connection.closed;
  await Promise.all([...sessions.keys()].map(close));
  unhook();
  process.stdin.destroy();
}

/** Makes an error's own words its message: the SDK would say only "Internal error". */
async function told<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const isUsage = error instanceof HostError && error.kind === "usage";
    throw new RequestError(isUsage ? INVALID_PARAMS : INTERNAL_ERROR, messageOf(error));
  }
}

function serversOf(servers: readonly McpServer[]): ReturnType<typeof editorServers> {
  const record = (pairs: readonly { name: string; value: string }[]): Record<string, string> =>
    Object.fromEntries(pairs.map(({ name, value }) => [name, value]));
  return editorServers(
    servers.map((server) =>
      "command" in server
        ? { ...server, env: record(server.env) }
        : { ...server, headers: record(server.headers) }
    ),
  );
}

async function listSessions(
  { cwd, cursor }: ListSessionsRequest,
  flags: Flags,
): Promise<ListSessionsResponse> {
  const start = Number(cursor ?? 0);
  if (!Number.isSafeInteger(start) || start < 0) {
    throw new HostError("usage", "That cursor is not one that libos gave.");
  }
  await using host = await openHost(flags);
  const workspace = cwd ? workspaceFor(cwd, flags.workspace) : undefined;
  const runs = await listRuns(host, { workspace, limit: start + LISTED + 1 });
  return {
    // A run with no model call, such as that of `libos call`, is no conversation.
    sessions: runs.slice(start, start + LISTED).filter(({ usage }) => usage.llmCalls > 0).map(
      (run) => ({
        sessionId: run.run,
        cwd: run.workspace,
        title: run.title,
        updatedAt: new Date(run.updatedAt).toISOString(),
      }),
    ),
    nextCursor: runs.length > start + LISTED ? `${start + LISTED}` : undefined,
  };
}
