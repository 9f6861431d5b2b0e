import { resolve } from "node:path";
import { z } from "zod";
import {
  CallError,
  defineKernelSyscall,
  type KernelOperation,
  LOCAL,
  sha256,
  type Syscall,
  workspacePath,
} from "../../runtime/mod.ts";
import { chargeRead } from "../kit/read-budget.ts";
import { type Decoded, decodeFile } from "../kit/text.ts";
import type { FileContext } from "./context.ts";
import {
  guarded,
  type Located,
  locateToRead,
  pathSchema,
  planFile,
  requireUnmoved,
} from "./locate.ts";
import { pictureOf } from "./picture.ts";
import { forgetSeen, noteSeen, seenVersion } from "./seen.ts";

/** The largest file that the file tools read, edit, or keep for undo. */
export const FILE_BYTES = 128 * 1024 * 1024;
/** One read for a model or a person, and one for a Tool, which has no context to fill. */
const PAGE_CHARS = 48_000;
const TOOL_PAGE_CHARS = 8_000_000;

/** The size of a regular file. Pipes and devices are refused unopened, as opening one may block. */
export function sizeOf({ real, shown, temporary }: Located): number {
  const info = guarded(shown, () => Deno.lstatSync(temporary ?? real));
  if (info.isDirectory) throw new CallError("failed", `${shown} is a folder; use list_directory`);
  if (!info.isFile) {
    throw new CallError("failed", `${shown} is a pipe, a socket or a device, not a file`);
  }
  if (info.size <= FILE_BYTES) return info.size;
  throw new CallError("failed", `${shown} has ${info.size} bytes, and the limit is ${FILE_BYTES}`);
}

/** Reads a file, and then gives the operation its label. */
export async function readLabelled(
  file: Located,
  operation: Pick<KernelOperation, "caller" | "taint" | "fileLabels">,
): Promise<{ bytes: Uint8Array; hash: string }> {
  requireUnmoved(file);
  sizeOf(file);
  const bytes = guarded(file.shown, () => Deno.readFileSync(file.temporary ?? file.real));
  const { workspace } = operation.caller;
  const source = {
    resource: `file:${workspacePath(workspace, file.real)}`,
    version: sha256(bytes),
  };
  operation.taint((await operation.fileLabels(file.real, { isFile: true }))(file.real), source);
  // A link called .env is as secret as a file of that name.
  const written = resolve(workspace, file.shown);
  if (written !== file.real) operation.taint((await operation.fileLabels(written))(written));
  return { bytes, hash: source.version };
}

export function requireText(bytes: Uint8Array, shown: string): Decoded {
  const decoded = decodeFile(bytes);
  if (decoded) return decoded;
  throw new CallError("failed", `${shown} is a binary file of ${bytes.length} bytes, not text`);
}

const count = z.number().int().nonnegative();
const output = z.object({
  content: z.string(),
  totalLines: z.number(),
  next: z.object({ offset: z.number(), column: z.number().optional() }).optional()
    .describe("Where to go on, when there is more."),
  image: z.object({ mimeType: z.string(), width: count, height: count, data: z.string() })
    .optional().describe("A picture, in base64. A Tool cannot read one."),
});

export function readFile(context: FileContext): Syscall {
  const input = z.strictObject({
    path: pathSchema(context),
    offset: count.optional(),
    limit: count.min(1).optional(),
    column: count.optional().describe("Where to start in a line that was cut."),
  });
  return defineKernelSyscall<z.infer<typeof input>, z.infer<typeof output>, Located>({
    name: "read_file",
    description:
      "Read a text file or a picture, or `limit` lines of text from line `offset` (1 is the first).",
    input,
    output,
    flow: "ingress",
    yields: LOCAL,
    mutates: false,
    shownFor: "read",
    plan: ({ path }, caller) => planFile(caller, path, ["read"]),
    resolve: ({ path }, { caller }) => locateToRead(context, caller, path),
    inspect(_, { run, caller, target }) {
      try {
        return { envelope: { readBytes: sizeOf(target) } };
      } catch (error) {
        const isAbsent = error instanceof CallError && error.code === "not_found";
        if (isAbsent) noteSeen(run, caller.id, target.real, "absent");
        throw error;
      }
    },
    async perform({ offset = 1, limit = Infinity, column = 1 }, operation) {
      const { run, caller, target } = operation;
      const { bytes, hash } = await readLabelled(target, operation);
      // It may have grown, and some files of the system have no size until they are read.
      chargeRead(operation, bytes.length);
      if (target.temporary) forgetSeen(run, caller.id, target.real);
      else if (offset <= 1 || seenVersion(run, caller.id, target.real) === undefined) {
        // A later page says nothing of what has changed on the earlier ones.
        noteSeen(run, caller.id, target.real, `file:${hash}`);
      }
      const isTool = operation.origin === "nested";
      const image = isTool ? undefined : pictureOf(bytes, target.shown);
      if (image) return { content: "", totalLines: 0, image };
      const { text } = requireText(bytes, target.shown);
      const room = isTool ? TOOL_PAGE_CHARS : PAGE_CHARS;
      return pageOf(text, Math.max(1, offset), limit, Math.max(1, column), room);
    },
    render({ content, totalLines, next, image }) {
      if (image) {
        const { mimeType, data, width, height } = image;
        return { text: `[A picture of ${width}x${height} pixels.]`, images: [{ mimeType, data }] };
      }
      if (!next) {
        return content ||
          (totalLines ? `[The file has only ${totalLines} lines.]` : "[The file is empty.]");
      }
      const at = `offset ${next.offset}${next.column ? ` and column ${next.column}` : ""}`;
      return `${content}\n[Cut. The file has ${totalLines} lines; read on with ${at}.]`;
    },
  });
}

function pageOf(
  text: string,
  offset: number,
  limit: number,
  column: number,
  room: number,
): z.infer<typeof output> {
  const starts = [0];
  for (let at = text.indexOf("\n"); at >= 0; at = text.indexOf("\n", at + 1)) starts.push(at + 1);
  if (starts.at(-1) !== text.length) starts.push(text.length);
  const totalLines = starts.length - 1;
  if (offset > totalLines) return { content: "", totalLines };
  const from = Math.min(starts[offset - 1] + column - 1, starts[offset]);
  let last = offset - 1;
  while (last < totalLines && last - offset + 1 < limit && starts[last + 1] - from <= room) last++;
  if (last >= offset) {
    return {
      content: text.slice(from, starts[last]),
      totalLines,
      ...last < totalLines && { next: { offset: last + 1 } },
    };
  }
  const content = text.slice(from, from + room).replace(/[\ud800-\udbff]$/, "");
  return { content, totalLines, next: { offset, column: column + content.length } };
}
