import { listServers, logInTo, logOutOf } from "../../host/mcp.ts";
import type { Invocation } from "../flags.ts";
import { openHost, runOptionsOf } from "../options.ts";
import { oneLine, print, printNote, printTable, safe, show } from "../terminal/print.ts";

export async function list({ flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const servers = await listServers(host, runOptionsOf(flags));
  show(flags, servers, () => {
    for (const { error } of servers) if (error) printNote(oneLine(error, 600));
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

export async function login({ args: [server], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const open = (url: URL): void => printNote(safe(`Open this in your browser:\n${url}`));
  await logInTo(host, server!, runOptionsOf(flags), open);
  show(flags, { server, loggedIn: true }, () => print("Logged in."));
}

export async function logout({ args: [server], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const had = await logOutOf(host, server!, runOptionsOf(flags));
  const said = had ? "Its tokens are forgotten." : "There was no login.";
  show(flags, { server, loggedIn: false }, () => print(said));
}
