/** libos as an MCP server: the client's calls are those of a run's root process. */
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { type CallToolResult, Server } from "@modelcontextprotocol/server";
import { serveStdio } from "@modelcontextprotocol/server/stdio";
import manifest from "../../package.json" with { type: "json" };
import { admissibleTools, callableTools, schemaOf } from "../../runtime/operation/tool-table.ts";
import { LIMITS } from "../../runtime/limits.ts";
import type { Rendered, Reply, Syscall } from "../../runtime/operation/syscall.ts";
import { exitProcess } from "../../runtime/process/exit.ts";
import { ROOT } from "../../runtime/state/process.ts";
import { drainInbox } from "../../runtime/run/commands.ts";
import { drive, rest } from "../../runtime/run/drive.ts";
import type { Run } from "../../runtime/run/run.ts";
import { isFinished } from "../../runtime/state/summary.ts";
import { startRun } from "../../host/start.ts";
import { onStop } from "../fence/stop.ts";
import type { Invocation } from "../flags.ts";
import { openHost, runOptionsOf } from "../options.ts";
import { nextSteps } from "../terminal/describe.ts";
import { oneLine, printNote } from "../terminal/print.ts";
import { Calls } from "./calls.ts";

/** The Sink that the client is. Clear it under `sinks` in the config to let it see labelled data. */
const CLIENT = { name: "mcp:client/stdio" };
/** These act on a model's conversation, and the client has its own. */
const NOT_OFFERED = ["processes", "checkpoints"];

function offered(run: Run): Syscall[] {
  return admissibleTools(run, run.root, callableTools(run, run.root)).filter(({ skill, name }) =>
    !NOT_OFFERED.includes(skill ?? "") && name !== "select_objects"
  );
}

export async function serveMcp({ flags }: Invocation): Promise<void> {
  const options = runOptionsOf(flags);
  await using host = await openHost(flags);
  await using run = await startRun(host, { title: "mcp serve", viewer: CLIENT }, options);
  run.listen((event) => {
    if (event.type === "notice") printNote(oneLine(event.message, 600));
    if (event.type === "request") {
      printNote(
        nextSteps({ ...run.summarize(), status: "running", requests: [event.request] }).join("\n"),
      );
    }
  });
  const opened = Promise.all(run.bindings.providers.map((provider) => provider.open?.()));
  const calls = new Calls(host, run);
  let closing = false;
  const close = (): void => {
    closing = true;
    exitProcess(run, ROOT, { ok: true, result: null });
  };

  const handle = serveStdio(() => {
    const server = new Server({ name: "libos", version: manifest.version }, {
      capabilities: { tools: { listChanged: true } },
    });
    const names = (): string => offered(run).map(({ name }) => name).join();
    server.setRequestHandler("tools/list", async () => {
      await opened;
      return {
        tools: offered(run).map((tool) => {
          const { name, description, parameters } = schemaOf(tool);
          return {
            name,
            description,
            inputSchema: { ...parameters, type: "object" as const },
            annotations: { readOnlyHint: !tool.mutates && !tool.replay },
          };
        }),
      };
    });
    server.setRequestHandler("tools/call", async ({ params }, context) => {
      await opened;
      const before = names();
      const outcome = await calls.serve(params.name, params.arguments ?? {}, server, context);
      if (names() !== before) server.sendToolListChanged().catch(() => {});
      return "ok" in outcome ? resultOf(outcome as Reply<Rendered>, run) : outcome;
    });
    return server;
  });
  process.stdin.once("end", close).once("close", close);
  onStop(close);
  printNote(`Serving ${run.id} on stdio.`);
  await opened;
  // A pause or an unknown effect stops the calls, not the server: it goes on once a person has dealt with that.
  while (!isFinished((await drive(run, { hold: true })).status)) {
    while (!closing && (run.info.status === "needs_attention" || run.pausing)) {
      await sleep(LIMITS.inboxPollMs);
      run.ready.clear();
      await drainInbox(run);
      if (run.ready.size > 0 || run.info.cancelling) run.pausing = false;
      await rest(run);
    }
    if (closing) break;
  }
  await rest(run);
  await handle.close();
}

function resultOf(reply: Reply<Rendered>, run: Run): CallToolResult {
  if (reply.ok) {
    const images = (reply.result.images ?? []).map((image) => ({
      type: "image" as const,
      ...image,
    }));
    return { content: [{ type: "text", text: reply.result.text }, ...images] };
  }
  const steps = nextSteps({ ...run.summarize(), status: "running", requests: [] });
  return {
    isError: true,
    content: [{
      type: "text",
      text: [`Error (${reply.error.code}): ${reply.error.message}`, ...steps].join("\n"),
    }],
  };
}
