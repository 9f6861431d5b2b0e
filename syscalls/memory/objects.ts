/** A process's own Objects. */
import { z } from "zod";
import {
  CallError,
  changeContext,
  createObject,
  describeLabel,
  heldObject,
  isWithin,
  join,
  type KernelOperation,
  type Label,
  mergeSources,
  namedObject,
  requireObject,
  type StoredObject,
  type Syscall,
  UNTRUSTED,
  versionOf,
} from "../../runtime/mod.ts";
import { defineStateSyscall } from "../kit/state-syscall.ts";

const PAGE_CHARS = 48_000;
const VERSIONS = 1000;
const OBJECTS = 10_000;
const LISTED = 200;
const SELECTED = 32;

export const objectName: z.ZodType<string> = z.string().regex(
  /^(?!obj_)[^/\0]{1,200}$/,
  "a name has 1 to 200 characters and no /, and does not start with obj_",
);
export const handle: z.ZodType<string> = z.string().describe("An Object's id or name.");
export const pageResult = z.object({
  content: z.string(),
  version: z.number(),
  next: z.number().optional(),
});
const written = z.object({ id: z.string(), version: z.number() });
const about = { skill: "memory", plan: () => ({ sinks: [] }) };

/** Whether the operation can look at data with this label and have no more to guard than before. */
export function isOpenTo(operation: KernelOperation, label: Label): boolean {
  return isWithin(label, join(operation.label, UNTRUSTED));
}

export function pageOf(
  text: string,
  offset: number,
  version: number,
  operation: KernelOperation,
): z.infer<typeof pageResult> {
  const end = operation.origin === "nested" ? Infinity : offset + PAGE_CHARS;
  return { content: text.slice(offset, end), version, ...end < text.length && { next: end } };
}

export function renderPage({ content, next }: z.infer<typeof pageResult>): string {
  return next ? `${content}\n[Cut. Read on with offset ${next}.]` : content;
}

/** Makes an Object, or the next version of the one with that name. */
export function saveObject(
  operation: KernelOperation,
  content: Parameters<typeof createObject>[2],
  expected?: number,
): z.infer<typeof written> {
  const { run, caller } = operation;
  const old = content.name === undefined ? undefined : namedObject(run, caller.id, content.name);
  const version = old?.versions.length ?? 0;
  if (expected !== undefined && expected !== version) {
    throw new CallError("conflict", `it is at version ${version}`);
  }
  if (version >= VERSIONS || (!old && run.objects.size >= OBJECTS)) {
    throw new CallError(
      "budget_exhausted",
      `a run may have ${OBJECTS} Objects, of ${VERSIONS} versions each`,
    );
  }
  if (!old) return { id: createObject(run, caller.id, content).id, version: 1 };
  const next = versionOf(run, content.text);
  operation.note("object", { id: old.id, ...next });
  run.objects.set(old.id, {
    ...old,
    versions: [...old.versions, next],
    label: join(old.label, content.label),
    sources: mergeSources(old.sources, content.sources),
  });
  return { id: old.id, version: version + 1 };
}

function owned({ run, caller }: KernelOperation, name: string): StoredObject {
  const object = requireObject(run, caller.id, name);
  if (object.owner === caller.id) return object;
  throw new CallError("denied", `${name} was handed to this process only to read`);
}

export const OBJECT_CALLS: readonly Syscall[] = [
  defineStateSyscall({
    ...about,
    name: "write_object",
    description: "Keep text as an Object. Writing a name again makes its next version.",
    input: z.strictObject({
      content: z.string(),
      name: objectName.optional(),
      ifVersion: z.number().optional(),
    }),
    output: written,
    perform: ({ content, name, ifVersion }, operation) =>
      operation.once(
        "object",
        () =>
          saveObject(operation, {
            text: content,
            name,
            label: operation.label,
            sources: operation.sources,
          }, ifVersion),
      ),
  }),
  defineStateSyscall({
    ...about,
    name: "read_object",
    description: "Read an Object, from character `offset`.",
    input: z.strictObject({
      id: handle,
      offset: z.number().int().nonnegative().optional(),
      version: z.number().int().positive().optional(),
    }),
    output: pageResult,
    resolve: ({ id }, { run, caller }) => (requireObject(run, caller.id, id), {}),
    async perform({ id, offset = 0, version }, operation) {
      const { label, sources, versions } = requireObject(operation.run, operation.caller.id, id);
      for (const source of [undefined, ...sources]) operation.taint(label, source);
      const wanted = versions[(version ??= versions.length) - 1];
      if (!wanted) throw new CallError("not_found", `it has ${versions.length} versions`);
      return pageOf(await operation.run.state.text(wanted.payload), offset, version, operation);
    },
    render: renderPage,
  }),
  defineStateSyscall({
    ...about,
    name: "search_objects",
    description: "List the Objects that you hold, or those whose name or text has `query` in it.",
    input: z.strictObject({ query: z.string().optional() }),
    async perform({ query }, operation) {
      const { run, caller } = operation;
      const found: object[] = [];
      for (
        const object of run.objects.values().filter(({ id }) => heldObject(run, caller.id, id))
          .toArray()
      ) {
        const { id, name, label, versions, links } = object;
        if (found.length === LISTED) break;
        if (!isOpenTo(operation, label)) {
          if (!query) found.push({ id, label: describeLabel(label) });
          continue;
        }
        const text = query
          ? `${name ?? ""}\n${await run.state.text(versions.at(-1)!.payload)}`
          : "";
        const at = text.toLowerCase().indexOf(query?.toLowerCase() ?? "");
        if (at < 0) continue;
        operation.taint(label);
        found.push({
          id,
          name,
          version: versions.length,
          bytes: versions.at(-1)!.bytes,
          links,
          match: text.slice(Math.max(0, at - 60), at + 140) || undefined,
        });
      }
      return { objects: found };
    },
  }),
  defineStateSyscall({
    ...about,
    name: "link_objects",
    description: "Note how one of your Objects relates to another. A link is no handle.",
    input: z.strictObject({ id: handle, relation: z.string().min(1).max(100), to: handle }),
    perform: ({ id, relation, to }, operation) =>
      operation.once("link", () => {
        const { run, caller, label } = operation;
        const [object, target] = [owned(operation, id), requireObject(run, caller.id, to)];
        const links = [...object.links.slice(1 - LISTED), { relation, to: target.id }];
        run.objects.set(object.id, { ...object, links, label: join(object.label, label) });
        return { linked: true };
      }),
  }),
  defineStateSyscall({
    ...about,
    name: "delete_object",
    description: "Delete one of your Objects.",
    input: z.strictObject({ id: handle }),
    perform: ({ id }, operation) =>
      operation.once(
        "deleted",
        () => (operation.run.objects.delete(owned(operation, id).id), { deleted: true }),
      ),
  }),
  defineStateSyscall({
    name: "select_objects",
    description:
      "Have these Objects shown to you, up to date, at every step. An empty list ends that.",
    input: z.strictObject({ ids: z.array(handle).max(SELECTED) }),
    skill: "memory",
    perform({ ids }, { run, caller }) {
      const selected = ids.map((id) => requireObject(run, caller.id, id).id);
      if (!run.contexts.has(caller.id)) {
        throw new CallError("failed", "this process has no model to show them to");
      }
      changeContext(run, caller.id, { selected });
      return { selected };
    },
  }),
];
