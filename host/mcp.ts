/** The MCP servers that this Host knows: listing their Tools, and logging in to them. */
import { HostError, messageOf } from "../runtime/errors.ts";
import { toolName } from "../syscalls/kit/names.ts";
import { workspaceOf } from "../syscalls/kit/places.ts";
import { McpServer } from "../syscalls/mcp/server.ts";
import {
  type Expanded,
  expandServer,
  loginFile,
  readServers,
  warnOfUnset,
} from "../syscalls/mcp/servers.ts";
import type { Host } from "./host.ts";
import { draftRun, type RunOptions } from "./start.ts";

export interface ListedServer {
  readonly name: string;
  /** The protocol's revision that it speaks, or else why it is not available. */
  readonly revision?: string;
  readonly error?: string;
  readonly tools: readonly { name: string; rule: string; description?: string }[];
}

/** Starts every server, whatever the rules allow, and ends it again. */
export async function listServers(host: Host, options: RunOptions): Promise<ListedServer[]> {
  await using run = await draftRun(host, options);
  const { env, stateFolder } = host;
  const warn = (message: string): void => host.warn(message);
  run.listen((event) => event.type === "notice" && warn(event.message));
  const { config } = await host.readConfig();
  const servers = await readServers(config, options.mcpConfigs, run.workspace, warn);
  return await Promise.all(
    servers.entries().map(async ([name, spec]) => {
      warnOfUnset(name, spec, env, warn);
      const server = new McpServer({ run, env, stateFolder }, name, spec);
      const about = await server.session().then(
        ({ client }) => ({ revision: client.getNegotiatedProtocolVersion() }),
        (error) => ({ error: messageOf(error) }),
      );
      await server.close();
      const tools = [...server.tools.values()].map((tool) => ({
        name: toolName(name, tool.name),
        rule: `${name}/${tool.name}`,
        description: tool.description,
      }));
      return { name, ...about, tools };
    }),
  );
}

/** `open` shows the person the address at which to authorize libos. */
export async function logInTo(
  host: Host,
  name: string,
  options: RunOptions,
  open: (url: URL) => void,
): Promise<void> {
  const { logIn } = await import("../syscalls/mcp/login.ts");
  await logIn(await httpServer(host, name, options), host.stateFolder, open);
}

/** Says whether there was a login to forget. */
export async function logOutOf(host: Host, name: string, options: RunOptions): Promise<boolean> {
  const { url } = await httpServer(host, name, options);
  try {
    await Deno.remove(loginFile(host.stateFolder, url!));
    return true;
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return false;
    throw new HostError("usage", `Cannot forget the tokens of ${name}: ${messageOf(error)}.`);
  }
}

async function httpServer(host: Host, name: string, options: RunOptions): Promise<Expanded> {
  const workspace = workspaceOf(options.workspace);
  const { config } = await host.readConfig();
  const spec = (await readServers(config, options.mcpConfigs, workspace)).get(name);
  try {
    if (!spec) throw new Error("no server has that name");
    if (!spec.url) throw new Error("it has no url, so it has no login");
    const server = expandServer(spec, host.env, workspace);
    return { ...server, url: new URL(server.url!).href };
  } catch (error) {
    throw new HostError("usage", `Cannot use the MCP server ${name}: ${messageOf(error)}.`);
  }
}
