import {
  judge,
  matchesWildcard,
  messageOf,
  ROOT,
  type Run,
  subjectOf,
  type Syscall,
} from "../../runtime/mod.ts";
import { toolName } from "../kit/names.ts";
import type { ProviderFactory } from "../kit/context.ts";
import type { McpServer } from "./server.ts";
import { readServers, warnOfUnset } from "./servers.ts";

/** A server with more granted Tools than this has them behind a Skill of its name. */
const EVERYDAY_TOOLS = 24;

export const mcpProvider: ProviderFactory = async (context) => {
  const { run, config, settings } = context;
  const warnings: string[] = [];
  const note = (message: string): void => void warnings.push(message);
  const configs = await readServers(config, settings.mcpConfigs, run.workspace, note);
  for (const [name, server] of configs) warnOfUnset(name, server, context.env, note);
  const warn = (): void => {
    for (const message of warnings.splice(0)) run.emit({ type: "notice", message });
  };
  if (configs.size === 0) return { open: () => Promise.resolve(warn()) };
  const [{ McpServer }, { mcpTool }, { catalogTools }, { instructionsAtBoot }] = await Promise.all([
    import("./server.ts"),
    import("./tool.ts"),
    import("./catalog.ts"),
    import("./instructions.ts"),
  ]);
  const servers = new Map(
    configs.entries().map(([name, server]) => [name, new McpServer(context, name, server)]),
  );
  const built = new WeakMap<McpServer["tools"], Syscall[]>();

  function toolsOf(server: McpServer): Syscall[] {
    if (!built.has(server.tools)) {
      const listed = [...server.tools.values()];
      const granted = listed.filter(({ name }) => couldCall(run, `${server.name}/${name}`));
      const skill = granted.length > EVERYDAY_TOOLS ? server.name : undefined;
      built.set(server.tools, listed.map((tool) => mcpTool(server, tool.name, tool, skill)));
    }
    return built.get(server.tools)!;
  }

  return {
    syscalls: catalogTools(run, servers),
    tools: () => [...servers.values()].flatMap(toolsOf),
    resolve(name) {
      const server = servers.values().find((server) => name.startsWith(`${server.name}__`));
      return server && /^[\w-]{1,64}$/.test(name)
        ? mcpTool(server, name.slice(server.name.length + 2))
        : undefined;
    },
    async prompt(process) {
      const parts: (string | undefined)[] = [];
      for (const server of servers.values()) {
        if (!couldUse(run, server.name, process.id)) continue;
        parts.push(await instructionsAtBoot(run, process, server));
      }
      return parts.filter(Boolean).join("\n\n");
    },
    async review() {
      await Promise.all(servers.values().map((server) => server.refresh()));
    },
    async open() {
      warn();
      const { program } = run.root;
      // A single call connects when it is admitted, unless only the list can tell what its name means.
      const wanted = (server: string): boolean =>
        program.type !== "call" ||
        (/_[\da-f]{8}$/.test(program.tool) &&
          program.tool.startsWith(toolName(server, "-").slice(0, Math.min(server.length, 50))));
      await Promise.all(
        servers.values().filter(({ name }) => wanted(name) && couldUse(run, name)).map((server) =>
          server.session().catch((error) => {
            run.state.record({
              type: "note",
              topic: "mcp_unavailable",
              detail: { server: server.name },
            });
            run.emit({ type: "notice", message: `Going on without it: ${messageOf(error)}` });
          })
        ),
      );
    },
    close: async () =>
      void await Promise.allSettled(servers.values().map((server) => server.close())),
  };
};

function couldCall(run: Run, name: string, process = ROOT): boolean {
  return judge(subjectOf(run, process), { resource: `mcp:${name}`, right: "use" }, new Map())
    .every(({ effect }) => effect === "allow" || (effect === "ask" && run.info.prompt));
}

/** A server of which nothing could be admitted is never started. */
function couldUse(run: Run, server: string, process = ROOT): boolean {
  const names = subjectOf(run, process).holders.flatMap((holder) => holder.capabilities)
    .filter(({ kind, effect, pattern }) =>
      kind === "mcp" && effect !== "deny" && matchesWildcard(pattern.split("/")[0], server)
    )
    .map(({ pattern }) => pattern.split(/\/(.*)/s)[1] ?? "*");
  return ["*", ...names].some((name) => couldCall(run, `${server}/${name}`, process));
}
