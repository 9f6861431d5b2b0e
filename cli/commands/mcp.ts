import { HostError, messageOf } from "../../runtime/errors.ts";
import type { Host } from "../../host/host.ts";
import { logIn } from "../../syscalls/mcp/login.ts";
import { McpServer } from "../../syscalls/mcp/server.ts";
import {
  type Expanded,
  expandServer,
  loginFile,
  readServers,
  warnOfUnset,
} from "../../syscalls/mcp/servers.ts";
import { toolName } from "../../syscalls/kit/names.ts";
import { workspaceOf } from "../../syscalls/kit/places.ts";
import type { Invocation } from "../flags.ts";
import { openHost, scratchRun } from "../options.ts";
import { oneLine, print, printNote, printTable, safe, show } from "../terminal/print.ts";

export async function list({ flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  await using run = await scratchRun(host, flags);
  run.listen((event) => event.type === "notice" && printNote(oneLine(event.message, 600)));
  const { config } = await host.readConfig();
  const warn = (message: string): void => printNote(`warning: ${oneLine(message, 600)}`);
  const configs = await readServers(config, flags.mcpConfig, run.workspace, warn);
  for (const [name, server] of configs) warnOfUnset(name, server, host.env, warn);
  const servers = await Promise.all(
    configs.entries().map(async ([name, config]) => {
      const server = new McpServer(
        { run, env: host.env, stateFolder: host.stateFolder },
        name,
        config,
      );
      const about = await server.session().then(
        ({ client }) => ({ revision: client.getNegotiatedProtocolVersion() }),
        (error) => ({ error: messageOf(error) }),
      );
      await server.close();
      return {
        name,
        ...about,
        tools: [...server.tools.values()].map((tool) => ({
          name: toolName(name, tool.name),
          rule: `${name}/${tool.name}`,
          description: tool.description,
        })),
      };
    }),
  );
  show(flags, servers, () => {
    for (const server of servers) if ("error" in server) printNote(oneLine(server.error, 600));
    const rows = servers.flatMap(({ tools }) =>
      tools.map(({ name, rule, description }) => [name, rule, oneLine(description ?? "", 60)])
    );
    printTable(
      ["TOOL", "RULE", "DESCRIPTION"],
      rows,
      "No Tools. Name servers under mcpServers in the config, or with --mcp-config.",
    );
  });
}

async function httpServer(
  host: Host,
  { args: [name], flags }: Invocation,
): Promise<Expanded> {
  const workspace = workspaceOf(flags.workspace);
  const servers = await readServers((await host.readConfig()).config, flags.mcpConfig, workspace);
  const config = servers.get(name!);
  try {
    if (!config?.url) {
      throw new Error(config ? "it has no url, so it has no login" : "no server has that name");
    }
    const server = expandServer(config, host.env, workspace);
    return { ...server, url: new URL(server.url!).href };
  } catch (error) {
    throw new HostError("usage", `Cannot use the MCP server ${name}: ${messageOf(error)}.`);
  }
}

export async function login(invocation: Invocation): Promise<void> {
  await using host = await openHost(invocation.flags);
  await logIn(
    await httpServer(host, invocation),
    host.stateFolder,
    (url) => printNote(safe(`Open this in your browser:\n${url}`)),
  );
  show(invocation.flags, { server: invocation.args[0], loggedIn: true }, () => print("Logged in."));
}

export async function logout(invocation: Invocation): Promise<void> {
  await using host = await openHost(invocation.flags);
  const had = await Deno.remove(
    loginFile(host.stateFolder, (await httpServer(host, invocation)).url!),
  ).then(() => true, () => false);
  show(
    invocation.flags,
    { server: invocation.args[0], loggedIn: false },
    () => print(had ? "Its tokens are forgotten." : "There was no login."),
  );
}
