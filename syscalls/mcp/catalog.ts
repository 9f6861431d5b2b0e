/** Resources, Prompts, Completion and subscriptions. Rules name them `SERVER/resource:URI` and `SERVER/prompt:NAME`. */
import { z } from "zod";
import {
  CallError,
  defineKernelSyscall,
  type KernelOperation,
  type Plan,
  type Rendered,
  type Run,
  type Syscall,
} from "../../runtime/mod.ts";
import type { JsonObject } from "../kit/json-schema.ts";
import { pastBudget, sizeOf, takeReply } from "../rpc/traffic.ts";
import { renderBlocks } from "./content.ts";
import { exchange } from "./exchange.ts";
import type { McpServer } from "./server.ts";

const SUBSCRIPTIONS = 100;
const LONGEST_WAIT_MS = 10 * 60_000;
const LISTS = {
  resources: { method: "resources/list", key: "resources", prefix: "resource", id: "uri" },
  templates: {
    method: "resources/templates/list",
    key: "resourceTemplates",
    prefix: "resource",
    id: "uriTemplate",
  },
  prompts: { method: "prompts/list", key: "prompts", prefix: "prompt", id: "name" },
} as const;

const server = z.string().regex(/^[^/]+$/);
const item = z.string().min(1).max(4096);
/** A server may resolve dots, which would lead out of what a rule with a star allows. */
const uri = item.refine(
  (text) => !/(^|[/\\])(\.|%2e){2}([/\\?#]|%2f|%5c|$)|%2f(\.|%2e){2}/i.test(text),
  "a URI cannot have .. in its path",
);
const texts = z.record(z.string(), z.string());

export function catalogTools(run: Run, servers: ReadonlyMap<string, McpServer>): Syscall[] {
  const subscribed = run.state.table<string[]>("mcp_subscription");

  function define<Args extends { server: string }>(
    name: string,
    description: string,
    input: z.ZodType<Args>,
    itemOf: (args: Args) => [kind: "resource" | "prompt", name: string],
    perform: (args: Args, server: McpServer, operation: KernelOperation) => Promise<JsonObject>,
    render?: (result: JsonObject) => Rendered,
  ): Syscall {
    return defineKernelSyscall<Args, JsonObject>({
      name,
      description,
      input,
      render,
      skill: "mcp",
      mutates: false,
      shownFor: "mcp",
      plan(args): Plan {
        const [kind, item] = itemOf(args);
        const sink = servers.get(args.server)?.sink(kind) ?? `mcp:${args.server}/${kind}`;
        return {
          needs: [{ resource: `mcp:${args.server}/${kind}:${item}`, right: "use" }],
          sinks: [sink],
          envelope: { netBytes: sizeOf(args) },
        };
      },
      perform(args, operation) {
        const found = servers.get(args.server);
        if (!found) throw new CallError("not_found", `there is no MCP server ${args.server}`);
        return perform(args, found, operation);
      },
    });
  }

  /** Subscribes this session to all that the run is subscribed to. What it missed counts as changed. */
  async function listen(
    server: McpServer,
    operation: KernelOperation,
    fresh?: string,
  ): Promise<void> {
    for (const uri of [...subscribed.get(server.name) ?? [], ...fresh ? [fresh] : []]) {
      await exchange(
        server,
        server.sink("resource"),
        operation,
        uri,
        async ({ client }, _, options) => {
          if (server.listening.has(uri)) return;
          if (client.getProtocolEra() === "modern") {
            const subscription = await client.listen({ resourceSubscriptions: [uri] });
            server.listening.set(uri, () => subscription.close());
          } else {
            await client.subscribeResource({ uri }, options);
            server.listening.set(uri, () => client.unsubscribeResource({ uri }));
          }
          if (uri !== fresh) server.updated.add(uri);
        },
      );
    }
  }

  return [
    define(
      "mcp_list",
      `List what an MCP server offers besides Tools. The servers: ${
        [...servers.keys()].join(", ")
      }.`,
      z.strictObject({ server, kind: z.enum(["resources", "templates", "prompts"]) }),
      ({ kind }) => [LISTS[kind].prefix, ""],
      async ({ kind }, server, operation) => {
        const { method, key, prefix, id } = LISTS[kind];
        const { items, problem } = await server.list(method, key, operation.signal);
        if (!takeReply(operation, sizeOf(items))) throw pastBudget(sizeOf(items));
        const permitted = (item: unknown): boolean =>
          operation.permits({
            resource: `mcp:${server.name}/${prefix}:${Object(item)[id]}`,
            right: "use",
            mode: "screened",
          }) !== "deny";
        if (problem && items.length === 0) throw new CallError("failed", problem);
        return { items: items.filter(permitted), problem };
      },
    ),
    define(
      "mcp_read_resource",
      "Read a Resource of an MCP server.",
      z.strictObject({ server, uri }),
      ({ uri }) => ["resource", uri],
      ({ uri }, server, operation) =>
        exchange(
          server,
          server.sink("resource"),
          operation,
          uri,
          ({ client }, more, options) =>
            client.readResource({ uri, ...more }, { ...options, cacheMode: "bypass" }),
        ),
      ({ contents }) => renderBlocks([contents].flat().map((resource) => ({ resource }))),
    ),
    define(
      "mcp_get_prompt",
      "Get a Prompt of an MCP server, as data.",
      z.strictObject({ server, name: item, arguments: texts.optional() }),
      ({ name }) => ["prompt", name],
      ({ server: _, ...params }, server, operation) =>
        exchange(
          server,
          server.sink("prompt"),
          operation,
          params,
          ({ client }, more, options) => client.getPrompt({ ...params, ...more }, options),
        ),
      ({ messages }) => renderBlocks([messages].flat().map((message) => Object(message).content)),
    ),
    define(
      "mcp_complete",
      "Ask for the values that an argument of a Prompt or a Resource Template may have.",
      z.strictObject({
        server,
        kind: z.enum(["prompt", "template"]),
        name: item,
        argument: z.string(),
        value: z.string().default(""),
      }),
      ({ kind, name }) => [kind === "prompt" ? kind : "resource", name],
      ({ kind, name, argument, value }, server, operation) => {
        const ref = kind === "prompt"
          ? { type: "ref/prompt" as const, name }
          : { type: "ref/resource" as const, uri: name };
        const sink = server.sink(kind === "prompt" ? kind : "resource");
        return exchange(
          server,
          sink,
          operation,
          [name, argument, value],
          ({ client }, _, options) =>
            client.complete({ ref, argument: { name: argument, value } }, options),
        );
      },
    ),
    define(
      "mcp_subscribe",
      "Watch a Resource for changes, or with `stop` no longer.",
      z.strictObject({ server, uri, stop: z.boolean().optional() }),
      ({ uri }) => ["resource", uri],
      async ({ uri, stop }, server, operation) => {
        const others = (subscribed.get(server.name) ?? []).filter((other) => other !== uri);
        if (others.length >= SUBSCRIPTIONS) {
          throw new CallError(
            "budget_exhausted",
            `a run may watch ${SUBSCRIPTIONS} Resources of a server`,
          );
        }
        if (stop) {
          await server.listening.get(uri)?.().catch(() => {});
          server.listening.delete(uri);
        } else await listen(server, operation, uri);
        subscribed.set(server.name, stop ? others : [...others, uri]);
        return { subscribed: !stop };
      },
    ),
    define(
      "mcp_wait",
      "Wait until a watched Resource has changed. After a restart it counts as changed.",
      z.strictObject({
        server,
        uri,
        timeoutMs: z.number().min(0).max(LONGEST_WAIT_MS).default(30_000),
      }),
      ({ uri }) => ["resource", uri],
      async ({ uri, timeoutMs }, server, operation) => {
        if (!subscribed.get(server.name)?.includes(uri)) {
          throw new CallError("not_found", "it is not watched; use mcp_subscribe");
        }
        await listen(server, operation);
        const until = run.now() + timeoutMs;
        while (!server.updated.has(uri) && run.now() < until) {
          operation.signal.throwIfAborted();
          await run.changedOr(until, operation.signal);
        }
        return { changed: server.updated.delete(uri) };
      },
    ),
  ];
}
