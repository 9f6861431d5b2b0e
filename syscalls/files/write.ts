import { Buffer } from "node:buffer";
import { z } from "zod";
import {
  CallError,
  defineKernelSyscall,
  type Inspection,
  type KernelOperation,
  type Label,
  LOCAL,
  sha256,
  type Syscall,
} from "../../runtime/mod.ts";
import type { ProviderContext } from "../kit/context.ts";
import { decodeFile, encodeLike } from "../kit/text.ts";
import {
  ABSENT,
  applyChange,
  type Change,
  type Found,
  look,
  NEW_MODE,
  prepareChange,
} from "../changes/file.ts";
import { reconcileChange, rememberChange, type Snapshot, versionOf } from "../changes/file.ts";
import { diffPreview } from "../changes/diff.ts";
import { type FileRight, type Located, locateFile, pathSchema, planFile } from "./locate.ts";
import { readLabelled, requireText } from "./read.ts";
import { replaceIn } from "./replace.ts";

/** A change that is ready to be made. `bytes` is absent for a deletion. */
interface Draft extends Located {
  readonly found: Found;
  readonly after: Snapshot;
  readonly bytes?: Uint8Array;
}

const output = z.object({ path: z.string(), bytes: z.number() });

interface Writer<Args> {
  readonly name: string;
  readonly description: string;
  readonly input: z.ZodType<Args>;
  readonly rights: readonly FileRight[];
  readonly verb: string;
  readonly skill?: string;
  /** The label of the new content, where that does not come from the caller. */
  carries?(args: Args, operation: KernelOperation): Label;
  /** The file's new content, or nothing to delete it. */
  make(
    args: Args,
    file: Located,
    found: Found,
    operation: KernelOperation,
  ): Promise<Uint8Array | undefined>;
}

/** What the Tools that change a file have in common. */
export function writer<Args extends { path: string }>(
  context: ProviderContext,
  { rights, verb, make, carries, ...named }: Writer<Args>,
): Syscall {
  return defineKernelSyscall<Args, z.infer<typeof output>, Draft, Change>({
    ...named,
    output,
    flow: rights.includes("read") ? "bidirectional" : rights.includes("write") ? "egress" : "none",
    ...{ yields: LOCAL, rollback: "rollbackable", shownFor: rights[0] },
    plan: ({ path }, caller) => planFile(caller, path, rights),
    resolve: ({ path }, { caller }) =>
      locateFile(context, caller, path, rights) as Inspection<Draft>,
    async inspect(args, operation) {
      const file = operation.target;
      const found = look(file);
      const { snapshot } = found;
      if (rights.includes("write") && (snapshot.type === "folder" || args.path.endsWith("/"))) {
        throw new CallError("failed", `${file.shown} is a folder`);
      }
      const bytes = await make(args, file, found, operation);
      const mode = snapshot.type === "file" ? snapshot.mode : NEW_MODE;
      const after: Snapshot = bytes ? { type: "file", hash: sha256(bytes), mode } : ABSENT;
      return {
        target: { ...file, found, after, bytes },
        version: `${versionOf(snapshot)} ${versionOf(after)}`,
        carries: carries?.(args, operation),
        envelope: { writeBytes: bytes?.length ?? 0 },
        preview: () => diffPreview(file.shown, found.bytes, bytes),
      };
    },
    prepare: (_, operation) =>
      prepareChange(operation, operation.target, operation.target.found, operation.target.after),
    perform(_, { id, target }) {
      applyChange(id, target, target.found.snapshot, target.after, target.bytes);
      return { path: target.shown, bytes: target.bytes?.length ?? 0 };
    },
    reconcile: reconcileChange,
    settled: rememberChange,
    render: ({ path }) => `${verb} ${path}.`,
  });
}

export function writeFile(context: ProviderContext): Syscall {
  return writer(context, {
    name: "write_file",
    description: "Create or replace a text file. Makes missing folders.",
    input: z.strictObject({ path: pathSchema, content: z.string() }),
    rights: ["write"],
    verb: "Wrote",
    make({ content }, _, found) {
      const plain = Buffer.from(content);
      const old = found.bytes && decodeFile(found.bytes);
      if (!old || content.startsWith("\ufeff")) return Promise.resolve(plain);
      // The file keeps its encoding, unless that cannot hold the new text.
      return encodeLike(old, content.toWellFormed()).catch(() => plain);
    },
  });
}

export function editFile(context: ProviderContext): Syscall {
  return writer(context, {
    name: "edit_file",
    description:
      "Replace the exact text `old` in a file by `new`. It must occur once, unless `all` is set.",
    input: z.strictObject({
      path: pathSchema,
      old: z.string().min(1),
      new: z.string(),
      all: z.boolean().optional(),
    }),
    rights: ["write", "read"],
    verb: "Edited",
    async make(args, file, found, operation) {
      const bytes = await readLabelled(file, operation);
      if (!found.bytes || Buffer.compare(bytes, found.bytes)) {
        throw new CallError("conflict", `${file.shown} changed meanwhile; read it again`);
      }
      const decoded = requireText(bytes, file.shown);
      if (Buffer.compare(await encodeLike(decoded, decoded.exact ?? decoded.text), bytes)) {
        throw new CallError(
          "failed",
          `${file.shown} cannot be saved again as ${decoded.encoding} without changing other bytes`,
        );
      }
      return encodeLike(decoded, replaceIn(decoded, args, file.shown));
    },
  });
}

export function deleteFile(context: ProviderContext): Syscall {
  return writer(context, {
    name: "delete_file",
    description: "Delete a file, a link or an empty folder.",
    input: z.strictObject({ path: pathSchema }),
    rights: ["delete"],
    verb: "Deleted",
    make(_, { shown }, { snapshot }) {
      if (snapshot.type === "absent") throw new CallError("not_found", `${shown} does not exist`);
      if (shown === ".") throw new CallError("denied", "the workspace itself cannot be deleted");
      return Promise.resolve(undefined);
    },
  });
}
