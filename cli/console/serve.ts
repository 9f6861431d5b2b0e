import { HostError, messageOf } from "../../runtime/errors.ts";
import { readGrant } from "../../host/grant.ts";
import { workspaceOf } from "../../syscalls/kit/places.ts";
import { onStop } from "../fence/stop.ts";
import { countOf, type Invocation } from "../flags.ts";
import { openHost, runOptionsOf } from "../options.ts";
import { printJson, printNote } from "../terminal/print.ts";
import { Hosting } from "./hosting.ts";
import { consoleApp } from "./server.ts";

/** How often it looks for runs whose owner has died. */
const RECOVER_MS = 5000;

export async function serve({ flags }: Invocation): Promise<void> {
  const port = countOf(flags.port, "--port", 0, 65_535) ?? 7777;
  const [options, root] = [
    runOptionsOf(flags),
    workspaceOf(flags.root as string ?? flags.workspace),
  ];
  await using host = await openHost(flags);
  await Promise.all([host.readConfig(), readGrant(options, root, host.env)]);
  const hosting = new Hosting(host, root, {
    ...options,
    workspace: flags.workspace && workspaceOf(flags.workspace),
  });
  const token = host.platform.randomHex(24);
  let server: Deno.HttpServer<Deno.NetAddr>;
  try {
    server = Deno.serve(
      { hostname: "127.0.0.1", port, onListen() {} },
      consoleApp(hosting, token, () => server.addr.port).fetch,
    );
  } catch (error) {
    const why = error instanceof Deno.errors.AddrInUse ? "it is in use" : messageOf(error);
    throw new HostError(
      "usage",
      `Cannot listen on port ${port}: ${why}. Choose another with --port, or any with --port 0.`,
    );
  }
  const stopped = Promise.withResolvers<void>();
  onStop(stopped.resolve);
  const recover = (): Promise<unknown> => host.recoverAll(() => {}).catch(() => {});
  await recover();
  const timer = setInterval(recover, RECOVER_MS);
  const url = `http://127.0.0.1:${server.addr.port}`;
  printJson({ url, token }, 0);
  printNote(`Open ${url}/#token=${token}`);
  await stopped.promise;
  clearInterval(timer);
  await hosting.close();
}
