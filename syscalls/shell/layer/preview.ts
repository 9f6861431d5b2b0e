/** A landing as a person reads it. */
import { Buffer } from "node:buffer";
import { diffPreview } from "../../changes/diff.ts";
import * as disk from "../../changes/disk.ts";
import type { Change } from "./changes.ts";
import type { Judged } from "./verdicts.ts";
import { workspacePath } from "../../../runtime/mod.ts";

/** How many files' diffs a question shows, and how many the news of a landing does. */
const FILES = 300;
const FILES_TOLD = 40;
/** In a landing of more files than this, ignored output that asks nothing is only counted. */
const FEW = 5;
const CHARS = 400_000;
const FILE_BYTES = 2 * 1024 * 1024;

/** The changes of files and links, with no folder and nothing of a repository's own. */
export function fileChanges(judged: Judged, landing: readonly Change[]): Change[] {
  return landing.filter(({ path, before, after }) =>
    [before, after].some((side) => side && side.type !== "folder") && !judged.gitFolderOf(path)
  );
}

/** The diff of all that would land, what asks first. Call it while the layer still holds the changes. */
export async function diffOf(
  workspace: string,
  judged: Judged,
  landing: readonly Change[],
  asking: boolean,
): Promise<string> {
  const asks = (change: Change): number => Number(judged.verdicts.get(change)!.effect !== "allow");
  const files = asking ? FILES : FILES_TOLD;
  const rank = (change: Change): number => 2 * asks(change) + Number(!judged.ignoredTop(change));
  const ranked = Map.groupBy(fileChanges(judged, landing), rank);
  const all = [3, 2, 1, 0].flatMap((place) => ranked.get(place) ?? []);
  const name = (path: string): string =>
    JSON.stringify(workspacePath(workspace, path)).slice(1, -1);
  let text = "";
  let shown = 0;
  for (const change of all) {
    if (
      shown === files || (all.length > FEW && judged.ignoredTop(change) && !asks(change)) ||
      text.length > CHARS
    ) break;
    const { path, source, before, after } = change;
    shown++;
    text += (await diffPreview(
      workspacePath(workspace, path),
      contentOf(path, before),
      contentOf(source!, after),
    )).text;
    if (before?.type === "file" && after?.type === "file" && before.mode !== after.mode) {
      text += `# mode ${before.mode.toString(8)} becomes ${after.mode.toString(8)}\n`;
    }
  }
  const lines: string[] = [];
  const anyway = (asking ? all : []).filter((change) => change.after && !asks(change)).map((
    { path },
  ) => name(path));
  if (anyway.length > 0 && !landing.some(({ path }) => judged.gitFolderOf(path))) {
    lines.push(
      `the rules allow these, so they land either way: ${anyway.slice(0, 10).join(", ")}${
        anyway.length > 10 ? " and more" : ""
      }`,
    );
  }
  if (shown < all.length) {
    const tops = Map.groupBy(
      all.slice(shown),
      ({ path }) => name(path).split("/").slice(0, 2).join("/"),
    );
    const named = [...tops].slice(0, 40).map(([top, { length }]) =>
      length > 1 ? `${top} (${length})` : top
    );
    lines.push(
      `${all.length - shown} more files: ${named.join(", ")}${tops.size > 40 ? " and others" : ""}`,
    );
  }
  const parents = new Set(landing.map(({ path }) => path.slice(0, path.lastIndexOf("/"))));
  for (const { path, before, after } of landing) {
    if (lines.length > 100 || (before ?? after)!.type !== "folder" || judged.gitFolderOf(path)) {
      continue;
    }
    if (before && after?.type === "folder") {
      lines.push(
        `folder ${name(path)}: mode ${before.mode.toString(8)} becomes ${after.mode.toString(8)}`,
      );
    } else if (!parents.has(path)) {
      lines.push(`empty folder ${name(path)} is ${after ? "made" : "removed"}`);
    }
  }
  for (const [folder, changes] of Map.groupBy(landing, ({ path }) => judged.gitFolderOf(path))) {
    if (folder === undefined) continue;
    const said = changes.filter(({ before, after }) => (after ?? before)!.type !== "folder")
      .flatMap(({ path, after }) => {
        const part = path.slice(folder.length + 1);
        return /^(refs\/|HEAD$|index$|config$|packed-refs$)/.test(part)
          ? [`${after ? "sets" : "removes"} ${JSON.stringify(part).slice(1, -1)}`]
          : [];
      });
    const removed = changes.filter(({ after }) => !after).length;
    lines.push(
      `repository ${name(folder)}: ${
        [
          ...said.slice(0, 20),
          `${changes.length - removed} of its files written, ${removed} removed`,
        ].join(", ")
      }`,
    );
  }
  return text + lines.map((line) => `# ${line}\n`).join("");
}

function contentOf(path: string, found?: disk.Stat): Uint8Array | undefined {
  if (found?.type === "link") {
    return Buffer.concat([Buffer.from("[a link to "), disk.read(path, "link"), Buffer.from("]\n")]);
  }
  if (found?.type !== "file") return undefined;
  try {
    if (found.size <= FILE_BYTES) return disk.read(path);
  } catch {
    // Its size is told instead.
  }
  return Buffer.from(`[${found.size} bytes, not shown]\n`);
}
