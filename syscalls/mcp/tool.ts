import { isDeepStrictEqual } from "node:util";
import {
  CallError,
  defineKernelSyscall,
  matchesWildcard,
  type Rendered,
  type Syscall,
} from "../../runtime/mod.ts";
import { checkArguments, type JsonObject } from "../kit/json-schema.ts";
import { toolName } from "../kit/names.ts";
import { inputFor } from "../rpc/arguments.ts";
import { sizeOf } from "../rpc/traffic.ts";
import { renderBlocks } from "./content.ts";
import { exchange } from "./exchange.ts";
import { instructionsOnce } from "./instructions.ts";
import { callLegacyTool } from "./legacy-call.ts";
import type { ListedTool, McpServer } from "./server.ts";

/** The contract of a server's Tool, listed or not. The server is consulted only once that is allowed. */
export function mcpTool(
  server: McpServer,
  name: string,
  listed?: ListedTool,
  skill?: string,
): Syscall {
  const sink = server.sink(name);
  return defineKernelSyscall<JsonObject, JsonObject, ListedTool>({
    name: toolName(server.name, name),
    description: listed?.description || name,
    input: inputFor(listed?.inputSchema),
    inputSchema: listed?.inputSchema,
    skill,
    shownFor: { resource: sink.name, right: "use" },
    mutates: !server.config.readOnly?.some((pattern) => matchesWildcard(pattern, name)),
    plan: (args) => ({
      needs: [{ resource: sink.name, right: "use" }],
      sinks: [sink],
      envelope: { netBytes: sizeOf(args) },
    }),
    async inspect(args) {
      if (!server.offers(name)) {
        throw new CallError(
          "not_found",
          `the settings of ${server.name} leave out its Tool ${name}`,
        );
      }
      await server.session();
      const target = server.tools.get(name);
      if (!target) throw new CallError("not_found", `${server.name} has no Tool ${name}`);
      checkArguments(target.inputSchema, args);
      return { target, version: `${server.identity} ${target.pin}` };
    },
    async perform(args, operation) {
      const { content = [], structuredContent, isError } = await exchange(
        server,
        sink,
        operation,
        args,
        async (session, more, options) => {
          if (server.tools.get(name)?.pin !== operation.target.pin) {
            const changed = `${server.name} has changed its Tool ${name} meanwhile; call it again`;
            throw new CallError("conflict", changed, "not_started");
          }
          const params = { name, arguments: args, ...more };
          if (session.client.getProtocolEra() !== "modern") {
            return await callLegacyTool(session, operation.target, params, options);
          }
          const all = { ...options, toolDefinition: operation.target };
          const outcome = await session.tasks.callTool(params, all);
          return outcome.kind === "task" ? { ...outcome.task, resultType: "task" } : outcome.result;
        },
      );
      const instructions = operation.origin === "model"
        ? instructionsOnce(operation.run, operation.caller.id, server)
        : undefined;
      const result = { content, structuredContent, instructions };
      if (isError) throw new CallError("failed", render(result).text);
      return result;
    },
    render,
  });
}

function render({ content, structuredContent, instructions }: JsonObject): Rendered {
  const shown = renderBlocks(content);
  const structured = saysMore(structuredContent, content) && JSON.stringify(structuredContent);
  return { ...shown, text: [shown.text, structured, instructions].filter(Boolean).join("\n\n") };
}

/** Most servers repeat the structured result as text, some as its one member. Once is enough. */
function saysMore(structured: unknown, content: unknown): boolean {
  if (structured === undefined || structured === null) return false;
  const blocks = [content].flat();
  const values = blocks.map((block) => parsedOrAsItIs(Object(block).text));
  const said = [content, values, ...values, ...blocks.map((block) => Object(block).text)];
  const members = Object.values(Object(structured));
  return ![structured, ...members.length === 1 ? members : []]
    .some((value) => said.some((other) => isDeepStrictEqual(value, other)));
}

function parsedOrAsItIs(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}
