import * as labels from "../../host/labels.ts";
import { describeLabel } from "../../runtime/mod.ts";
import { type Invocation, oneOf } from "../flags.ts";
import { openHost, runOptionsOf } from "../options.ts";
import { oneLine, print, printTable, show as output } from "../terminal/print.ts";

export async function list({ flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const all = await labels.listLabels(host);
  const rows = all.map((label) => [describeLabel(label), label.integrity, label.path]);
  output(
    flags,
    all,
    () => printTable(["LABEL", "INTEGRITY", "PATH"], rows, "No file has got a label."),
  );
}

export async function show({ args: [given], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const path = labels.labelledPath(given!, flags.workspace);
  const label = await labels.labelOf(host, path, runOptionsOf(flags));
  output(flags, label, () => {
    print(oneLine(`${describeLabel(label)}, trust ${label.trust}, integrity ${label.integrity}`));
  });
}

export async function set({ args: [given, level], flags }: Invocation): Promise<void> {
  const sensitivity = oneOf(level, labels.SENSITIVITY, "The sensitivity");
  await using host = await openHost(flags);
  const path = labels.labelledPath(given!, flags.workspace);
  const label = await labels.raiseLabel(host, path, sensitivity);
  output(flags, label, () => print(oneLine(`${path} is ${describeLabel(label)}.`, 4096)));
}

export async function clear({ args: [given], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const path = labels.labelledPath(given!, flags.workspace);
  await labels.clearLabel(host, path);
  output(flags, { path, cleared: true }, () => {
    print(oneLine(`${path} now has only the label that its name and the policy give it.`, 4096));
  });
}
