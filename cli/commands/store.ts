import { isDatabase } from "../../host/store.ts";
import { copyStore, pruneStore, storeInfo } from "../../host/upkeep.ts";
import { HostError } from "../../runtime/mod.ts";
import { type Invocation, oneOf } from "../flags.ts";
import { durationOf, openIdle, runNamed } from "../options.ts";
import { plural } from "../terminal/describe.ts";
import { print, safe, show } from "../terminal/print.ts";

export async function info({ flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const facts = await storeInfo(host);
  const counts = Object.entries(facts.runs).map(([status, count]) => `${count} ${status}`);
  const lines = [
    `Store:  ${facts.store} (format ${facts.format})`,
    `Key:    ${facts.keyFile}`,
    `Public: ${facts.publicKey}`,
    `Runs:   ${counts.join(", ") || "none"}`,
  ];
  show(flags, facts, () => print(safe(lines.join("\n"))));
}

export async function prune({ args: [name], flags }: Invocation): Promise<void> {
  const to = flags.to === undefined ? undefined : oneOf(flags.to, ["summary", "hash"], "--to");
  const olderThanMs = durationOf(String(flags.olderThan ?? "0s"), "--older-than");
  await using host = await openIdle(flags);
  const only = name === undefined ? undefined : (await runNamed(host, flags, name)).summary;
  const total = await pruneStore(host, { only, olderThanMs, to });
  const what = `${plural(total.payloads, "payload")} of ${plural(total.runs, "finished run")}`;
  show(flags, total, () => print(`Reduced ${what}, by ${plural(total.bytes, "byte")}.`));
}

export function backup(invocation: Invocation): Promise<void> {
  if (!isDatabase(invocation.args[0])) return copy(invocation);
  throw new HostError(
    "usage",
    "A backup goes into a folder. For a database, use: libos store copy",
  );
}

export async function copy({ args: [destination], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const copied = await copyStore(host, destination!);
  const { runs, to, keyFile } = copied;
  show(flags, copied, () => {
    print(safe(`Copied ${plural(runs, "run")} to ${to}. Its key is ${keyFile}.`));
  });
}
