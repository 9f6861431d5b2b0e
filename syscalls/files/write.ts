import { Buffer } from "node:buffer";
import { resolve } from "node:path";
import { z } from "zod";
import {
  CallError,
  defineKernelSyscall,
  type Inspection,
  type KernelOperation,
  type Label,
  LOCAL,
  type Offer,
  sha256,
  type Syscall,
  workspacePath,
} from "../../runtime/mod.ts";
import { isUnder, type ProviderContext } from "../kit/context.ts";
import { requireReadBudget } from "../kit/read-budget.ts";
import { decodeFile, encodeLike } from "../kit/text.ts";
import { announceWrite, diffPreview } from "../changes/diff.ts";
import {
  applyChange,
  type Change,
  type Found,
  look,
  NEW_MODE,
  prepareChange,
  reconcileChange,
  rememberChange,
} from "../changes/file.ts";
import { ABSENT, type Snapshot, versionOf } from "../changes/snapshot.ts";
import type { FileContext } from "./context.ts";
import { keepingInode, remarksOn, removeHeld } from "./inode.ts";
import {
  type FileRight,
  type Located,
  locateFile,
  pathSchema,
  planFile,
  statOrNothing,
} from "./locate.ts";
import { readLabelled, requireText } from "./read.ts";
import { replaceIn } from "./replace.ts";
import { isSavedSinceLook, noteOwnChange, noteSeen, seenVersion } from "./seen.ts";

/** A change that is ready to be made. `bytes` is absent for a deletion. */
interface Draft extends Located {
  readonly found: Found;
  readonly after: Snapshot;
  readonly bytes?: Uint8Array;
}

const WHOLE_WORKSPACE: Offer = {
  title: "any file in the workspace",
  rules: [{ effect: "allow", kind: "write", pattern: "." }],
};

const output = z.object({
  path: z.string(),
  bytes: z.number(),
  remarks: z.array(z.string()).optional().describe("What else is worth knowing of the file."),
});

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
  const isEdit = rights.includes("read");
  return defineKernelSyscall<Args, z.infer<typeof output>, Draft, Change>({
    ...named,
    output,
    flow: flowOf(rights),
    yields: LOCAL,
    rollback: "rollbackable",
    shownFor: rights[0],
    plan({ path }, caller) {
      const isInside = isUnder(resolve(caller.cwd, path), caller.workspace);
      const offers = isInside && rights.includes("write") ? [WHOLE_WORKSPACE] : [];
      return { ...planFile(caller, path, rights), offers };
    },
    resolve: ({ path }, { caller }) =>
      locateFile(context, caller, path, rights) as Inspection<Draft>,
    async inspect(args, operation) {
      const file = operation.target;
      const found = look(file);
      const { snapshot } = found;
      if (rights.includes("write") && (snapshot.type === "folder" || args.path.endsWith("/"))) {
        throw new CallError("failed", `${file.shown} is a folder`);
      }
      if (snapshot.type === "absent" && rights.includes("write")) {
        requireMeant(args.path, operation.caller.cwd);
      }
      const readBytes = isEdit ? found.bytes?.length ?? 0 : 0;
      requireReadBudget(operation, readBytes);
      const bytes = await make(args, file, found, operation);
      const mode = snapshot.type === "file" ? snapshot.mode : NEW_MODE;
      const after: Snapshot = bytes ? { type: "file", hash: sha256(bytes), mode } : ABSENT;
      if (!isEdit) await requireSeen(operation, file, snapshot, after);
      return {
        target: { ...file, found, after, bytes },
        version: `${versionOf(snapshot)} ${versionOf(after)}`,
        carries: carries?.(args, operation),
        envelope: { readBytes, writeBytes: bytes?.length ?? 0 },
        preview: () => diffPreview(file.shown, found.bytes, bytes),
      };
    },
    prepare: (_, operation) =>
      prepareChange(operation, operation.target, operation.target.found, operation.target.after),
    async perform(_, operation) {
      const { id, run, caller, target } = operation;
      const { real, shown, found, after, bytes } = target;
      const old = found.snapshot.type === "file" ? statOrNothing(real) : undefined;
      const apply = (): void => applyChange(id, target, found.snapshot, after, bytes);
      if (bytes && old?.nlink === 1) keepingInode(real, id, bytes, apply);
      else apply();
      // An edit shows its caller nothing of what others have changed around it.
      if (isEdit && seenVersion(run, caller.id, real) !== undefined) {
        noteOwnChange(run, caller.id, real, versionOf(found.snapshot), versionOf(after));
      } else noteSeen(run, caller.id, real, versionOf(after));
      const remarks = old ? remarksOn(old, statOrNothing(real)) : [];
      if (!isEdit && mayRead(operation, target)) remarks.push(...remarksOnText(found.bytes, bytes));
      await announceWrite(operation, target, found.bytes, bytes);
      const result = { path: shown, bytes: bytes?.length ?? 0 };
      return remarks.length > 0 ? { ...result, remarks } : result;
    },
    reconcile: reconcileChange,
    settled(intent, outcome) {
      removeHeld(intent.note.real, intent.operation);
      rememberChange(intent, outcome);
    },
    render: ({ path, remarks = [] }) => [`${verb} ${path}.`, ...remarks].join(" "),
  });
}

