import { CallError } from "../errors.ts";
import type { Label, Source } from "../flow/label.ts";
import type { Run } from "../run/run.ts";
import type { StoredObject, Version } from "../state/object.ts";

export interface Content {
  readonly text: string;
  readonly label: Label;
  readonly sources: readonly Source[];
  readonly name?: string;
}

export function createObject(run: Run, owner: string, content: Content): StoredObject {
  const { text, label, sources, name } = content;
  const id = run.newId("obj");
  const versions = [versionOf(run, text)];
  run.state.record({
    type: "note",
    topic: "object",
    process: owner,
    detail: { id, ...versions[0] },
  });
  return run.objects.set(id, { id, owner, name, versions, label, sources, readers: [], links: [] });
}

export function versionOf(run: Run, text: string): Version {
  const bytes = new TextEncoder().encode(text);
  return { payload: run.state.keep(bytes), bytes: bytes.length };
}

/** The Object with this id, if the process owns it or was handed it. */
export function heldObject(run: Run, process: string, id: string): StoredObject | undefined {
  const object = run.objects.get(id);
  return object?.owner === process || object?.readers.includes(process) ? object : undefined;
}

/** Like {@link heldObject}, by id or by name. What is another's is refused whether or not it exists. */
export function requireObject(run: Run, process: string, name: string): StoredObject {
  const object = heldObject(run, process, name) ?? namedObject(run, process, name);
  if (object) return object;
  if (name.startsWith("obj_")) {
    throw new CallError("denied", `this process holds no handle to ${name}`);
  }
  throw new CallError("not_found", `this process has no Object called ${name}`);
}

export function namedObject(run: Run, owner: string, name: string): StoredObject | undefined {
  return run.objects.values().find((object) => object.owner === owner && object.name === name);
}

/** Lets another process read Objects that this one holds. Hands over all of them, or none. */
export function handObjects(run: Run, from: string, to: string, names: readonly string[]): void {
  for (const object of names.map((name) => requireObject(run, from, name))) {
    if (!heldObject(run, to, object.id)) {
      run.objects.set(object.id, { ...object, readers: [...object.readers, to] });
    }
  }
}
