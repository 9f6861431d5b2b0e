import { HostError } from "../../runtime/errors.ts";
import { describeLabel, SENSITIVITY } from "../../runtime/flow/label.ts";
import { findId, peekText } from "../../runtime/ledger/lookup.ts";
import type { StoredObject } from "../../runtime/state/object.ts";
import { peekTable } from "../../runtime/state/run-state.ts";
import { allShared, updateShared } from "../../runtime/store/shared.ts";
import { SHARED_OBJECT, type SharedObject } from "../../syscalls/memory/shared.ts";
import { type Invocation, oneOf } from "../flags.ts";
import { openIdle, runNamed } from "../options.ts";
import { print, printTable, safe, show as output } from "../terminal/print.ts";

export async function list({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const run = await runNamed(host, flags, name).catch((error) =>
    name === undefined ? undefined : Promise.reject(error)
  );
  const own = (run ? await peekTable<StoredObject>(host.store, run.id, "object") : [])
    .map(([id, { name, owner, versions, label }]) => ({
      id,
      name,
      owner,
      version: versions.length,
      label,
    }));
  const shared = (await allShared(host.store, SHARED_OBJECT)).map(({ key, value }) => {
    const { versions, label } = value as SharedObject;
    return { id: key, name: undefined, owner: "shared", version: versions.at(-1)!.version, label };
  });
  const all = [...own, ...shared];
  output(
    flags,
    all,
    () =>
      printTable(
        ["OBJECT", "NAME", "OWNER", "VERSION", "LABEL"],
        all.map((row) => [row.id, row.name, row.owner, row.version, describeLabel(row.label)]),
        "There are no Objects.",
      ),
  );
}

export async function show({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const { store } = host;
  const shared = (await store.getShared(SHARED_OBJECT, [name!]))[0]?.value as
    | SharedObject
    | undefined;
  const found = shared ? undefined : await findId(store, name!, ["obj"]);
  const own = found &&
    new Map(await peekTable<StoredObject>(store, found.run, "object")).get(found.id);
  const content = shared?.versions.at(-1)?.text ??
    (own && await peekText(store, found.run, own.versions.at(-1)!.payload));
  if (content === undefined) throw new HostError("usage", `${name} was deleted or pruned.`);
  output(
    flags,
    { id: found?.id ?? name, label: (shared ?? own)!.label, content },
    () => print(safe(content).replace(/\n$/, "")),
  );
}

/** The only way in which a label goes down. It holds for this version; a later write raises it again. */
export async function declassify({ args: [name], flags }: Invocation): Promise<void> {
  const lowered = {
    sensitivity: oneOf(flags.to ?? "normal", SENSITIVITY, "--to"),
    tenants: [],
    principals: [],
  };
  await using host = await openIdle(flags);
  const shared = await updateShared<SharedObject>(
    host.store,
    SHARED_OBJECT,
    name!,
    (old) => old && { label: { ...old.label, ...lowered }, versions: old.versions.slice(-1) },
  );
  if (!shared) {
    const { id, run: owner } = await findId(host.store, name!, ["obj"]);
    await using run = await host.open(owner);
    const object = run.objects.get(id);
    if (!object) throw new HostError("usage", `${id} was deleted.`);
    const [version] = object.versions.slice(-1);
    run.objects.set(id, {
      ...object,
      versions: [version],
      sources: [],
      label: { ...object.label, ...lowered },
    });
    run.state.record({
      type: "note",
      topic: "declassification",
      detail: { id, payload: version.payload, from: object.label, to: lowered.sensitivity },
    });
    await run.state.commit({ sync: true });
  }
  output(
    flags,
    { id: name, ...lowered },
    () => print(safe(`${name} is now ${lowered.sensitivity}. Its earlier versions are dropped.`)),
  );
}
