import {
  CallError,
  defineKernelSyscall,
  matchesWildcard,
  type Rendered,
  type Syscall,
} from "../../runtime/mod.ts";
import { checkArguments, type JsonObject, jsonObject } from "../kit/json-schema.ts";
import { toolName } from "../kit/names.ts";
import { renderBlocks } from "./content.ts";
import { exchange } from "./exchange.ts";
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
    ...{
      input: jsonObject,
      inputSchema: listed?.inputSchema,
      skill,
      shownFor: { resource: sink.name, right: "use" } as const,
    },
    mutates: !server.config.readOnly?.some((pattern) => matchesWildcard(pattern, name)),
    plan: (args) => ({
      needs: [{ resource: sink.name, right: "use" }],
      sinks: [sink],
      envelope: { netBytes: JSON.stringify(args).length },
    }),
    async inspect(args) {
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
        async ({ client, tasks }, more, options) => {
          const [params, all] = [{ name, arguments: args, ...more }, {
            ...options,
            toolDefinition: operation.target,
          }];
          if (client.getProtocolEra() !== "modern") return await client.callTool(params, all);
          const outcome = await tasks.callTool(params, all);
          return outcome.kind === "task" ? { ...outcome.task, resultType: "task" } : outcome.result;
        },
      );
      if (isError) throw new CallError("failed", render({ content, structuredContent }).text);
      return { content, structuredContent };
    },
    render,
  });
}

function render({ content, structuredContent }: JsonObject): Rendered {
  const shown = renderBlocks(content);
  return shown.text === "" && structuredContent !== undefined
    ? { text: JSON.stringify(structuredContent) }
    : shown;
}
