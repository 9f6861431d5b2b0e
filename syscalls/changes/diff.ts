/** Changes to files as people read them. */
import { decodeFile } from "../kit/text.ts";
import {
  type FileChange,
  join,
  type KernelOperation,
  mayShowOwner,
  type Preview,
} from "../../runtime/mod.ts";

/** Past this, the change is shown as all lines out and all lines in. */
const DIFF_MS = 1000;
/** Of the diff in one event. */
const EVENT_CHARS = 200_000;

/** A change to a file as a unified diff. Absent bytes stand for no file. */
export async function diffPreview(
  path: string,
  before?: Uint8Array,
  after?: Uint8Array,
): Promise<Preview> {
  const name = /\p{Cc}/u.test(path) ? JSON.stringify(path) : path;
  const heading = `--- ${before ? name : "/dev/null"}\n+++ ${after ? name : "/dev/null"}\n`;
  const [old, next] = [before, after].map((bytes) => bytes ? decodeFile(bytes)?.text : "");
  const body = old === undefined || next === undefined
    ? `Binary content: ${before?.length ?? 0} bytes before, ${after?.length ?? 0} after.\n`
    : await hunksOf(old, next);
  return { format: "diff", text: heading + body };
}

export async function hunksOf(old: string, next: string): Promise<string> {
  const patch = old === "" || next === "" ? undefined : (await import("diff"))
    .structuredPatch("", "", old, next, "", "", { context: 3, timeout: DIFF_MS });
  if (old === next) return "";
  const hunks = patch?.hunks ??
    [{
      oldStart: 1,
      newStart: 1,
      oldLines: countLines(old),
      newLines: countLines(next),
      lines: [...marked("-", old), ...marked("+", next)],
    }];
  const range = (start: number, count: number): string =>
    `${count === 0 ? start - 1 : start},${count}`;
  return hunks.map(({ oldStart, oldLines, newStart, newLines, lines }) =>
    `@@ -${range(oldStart, oldLines)} +${range(newStart, newLines)} @@\n${lines.join("\n")}\n`
  ).join("");
}

function countLines(text: string): number {
  return text === "" ? 0 : text.replace(/\n$/, "").split("\n").length;
}

function marked(sign: string, text: string): string[] {
  if (text === "") return [];
  const lines = text.replace(/\n$/, "").split("\n").map((line) => sign + line);
  return text.endsWith("\n") ? lines : [...lines, "\\ No newline at end of file"];
}

/** Tells those who watch the run which files an operation has changed. */
export function announce(
  { run, id, caller }: KernelOperation,
  files: readonly FileChange[],
  diff: string,
): void {
  const cut = diff.length > EVENT_CHARS
    ? diff.slice(0, diff.lastIndexOf("\n", EVENT_CHARS) + 1)
    : diff;
  if (files.length > 0) {
    run.emit({ type: "changed", operation: id, process: caller.id, files, diff: cut });
  }
}

/** The same for one file, whose content is shown only if the Human is cleared for it. */
export async function announceWrite(
  operation: KernelOperation,
  { real, shown }: { real: string; shown: string },
  before?: Uint8Array,
  after?: Uint8Array,
): Promise<void> {
  if (!before && !after) return;
  const label = join(operation.label, (await operation.fileLabels(real, { isFile: true }))(real));
  const diff = mayShowOwner(operation.run, label)
    ? (await diffPreview(shown, before, after)).text
    : "";
  const change = after ? "modified" : "deleted";
  announce(operation, [{ path: shown, change: before ? change : "added" }], diff);
}
