/** Namespaces that last across runs. Each needs a `memory` rule, and is a Sink. */
import { Buffer } from "node:buffer";
import { z } from "zod";
import {
  allShared,
  CallError,
  defineKernelSyscall,
  describeLabel,
  FROM_OWNER,
  join,
  type Label,
  type Syscall,
  updateShared,
} from "../../runtime/mod.ts";
import { chargeRead } from "../kit/read-budget.ts";
import { isOpenTo, objectName, pageOf, pageResult, renderPage } from "./objects.ts";

/** Shared rows of this kind hold a {@link SharedObject} under `NAMESPACE/NAME`. */
export const SHARED_OBJECT = "object";

const CONTENT_CHARS = 1_000_000;
const KEPT_VERSIONS = 10;

export interface SharedObject {
  readonly label: Label;
  /** The newest last. `by` is the operation that wrote it. */
  readonly versions: readonly {
    readonly version: number;
    readonly text: string;
    readonly by: string;
  }[];
}

const namespace = z.string().regex(
  /^[\w.-]{1,100}$/,
  "a namespace has up to 100 of A-Z a-z 0-9 _ . -",
);
const about = { skill: "memory", shownFor: "memory" } as const;
const reading = { ...about, flow: "ingress", yields: FROM_OWNER, mutates: false } as const;
const needsOf = ({ namespace }: { namespace: string }) => ({
  needs: [{ resource: `memory:${namespace}`, right: "use" } as const],
});

export const SHARED_CALLS: readonly Syscall[] = [
  defineKernelSyscall({
    ...about,
    name: "write_memory",
    description: "Keep text under a name in a shared namespace, for later runs too.",
    input: z.strictObject({
      namespace,
      name: objectName,
      content: z.string().max(CONTENT_CHARS),
      ifVersion: z.number().optional(),
    }),
    flow: "egress",
    rollback: "compensatable",
    plan: (args) => ({
      ...needsOf(args),
      sinks: [`memory:${args.namespace}`],
      envelope: { writeBytes: Buffer.byteLength(args.content) },
    }),
    prepare: ({ namespace, name }) => `${namespace}/${name}`,
    async perform({ namespace, name, content, ifVersion }, { run, id, label }) {
      const saved = await updateShared<SharedObject>(
        run.platform.store,
        SHARED_OBJECT,
        `${namespace}/${name}`,
        (old) => {
          const version = old?.versions.at(-1)?.version ?? 0;
          if (ifVersion !== undefined && ifVersion !== version) {
            throw new CallError("conflict", `it is at version ${version}`, "not_started");
          }
          const versions = [...old?.versions.slice(1 - KEPT_VERSIONS) ?? [], {
            version: version + 1,
            text: content,
            by: id,
          }];
          return { label: join(old?.label ?? label, label), versions };
        },
      );
      return { version: saved!.versions.at(-1)!.version };
    },
    async reconcile({ run, operation, note }) {
      const [row] = await run.platform.store.getShared(SHARED_OBJECT, [note]);
      const versions = (row?.value as SharedObject | undefined)?.versions ?? [];
      const own = versions.find(({ by }) => by === operation);
      if (own) return { outcome: "committed", result: { version: own.version } };
      return { outcome: (versions[0]?.version ?? 1) === 1 ? "not_started" : "unknown" };
    },
  }),
  defineKernelSyscall({
    ...reading,
    name: "read_memory",
    description: "Read from a shared namespace.",
    input: z.strictObject({
      namespace,
      name: objectName,
      offset: z.number().int().nonnegative().optional(),
      version: z.number().optional(),
    }),
    output: pageResult,
    plan: (args) => needsOf(args),
    async perform({ namespace, name, offset = 0, version }, operation) {
      const key = `${namespace}/${name}`;
      const object = (await operation.run.platform.store.getShared(SHARED_OBJECT, [key]))[0]
        ?.value as
          | SharedObject
          | undefined;
      const found = object?.versions.findLast((kept) => kept.version === (version ?? kept.version));
      if (!object || !found) {
        throw new CallError(
          "not_found",
          `there is no ${key}${version ? ` at version ${version}` : ""}`,
        );
      }
      operation.taint(object.label, { resource: `memory:${key}`, version: String(found.version) });
      const page = pageOf(found.text, offset, found.version, operation);
      chargeRead(operation, Buffer.byteLength(page.content));
      return page;
    },
    render: renderPage,
  }),
  defineKernelSyscall({
    ...reading,
    name: "search_memory",
    description: "List a shared namespace, or what has `query` in its name or text.",
    input: z.strictObject({ namespace, query: z.string().default("") }),
    plan: (args) => needsOf(args),
    async perform({ namespace, query }, operation) {
      const rows = await allShared(operation.run.platform.store, SHARED_OBJECT, `${namespace}/`);
      const objects = rows.flatMap(({ key, value }): object[] => {
        const { label, versions } = value as SharedObject;
        const [name, { text, version }] = [key.slice(namespace.length + 1), versions.at(-1)!];
        if (!isOpenTo(operation, label)) return query ? [] : [{ label: describeLabel(label) }];
        if (!`${name}\n${text}`.toLowerCase().includes(query.toLowerCase())) return [];
        operation.taint(label);
        return [{ name, version, start: text.slice(0, 120) }];
      });
      chargeRead(operation, Buffer.byteLength(JSON.stringify(objects)));
      return { objects };
    },
  }),
];
