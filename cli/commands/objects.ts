import { SENSITIVITY } from "../../host/labels.ts";
import * as objects from "../../host/objects.ts";
import { describeLabel } from "../../runtime/mod.ts";
import { type Invocation, oneOf } from "../flags.ts";
import { openIdle, runNamed } from "../options.ts";
import { print, printTable, safe, show as output } from "../terminal/print.ts";

export async function list({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  // A workspace with no run yet still has the shared Objects.
  const run = await runNamed(host, flags, name).catch((error) => {
    if (name !== undefined) throw error;
  });
  const all = await objects.listObjects(host, run?.id);
  const rows = all.map((
    row,
  ) => [row.id, row.name, row.owner, row.version, describeLabel(row.label)]);
  output(flags, all, () => {
    printTable(["OBJECT", "NAME", "OWNER", "VERSION", "LABEL"], rows, "There are no Objects.");
  });
}

export async function show({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const object = await objects.readObject(host, name!);
  output(flags, object, () => print(safe(object.content).replace(/\n$/, "")));
}

export async function declassify({ args: [name], flags }: Invocation): Promise<void> {
  const to = oneOf(flags.to ?? "normal", SENSITIVITY, "--to");
  await using host = await openIdle(flags);
  const lowered = await objects.declassify(host, name!, to);
  output(flags, { id: name, ...lowered }, () => {
    print(safe(`${name} is now ${to}. Its earlier versions are dropped.`));
  });
}
