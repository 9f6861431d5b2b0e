import { listSinks, repinSink } from "../../host/sinks.ts";
import type { Invocation } from "../flags.ts";
import { openHost } from "../options.ts";
import { oneLine, print, printTable, show } from "../terminal/print.ts";

export async function list({ flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const { rules, pins } = await listSinks(host);
  show(flags, rules.map((rule) => ({ ...rule, pinned: pins[rule.match] })), () => {
    const rows = rules.map(({ match, trust, maxSensitivity, tenants }) => [
      match,
      trust,
      maxSensitivity ?? (trust === "untrusted" ? "normal" : "secret"),
      tenants?.join(" ") ?? "any",
    ]);
    printTable(["SINK", "TRUST", "UP TO", "TENANTS"], rows, "");
    for (const [name, identity] of Object.entries(pins)) {
      print(oneLine(`${name} is pinned to ${identity.slice(0, 12)}`));
    }
  });
}

export async function pin({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const sinks = await repinSink(host, name!);
  const said = `${sinks.join(", ")} will be pinned to what stands behind it at its next use.`;
  show(flags, { sinks }, () => print(oneLine(said, 600)));
}
