import { Buffer } from "node:buffer";
import { basename, dirname, join } from "node:path";
import { z } from "zod";
import { CallError, defineSyscall, fileResource, LOCAL, type Syscall } from "../../runtime/mod.ts";
import { isSealed } from "../kit/context.ts";
import { chargeRead } from "../kit/read-budget.ts";
import type { FileContext } from "./context.ts";
import {
  guarded,
  isGitPath,
  type Located,
  locateToRead,
  pathSchema,
  planFile,
  statOrNothing,
} from "./locate.ts";

const PAGE_ENTRIES = 1000;

const output = z.object({
  entries: z.array(
    z.object({ name: z.string(), type: z.enum(["file", "directory", "link", "other"]) }),
  ),
  next: z.number().optional().describe("The offset of the next page."),
});

export function listDirectory(context: FileContext): Syscall {
  const input = z.strictObject({
    path: pathSchema(context).optional(),
    offset: z.number().int().nonnegative().optional(),
  });
  return defineSyscall<z.infer<typeof input>, z.infer<typeof output>, Located>({
    name: "list_directory",
    description: "List a folder.",
    input,
    output,
    flow: "ingress",
    yields: LOCAL,
    mutates: false,
    shownFor: "read",
    plan: ({ path = "." }, caller) => planFile(caller, path, ["read"]),
    resolve: ({ path = "." }, { caller }) => locateToRead(context, caller, path),
    async perform({ offset = 0 }, operation) {
      const { real, shown } = operation.target;
      const found = guarded(shown, () => entriesOf(context, operation.caller.id, operation.target));
      operation.taint((await operation.fileLabels(real))(real));
      const visible = found.filter(({ name }) =>
        !isGitPath(name) && !isSealed(context, join(real, name)) &&
        operation.permits({
            resource: fileResource(operation.caller, join(real, name)),
            right: "read",
            mode: "screened",
          }) !== "deny"
      ).sort((a, b) => a.name < b.name ? -1 : 1);
      const end = offset + PAGE_ENTRIES;
      const entries = visible.slice(offset, end).map((entry) => ({
        name: entry.name,
        type: typeOf(entry),
      }));
      chargeRead(operation, Buffer.byteLength(entries.map(({ name }) => name).join("")));
      return end < visible.length ? { entries, next: end } : { entries };
    },
    render({ entries, next }) {
      const marks = { file: "", directory: "/", link: " (link)", other: " (special)" };
      const lines = entries.map(({ name, type }) =>
        (/[\r\n]/.test(name) ? JSON.stringify(name) : name) + marks[type]
      );
      if (next) lines.push(`[Cut. List on with offset ${next}.]`);
      return lines.join("\n") || "[The folder is empty.]";
    },
  });
}

/** What is really in a folder, and the temporary output that lies over it. */
function entriesOf(context: FileContext, process: string, folder: Located): Deno.DirEntry[] {
  const { real, shown, temporary } = folder;
  if (!Deno.statSync(temporary ?? real).isDirectory) {
    throw new CallError("failed", `${shown} is not a folder`);
  }
  const isReal = !temporary || statOrNothing(real)?.isDirectory;
  const entries = new Map(
    (isReal ? [...Deno.readDirSync(real)] : []).map((entry) => [entry.name, entry]),
  );
  const names = temporary
    ? [...Deno.readDirSync(temporary)].map(({ name }) => name)
    : context.temporaryRoots().filter((root) => dirname(root) === real).map((root) =>
      basename(root)
    );
  for (const name of names) {
    const path = context.temporaryPath(process, join(real, name));
    if (!path) continue;
    const { isFile, isDirectory, isSymlink } = Deno.lstatSync(path);
    entries.set(name, { name, isFile, isDirectory, isSymlink });
  }
  return [...entries.values()];
}

function typeOf(entry: Deno.DirEntry): "file" | "directory" | "link" | "other" {
  if (entry.isFile) return "file";
  if (entry.isDirectory) return "directory";
  return entry.isSymlink ? "link" : "other";
}
