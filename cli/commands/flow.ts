/** The Host's word on labels and Sinks. */
import { resolve } from "node:path";
import { HostError } from "../../runtime/errors.ts";
import { FILE_LABEL, readFileLabels } from "../../runtime/flow/file-labels.ts";
import { describeLabel, join, type Label, LOCAL, SENSITIVITY } from "../../runtime/flow/label.ts";
import { changeRegistry, readRegistry } from "../../runtime/flow/registry.ts";
import { allShared, updateShared } from "../../runtime/store/shared.ts";
import { realPathOf, workspaceOf } from "../../syscalls/kit/places.ts";
import { type Invocation, oneOf } from "../flags.ts";
import { openHost, scratchRun } from "../options.ts";
import { oneLine, print, printTable, show } from "../terminal/print.ts";

function pathOf({ args: [path], flags }: Invocation): string {
  return realPathOf(resolve(workspaceOf(flags.workspace), path!));
}

export async function listLabels({ flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const labels = (await allShared(host.store, FILE_LABEL)).map(({ key, value }) => ({
    path: key,
    ...value as Label,
  }));
  show(
    flags,
    labels,
    () =>
      printTable(
        ["LABEL", "INTEGRITY", "PATH"],
        labels.map((label) => [describeLabel(label), label.integrity, label.path]),
        "No file has got a label.",
      ),
  );
}

export async function showLabel(invocation: Invocation): Promise<void> {
  await using host = await openHost(invocation.flags);
  await using run = await scratchRun(host, invocation.flags);
  const path = pathOf(invocation);
  const label = (await readFileLabels(host.store, run.manifests, path))(path);
  show(
    invocation.flags,
    { path, ...label },
    () =>
      print(oneLine(`${describeLabel(label)}, trust ${label.trust}, integrity ${label.integrity}`)),
  );
}

export async function setLabel(invocation: Invocation): Promise<void> {
  const raised = {
    ...LOCAL,
    sensitivity: oneOf(invocation.args[1], SENSITIVITY, "The sensitivity"),
  };
  await using host = await openHost(invocation.flags);
  const path = pathOf(invocation);
  const label = (await updateShared<Label>(
    host.store,
    FILE_LABEL,
    path,
    (old) => join(old ?? raised, raised),
  ))!;
  show(
    invocation.flags,
    { path, ...label },
    () => print(oneLine(`${path} is ${describeLabel(label)}.`, 4096)),
  );
}

export async function clearLabel(invocation: Invocation): Promise<void> {
  await using host = await openHost(invocation.flags);
  const path = pathOf(invocation);
  const [row] = await host.store.getShared(FILE_LABEL, [path]);
  if (!row) {
    throw new HostError("usage", `${path} has got no label of its own. See: libos labels list`);
  }
  await updateShared(host.store, FILE_LABEL, path, () => undefined);
  show(
    invocation.flags,
    { path, cleared: true },
    () =>
      print(oneLine(`${path} now has only the label that its name and the policy give it.`, 4096)),
  );
}

export async function listSinks({ flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const { rules, pins } = await readRegistry(
    host.store,
    (await host.readConfig()).config.sinks ?? [],
  );
  const all = [{ match: "human:owner", trust: "trusted" } as const, ...rules];
  show(flags, all.map((rule) => ({ ...rule, pinned: pins[rule.match] })), () => {
    const rows = [...rules].map((
      rule,
    ) => [
      rule.match,
      rule.trust,
      rule.maxSensitivity ?? (rule.trust === "untrusted" ? "normal" : "secret"),
      rule.tenants?.join(" ") ?? "any",
    ]);
    printTable(["SINK", "TRUST", "UP TO", "TENANTS"], [
      ["human:owner", "trusted", "secret", "any"],
      ...rows,
    ], "");
    for (const [name, identity] of Object.entries(pins)) {
      print(oneLine(`${name} is pinned to ${identity.slice(0, 12)}`));
    }
  });
}

export async function pinSink({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openHost(flags);
  const named = (sink: string): boolean => sink === name || sink.startsWith(`${name}/`);
  const found = Object.keys((await readRegistry(host.store, [])).pins).filter(named);
  if (found.length === 0) {
    throw new HostError(
      "usage",
      `${name} has no pin: it gets one when its rule is first used. See: libos sinks list`,
    );
  }
  await changeRegistry(
    host.store,
    (stored) => ({
      ...stored,
      pins: Object.fromEntries(Object.entries(stored.pins).filter(([sink]) => !named(sink))),
    }),
  );
  show(
    flags,
    { sinks: found },
    () =>
      print(
        oneLine(
          `${found.join(", ")} will be pinned to what stands behind it at its next use.`,
          600,
        ),
      ),
  );
}
