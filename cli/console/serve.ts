import { Hosting } from "../../host/hosting.ts";
import { workspaceOf } from "../../host/start.ts";
import { HostError, messageOf } from "../../runtime/mod.ts";
import { onStop } from "../fence/stop.ts";
import { countOf, type Invocation } from "../flags.ts";
import { openHost, runOptionsOf } from "../options.ts";
import { printJson, printNote } from "../terminal/print.ts";
import { consoleApp } from "./server.ts";

export async function serve({ flags }: Invocation): Promise<void> {
  const port = countOf(flags.port, "--port", 0, 65_535) ?? 7777;
  const options = runOptionsOf(flags);
  const root = workspaceOf(flags.root as string ?? flags.workspace);
  const workspace = flags.workspace && workspaceOf(flags.workspace);
  await using host = await openHost(flags);
  await using hosting = await Hosting.open(host, root, { ...options, workspace });
  const token = host.platform.randomHex(24);
  const app = consoleApp(hosting, token, () => server.addr.port);
  const server: Deno.HttpServer<Deno.NetAddr> = listen(port, app.fetch);
  const stopped = new Promise<void>((resolve) => onStop(resolve));
  const url = `http://127.0.0.1:${server.addr.port}`;
  printJson({ url, token }, 0);
  printNote(`Open ${url}/#token=${token}`);
  await stopped;
}

function listen(port: number, handler: Deno.ServeHandler): Deno.HttpServer<Deno.NetAddr> {
  try {
    return Deno.serve({ hostname: "127.0.0.1", port, onListen() {} }, handler);
  } catch (error) {
    const why = error instanceof Deno.errors.AddrInUse ? "it is in use" : messageOf(error);
    throw new HostError(
      "usage",
      `Cannot listen on port ${port}: ${why}. Choose another with --port, or any with --port 0.`,
    );
  }
}
