/** What becomes of a layer once its command has ended. */
import { dirname } from "node:path";
import * as disk from "../../changes/disk.ts";
import { isUnder, type ProviderContext } from "../../kit/context.ts";
import { listOf } from "../result.ts";
import { sandboxesOf } from "../sandbox/sandboxes.ts";
import type { Report } from "../state.ts";
import { landChanges } from "./landing.ts";
import { type Layer, loadLayer, recordOf } from "./layer.ts";
import { reportOf } from "./report.ts";
import { absorb, removeTemporary, type TemporaryChange } from "./temporary-layer.ts";
import { type Scope, select } from "./selection.ts";
import { type Judged, judgeLayer } from "./verdicts.ts";
import { type KernelOperation, messageOf, type Run, workspacePath } from "../../../runtime/mod.ts";

/** A file that keeps changing under a landing ends up refused, so a few tries are enough. */
const TRIES = 3;

export interface Settled extends Report {
  readonly temporary: readonly string[];
  /** Whether the layer still holds something that did not land. */
  readonly left: boolean;
}

export const NOTHING: Settled = {
  changed: [],
  refused: [],
  deleted: [],
  notes: [],
  temporary: [],
  left: false,
};

/** What the first look at a layer decides, so that every later entry makes the same calls. */
interface Course {
  readonly scopes: readonly Scope[];
  readonly temporary: readonly TemporaryChange[];
  readonly removedTemporary: readonly string[];
  readonly scaffolding?: readonly string[];
}

/** Lands all that may land, and drops the layer unless it still holds what did not. */
export async function landLayer(
  context: ProviderContext,
  operation: KernelOperation,
  folder: string,
): Promise<Settled> {
  const { run } = context;
  const done = `settled ${folder}`;
  const settled = operation.recall(done) as Settled | undefined ??
    await settleLayer(context, operation, folder);
  operation.once(done, () => settled);
  // The layer goes only once no later entry can need it.
  await run.state.commit();
  if (!settled.left) sandboxesOf(context).discard(folder);
  else {
    const message = `What did not land is kept in ${
      loadLayer(folder)!.uppers[run.workspace] ?? folder
    }`;
    run.emit({ type: "notice", message });
  }
  return settled;
}

/**
 * Lands all that may land, under an operation that replays. The door first hears of everything, so that
 * each refusal is on record, and then of less and less.
 */
async function settleLayer(
  context: ProviderContext,
  operation: KernelOperation,
  folder: string,
): Promise<Settled> {
  const { run } = context;
  const layer = loadLayer(folder);
  if (!layer) {
    return {
      ...NOTHING,
      notes: [
        "Its changes are not on this machine any more, so none of them landed. Run it again.",
      ],
    };
  }
  let judged: Judged | undefined;
  const judge = (): Judged => judged ??= judgeLayer(context, layer);
  const course = operation.once(`course of ${folder}`, () => {
    try {
      return courseOf(layer, judge());
    } catch (error) {
      return `None of its changes landed, since they cannot be read: ${
        messageOf(error).slice(0, 300)
      }.`;
    }
  });
  if (typeof course === "string") {
    return { ...NOTHING, refused: ["."], notes: [course], left: true };
  }
  const tool = landChanges(context, layer, judge);
  let report: Report | undefined;
  let denial: string | undefined;
  attempts: for (const scope of course.scopes) {
    for (let tries = 1;; tries++) {
      const reply = await operation.call(tool, { command: layer.command.slice(0, 500), scope });
      if (reply.ok) {
        report = reply.result as Report;
        if (denial?.startsWith("the user denied")) report = deniedByUser(report, denial);
        break attempts;
      }
      denial = reply.error.message;
      if (reply.error.code === "conflict") judged = undefined;
      if (reply.error.code === "conflict" && tries < TRIES) continue;
      if (reply.error.code === "denied") break;
      break attempts;
    }
  }
  report ??= nothingLanded(run, judge(), denial);
  for (const path of course.removedTemporary) removeTemporary(run, layer, path);
  // What lies in a folder that was refused has nowhere to be.
  const placed = course.temporary.filter(({ path }) =>
    !isUnder(path, run.workspace) || course.scaffolding?.includes(dirname(path)) ||
    [dirname(path), layer.temporary[0] + dirname(path)].some((folder) => disk.stat(folder))
  );
  const gone = absorb(run, layer, placed).map((path) => workspacePath(run.workspace, path));
  if (gone.length > 0) {
    const note = `Removed for commands only, since no rule allows writing there: ${
      listOf(gone.slice(0, 8))
    }. The workspace still has that.`;
    report = { ...report, notes: [...report.notes, note] };
  }
  const temporary = placed.filter(({ source }) => source).slice(0, 20).map(({ path }) =>
    workspacePath(run.workspace, newPartOf(layer.temporary[0], path))
  );
  return { ...report, temporary, left: report.refused.length > 0 };
}

function courseOf(layer: Layer, judged: Judged): Course {
  const all = select(judged, "all");
  const effects = new Set(all.landing.map((change) => judged.verdicts.get(change)!.effect));
  const asks = effects.has("ask") || all.confirm !== undefined;
  const scopes: Scope[] = ["all"];
  if (effects.has("deny") && asks) scopes.push("permitted");
  if (effects.has("deny") || asks) scopes.push("allowed");
  const anything = judged.changes.length + all.touched.length > 0;
  if (anything) {
    // A landing only renames, so the bytes must be on the disk before it begins.
    const sources = judged.changes.flatMap(({ source, after }) =>
      source && after?.type === "file" ? [source] : []
    );
    disk.sync([
      recordOf(layer.folder),
      ...sources,
      ...sources.length > 32 ? [] : new Set(sources.map(dirname)),
    ]);
  }
  return {
    scopes: anything ? scopes : [],
    scaffolding: [...judged.scaffolding],
    temporary: judged.temporary.map(({ path, source }) => ({ path, source })),
    removedTemporary: judged.removedTemporary.filter((path) =>
      !judged.temporary.some((change) => change.path === path)
    ),
  };
}

/** The want of a rule made it ask, but the person's answer is why it did not land. */
function deniedByUser(report: Report, denial: string): Report {
  const notes = report.notes.map((note) =>
    note.replace(/: (no rule allows|the rule "ask|its old bytes).*/s, () => `: ${denial}.`)
  );
  return { ...report, notes };
}

/** Where a real folder only gained one thing, such as a cache in `node_modules`, that is what is temporary. */
function newPartOf(folder: string, path: string): string {
  const inner = disk.stat(path)?.type === "folder" ? disk.list(folder + path) : [];
  return inner.length === 1 ? newPartOf(folder, `${path}/${inner[0].name}`) : path;
}

function nothingLanded(run: Run, judged: Judged, denial?: string): Report {
  const refused = judged.changes.map(({ path }) => ({ path, reason: "" }));
  const report = reportOf(run.workspace, judged, { landing: [], refused });
  return denial ? { ...report, notes: [`None of its changes landed: ${denial}.`] } : report;
}
