import { Buffer } from "node:buffer";
import { join } from "node:path";
import { z } from "zod";
import { CallError, defineSyscall, fileResource, LOCAL, type Syscall } from "../../runtime/mod.ts";
import { isSealed, type ProviderContext } from "../kit/context.ts";
import { chargeRead } from "../kit/read-budget.ts";
import { guarded, isGitPath, type Located, locateFile, pathSchema, planFile } from "./locate.ts";

const PAGE_ENTRIES = 1000;

const output = z.object({
  entries: z.array(
    z.object({ name: z.string(), type: z.enum(["file", "directory", "link", "other"]) }),
  ),
  next: z.number().optional().describe("The offset of the next page."),
});

export function listDirectory(context: ProviderContext): Syscall {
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
    resolve: ({ path = "." }, { caller }) => locateFile(context, caller, path, ["read"]),
    async perform({ offset = 0 }, operation) {
      const { real, shown } = operation.target;
      const found = guarded(shown, () => {
        if (!Deno.statSync(real).isDirectory) {
          throw new CallError("failed", `${shown} is not a folder`);
        }
        return [...Deno.readDirSync(real)];
      });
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

function typeOf(entry: Deno.DirEntry): "file" | "directory" | "link" | "other" {
  if (entry.isFile) return "file";
  if (entry.isDirectory) return "directory";
  return entry.isSymlink ? "link" : "other";
}