/** How a shell, Windows or a browser starts a path. Here it would make a folder of that name. */
const FOREIGN_START =
  /^(\$[A-Z_]{2,}|\$\{\w+\}|\$\(pwd\)|%\w+%|~[\w+-]*|[A-Za-z]:|(file|https?):)(?=[/\\])/;

function requireMeant(path: string, cwd: string): void {
  const start = FOREIGN_START.exec(path)?.[0];
  if (!start || statOrNothing(resolve(cwd, start))) return;
  throw new CallError(
    "invalid_arguments",
    `${start} means nothing in a path here. Give the path from the working folder, or put ./ in front for that very name`,
  );
}

function flowOf(rights: readonly FileRight[]): Syscall["flow"] {
  if (rights.includes("read")) return "bidirectional";
  return rights.includes("write") ? "egress" : "none";
}

function mayRead(operation: KernelOperation, { real }: Located): boolean {
  const resource = `file:${workspacePath(operation.caller.workspace, real)}`;
  return operation.permits({ resource, right: "read" }) === "allow";
}

/** Refuses to replace or delete a file that someone else has changed since the caller saw it. */
async function requireSeen(
  operation: KernelOperation,
  file: Located,
  now: Snapshot,
  after: Snapshot,
): Promise<void> {
  const { run, caller } = operation;
  const seen = seenVersion(run, caller.id, file.real);
  if (now.type !== "file" || [seen, versionOf(after)].includes(versionOf(now))) return;
  if (seen === undefined && !await isSavedSinceLook(run, caller.id, file.real, versionOf(now))) {
    return;
  }
  const resource = `file:${workspacePath(caller.workspace, file.real)}`;
  const read = operation.permits({ resource, right: "read" });
  const isBlind = read === "deny" || (read === "ask" && !run.info.prompt);
  // No search or command has shown it this file.
  if (isBlind && seen === undefined) return;
  const way = isBlind
    ? "You may not read it, so write another file, or tell the user"
    : "Read it again from its start, or use edit_file";
  const since = seen === undefined ? "first looked around" : "saw it";
  throw new CallError(
    "conflict",
    `${file.shown} has changed since you ${since}, and that change would be lost. ${way}`,
  );
}

/** How new text is saved differently from the old. */
function remarksOnText(before?: Uint8Array, after?: Uint8Array): string[] {
  const old = before && decodeFile(before);
  const now = old && after && decodeFile(after);
  if (!old || !now) return [];
  const remarks: string[] = [];
  if (old.encoding !== now.encoding && now.encoding === "utf-8" && /\P{ASCII}/u.test(now.text)) {
    remarks.push(`It was in ${old.encoding}, and is now in UTF-8.`);
  }
  if (old.text.includes("\r\n") && now.text.includes("\n") && !now.text.includes("\r\n")) {
    remarks.push("Its lines ended in CRLF, and now end in LF.");
  }
  return remarks;
}

export function writeFile(context: ProviderContext): Syscall {
  return writer(context, {
    name: "write_file",
    description: "Create or replace a text file. Makes missing folders.",
    input: z.strictObject({ path: pathSchema(context), content: z.string() }),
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

export function editFile(context: FileContext): Syscall {
  return writer(context, {
    name: "edit_file",
    description:
      "Replace the exact text `old` in a file by `new`. It must occur once, unless `all` is set.",
    input: z.strictObject({
      path: pathSchema(context),
      old: z.string().min(1),
      new: z.string(),
      all: z.boolean().optional(),
    }),
    rights: ["write", "read"],
    verb: "Edited",
    async make(args, file, found, operation) {
      if (context.temporaryPath(operation.caller.id, file.real)) {
        const ways = "Change it with a command, or save a lasting file with write_file";
        throw new CallError("failed", `${file.shown} is a command's temporary output. ${ways}`);
      }
      const { bytes } = await readLabelled(file, operation);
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
    input: z.strictObject({ path: pathSchema(context) }),
    rights: ["delete"],
    verb: "Deleted",
    make(_, { shown }, { snapshot }) {
      if (snapshot.type === "absent") throw new CallError("not_found", `${shown} does not exist`);
      if (shown === ".") throw new CallError("denied", "the workspace itself cannot be deleted");
      return Promise.resolve(undefined);
    },
  });
}
