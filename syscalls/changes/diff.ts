import type { Preview } from "../../runtime/mod.ts";
import { decodeFile } from "../kit/text.ts";

/** Past this, the change is shown as all lines out and all lines in. */
const DIFF_MS = 1000;

/** A change to a file as a unified diff. Absent bytes stand for no file. */
export async function diffPreview(
  path: string,
  before?: Uint8Array,
  after?: Uint8Array,
): Promise<Preview> {
  const heading = `--- ${before ? path : "/dev/null"}\n+++ ${after ? path : "/dev/null"}\n`;
  return { format: "diff", text: heading + await hunksOf(before, after) };
}

async function hunksOf(before?: Uint8Array, after?: Uint8Array): Promise<string> {
  const [old, next] = [before, after].map((bytes) => bytes ? decodeFile(bytes)?.text : "");
  if (old === undefined || next === undefined) {
    return `Binary content: ${before?.length ?? 0} bytes before, ${after?.length ?? 0} after.\n`;
  }
  const { structuredPatch } = await import("diff");
  const patch = structuredPatch("", "", old, next, "", "", { context: 3, timeout: DIFF_MS });
  if (!patch) return `${old.replace(/^/gm, "-")}\n${next.replace(/^/gm, "+")}\n`;
  return patch.hunks.map((hunk) =>
    `@@ -${hunk.oldStart},${hunk.oldLines} +${hunk.newStart},${hunk.newLines} @@\n${
      hunk.lines.join("\n")
    }\n`
  ).join("");
}
