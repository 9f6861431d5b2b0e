/** Object Memory, on the Host's authority: a run's own Objects, and the shared ones. */
import { HostError } from "../runtime/errors.ts";
import type { Label, Sensitivity } from "../runtime/flow/label.ts";
import { findId, peekText } from "../runtime/ledger/lookup.ts";
import type { StoredObject } from "../runtime/state/object.ts";
import { peekTable } from "../runtime/state/run-state.ts";
import { allShared, updateShared } from "../runtime/store/shared.ts";
import { SHARED_OBJECT, type SharedObject } from "../syscalls/memory/shared.ts";
import type { Host } from "./host.ts";

export interface ListedObject {
  readonly id: string;
  readonly name?: string;
  readonly owner: string;
  readonly version: number;
  readonly label: Label;
}

/** Those of a run, if one is given, and then the shared ones. */
export async function listObjects({ store }: Host, run?: string): Promise<ListedObject[]> {
  const rows = run ? await peekTable<StoredObject>(store, run, "object") : [];
  const own = rows.map(([id, { name, owner, versions, label }]) => {
    return { id, name, owner, version: versions.length, label };
  });
  const shared = (await allShared(store, SHARED_OBJECT)).map(({ key, value }) => {
    const { versions, label } = value as SharedObject;
    return { id: key, owner: "shared", version: versions.at(-1)!.version, label };
  });
  return [...own, ...shared];
}

/** The newest version of an Object. A shared one is called NAMESPACE/NAME. */
export async function readObject(
  { store }: Host,
  name: string,
): Promise<{ id: string; label: Label; content: string }> {
  const [row] = await store.getShared(SHARED_OBJECT, [name]);
  if (row) {
    const { label, versions } = row.value as SharedObject;
    return { id: name, label, content: versions.at(-1)!.text };
  }
  const { id, run } = await findId(store, name, ["obj"]);
  const object = new Map(await peekTable<StoredObject>(store, run, "object")).get(id);
  const content = object && await peekText(store, run, object.versions.at(-1)!.payload);
  if (!object || content === undefined) {
    throw new HostError("usage", `${name} was deleted or pruned.`);
  }
  return { id, label: object.label, content };
}

/** The only way in which a label goes down. It holds for this version; a later write raises it again. */
export async function declassify(
  host: Host,
  name: string,
  sensitivity: Sensitivity,
): Promise<Partial<Label>> {
  const lowered = { sensitivity, tenants: [], principals: [] };
  const shared = await updateShared<SharedObject>(host.store, SHARED_OBJECT, name, (old) => {
    return old && { label: { ...old.label, ...lowered }, versions: old.versions.slice(-1) };
  });
  if (shared) return lowered;
  const { id, run: owner } = await findId(host.store, name, ["obj"]);
  await using run = await host.open(owner);
  const object = run.objects.get(id);
  if (!object) throw new HostError("usage", `${id} was deleted.`);
  const version = object.versions.at(-1)!;
  const label = { ...object.label, ...lowered };
  run.objects.set(id, { ...object, versions: [version], sources: [], label });
  run.state.record({
    type: "note",
    topic: "declassification",
    detail: { id, payload: version.payload, from: object.label, to: sensitivity },
  });
  await run.state.commit({ sync: true });
  return lowered;
}
