/** How a run closes: what it used, changed and was denied, and what can be done next. */
import { changedFiles } from "../../host/changes.ts";
import type { Host } from "../../host/host.ts";
import type { Run } from "../../runtime/mod.ts";
import { nextSteps, short, usageLine } from "./describe.ts";
import { oneLine, type Style } from "./print.ts";

const NAMES_SHOWN = 8;

export function few(names: readonly string[]): string {
  const more = names.length - NAMES_SHOWN;
  return oneLine(names.slice(0, NAMES_SHOWN).join(", "), 600) +
    (more > 0 ? ` and ${more} more` : "");
}

/** Without it, a model goes on as if its changes were still there. */
export function undoneRemark(paths: readonly string[]): string {
  return `[The user has undone your changes to: ${few(paths)}]`;
}

export async function endingLines(
  host: Host,
  run: Run,
  denied: ReadonlySet<string>,
  style: Style,
): Promise<string[]> {
  const summary = run.summarize();
  // A single call has had its one try.
  const isOver = summary.status === "failed" && run.root.program.type === "call";
  const id = short(summary.run);
  const changed = (await changedFiles(host, summary.run)).map(({ path }) => path);
  const status = summary.status === "failed" ? style.red(summary.status) : summary.status;
  return [
    `${style.bold(status)} ${style.dim(`${id}: ${usageLine(summary)}`)}`,
    ...changed.length ? [`Changed: ${few(changed)}  ${style.dim(`(libos undo ${id})`)}`] : [],
    ...denied.size ? [`Denied: ${few([...denied])}`] : [],
    ...isOver ? [] : nextSteps(summary),
  ];
}
