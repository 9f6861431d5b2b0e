/** libos as an MCP server: the client's calls are those of a run's root process. */
import process from "node:process";
import { type CallToolResult, Server } from "@modelcontextprotocol/server";
import { serveStdio } from "@modelcontextprotocol/server/stdio";
import manifest from "../../package.json" with { type: "json" };
import { type ServedRun, serveRun } from "../../host/session.ts";
import { startRun } from "../../host/start.ts";
import type { Rendered, Reply, Run } from "../../runtime/mod.ts";
import { onStop } from "../fence/stop.ts";
import type { Invocation } from "../flags.ts";
import { openHost, runOptionsOf } from "../options.ts";
import { nextSteps } from "../terminal/describe.ts";
import { oneLine, printNote } from "../terminal/print.ts";
import { Calls, howToAnswer } from "./calls.ts";

/** The Sink that the client is. Clear it under `sinks` in the config to let it see labelled data. */
const CLIENT = { name: "mcp:client/stdio" };

export async function serveMcp({ flags }: Invocation): Promise<void> {
  const options = runOptionsOf(flags);
  await using host = await openHost(flags);
  await using run = await startRun(host, { title: "mcp serve", viewer: CLIENT }, options);
  run.listen((event) => {
    if (event.type === "notice") printNote(oneLine(event.message, 600));
    if (event.type === "request") printNote(howToAnswer(run, event.request));
  });
  const served = serveRun(run);
  const calls = new Calls(host, run, served, flags.forms !== false);
  const handle = serveStdio(() => serverFor(run, served, calls));
  process.stdin.once("end", served.end).once("close", served.end);
  onStop(served.end);
  printNote(`Serving ${run.id} on stdio.`);
  try {
    await served.ended;
  } finally {
    await handle.close();
  }
}

function serverFor(run: Run, served: ServedRun, calls: Calls): Server {
  const server = new Server({ name: "libos", version: manifest.version }, {
    capabilities: { tools: { listChanged: true }, logging: {} },
  });
  let listed: string | undefined;

  async function tellOfChanges(): Promise<void> {
    const now = JSON.stringify(await served.tools());
    const hasChanged = listed !== undefined && listed !== now;
    listed = now;
    if (hasChanged) await server.sendToolListChanged().catch(() => {});
  }

  // An upstream server's list and the run's rules may change between calls too.
  run.listen((event) => {
    const changes = event.type === "records" &&
      event.records.some((record) =>
        record.type === "note" ? record.topic === "mcp_listed" : record.type === "manifest"
      );
    if (changes) tellOfChanges();
  });
  server.setRequestHandler("tools/list", async () => {
    const tools = await served.tools();
    listed = JSON.stringify(tools);
    return {
      tools: tools.map(({ name, description, parameters, readOnly }) => ({
        name,
        description,
        inputSchema: { ...parameters, type: "object" as const },
        annotations: { readOnlyHint: readOnly },
      })),
    };
  });
  server.setRequestHandler("tools/call", async ({ params }, context) => {
    listed ??= JSON.stringify(await served.tools());
    const outcome = await calls.serve(params.name, params.arguments ?? {}, server, context);
    await tellOfChanges();
    return "ok" in outcome ? resultOf(outcome as Reply<Rendered>, run) : outcome;
  });
  return server;
}

function resultOf(reply: Reply<Rendered>, run: Run): CallToolResult {
  if (reply.ok) {
    const { text, images = [] } = reply.result;
    const pictures = images.map((image) => ({ type: "image" as const, ...image }));
    return { content: [{ type: "text", text }, ...pictures] };
  }
  const steps = nextSteps({ ...run.summarize(), status: "running", requests: [] });
  const text = [`Error (${reply.error.code}): ${reply.error.message}`, ...steps].join("\n");
  return { isError: true, content: [{ type: "text", text }] };
}
