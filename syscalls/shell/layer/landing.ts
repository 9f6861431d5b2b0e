/** The operation that puts a layer's changes in place: admitted like any write, journalled, and undoable. */
import { dirname } from "node:path";
import { z } from "zod";
import { announce } from "../../changes/diff.ts";
import * as disk from "../../changes/disk.ts";
import { dropGitLocks, gitLocksFor, takeGitLocks } from "../../changes/git-files.ts";
import { changesIn, type PathChange } from "../../changes/history.ts";
import { inTurn } from "../../changes/turns.ts";
import { isUnder, type ProviderContext } from "../../kit/context.ts";
import { redactorOf } from "../redact.ts";
import { LAND, type LandingNote } from "../state.ts";
import type { Change } from "./changes.ts";
import { applyMoves, firstStale, hasBegun, type Move, movesOf } from "./journal.ts";
import { labelCopiesOfSecrets, labelFiles } from "./labels.ts";
import type { Layer } from "./layer.ts";
import { diffOf, fileChanges } from "./preview.ts";
import { type Report, reportOf } from "./report.ts";
import { type Scope, select, type Selection } from "./selection.ts";
import { rememberLanding, stepsOf } from "./steps.ts";
import type { Judged } from "./verdicts.ts";
import {
  CallError,
  defineKernelSyscall,
  describeLabel,
  digestOf,
  type FileChange,
  join,
  type Label,
  mayShowOwner,
  type Receipt,
  type Run,
  type Syscall,
  workspacePath,
} from "../../../runtime/mod.ts";

const input = z.strictObject({
  command: z.string(),
  scope: z.enum(["all", "permitted", "allowed"]),
});

interface Planned {
  readonly judged: Judged;
  readonly selection: Selection;
  readonly moves: readonly Move[];
  readonly locks: readonly string[];
  readonly report: Report;
  /** Made by `prepare`, for `perform`. */
  steps?: PathChange[];
}

/** `judge` is asked only when the door looks, so that a landing that waited sees the files as they are now. */
export function landChanges(context: ProviderContext, layer: Layer, judge: () => Judged): Syscall {
  const { run } = context;
  const shownDiff = async (
    label: Label,
    { judged, selection }: Planned,
    asking: boolean,
  ): Promise<string> => {
    if (!mayShowOwner(run, label)) {
      return `# The changes are ${describeLabel(label)}, and you are not cleared to see them.\n`;
    }
    return redactorOf(layer.secrets, layer.grant.env, context.env)(
      await diffOf(run.workspace, judged, selection.landing, asking),
    );
  };
  return defineKernelSyscall<{ command: string; scope: Scope }, Report, Planned, LandingNote>({
    name: LAND,
    description: "Put what a command changed in place.",
    input,
    hidden: true,
    step: true,
    flow: "none",
    rollback: "rollbackable",
    plan: () => ({}),
    inspect({ scope }, operation) {
      const judged = judge();
      const selection = select(judged, scope);
      const { landing, needs, confirm } = selection;
      const moves = movesOf(judged, selection, layer.modes);
      const locks = gitLocksFor(
        landing.filter(({ path, before, after }) =>
          (after ?? before)!.type !== "folder" && judged.gitFolderOf(path)
        ).map(({ path }) => path),
      );
      const target: Planned = {
        judged,
        selection,
        moves,
        locks,
        report: reportOf(run.workspace, judged, selection),
      };
      const inside = landing.every(({ path }) =>
        isUnder(path, run.workspace) || isUnder(path, layer.linked ?? run.workspace)
      );
      return {
        target,
        needs,
        confirm,
        version: digestOf(moves),
        envelope: {
          writeBytes: landing.reduce(
            (sum, { after }) => sum + (after?.type === "file" ? after.size : 0),
            0,
          ),
        },
        offers: inside
          ? [{
            title: "any file in the workspace",
            rules: [{ effect: "allow", kind: "write", pattern: "." }],
          }]
          : [],
        preview: async () => ({
          format: "diff",
          text: await shownDiff(join(operation.label, layer.label), target, true),
        }),
      };
    },
    prepare(_, operation) {
      const { judged, selection, moves, locks, report } = operation.target;
      const steps = operation.target.steps = stepsOf(run, judged, selection);
      const barred = selection.refused.slice(0, 100).map(({ path, reason }) => ({
        path: workspacePath(run.workspace, path),
        reason,
      }));
      if (barred.length > 0) operation.note("refused", barred);
      const keep = (value: unknown): string => run.state.keep(JSON.stringify(value));
      return {
        moves: keep(moves),
        steps: steps.length > 0 ? keep(steps) : undefined,
        locks,
        report,
        layer: layer.folder,
      };
    },
    perform: (_, operation) =>
      inTurn(context.stateFolder, async () => {
        const { id, target } = operation;
        const { judged, selection, moves, locks, report } = target;
        const label = join(operation.label, layer.label);
        const diff = await shownDiff(label, target, false);
        const held = await takeGitLocks(locks, id);
        if (held) {
          throw new CallError(
            "conflict",
            `Git is at work: ${workspacePath(run.workspace, held)} exists`,
            "not_started",
          );
        }
        try {
          await labelFiles(run, judged, selection.landing, label);
          await labelCopiesOfSecrets(run, layer, selection.landing);
          const stale = firstStale(moves);
          if (stale) {
            throw new CallError(
              "conflict",
              `${workspacePath(run.workspace, stale)} changed meanwhile`,
              "not_started",
            );
          }
          const missed = applyMoves(moves, id, locks);
          rememberLanding(run, layer.process, target.steps!, missed);
          const files = fileChanges(judged, selection.landing).filter(({ path }) =>
            !missed.includes(path)
          );
          announce(
            operation,
            files.map((change) => ({
              path: workspacePath(run.workspace, change.path),
              change: kindOf(change),
            })),
            diff,
          );
          return withMissed(run, report, missed);
        } finally {
          dropGitLocks(locks, id);
        }
      }),
  });
}

function kindOf({ before, after }: Change): FileChange["change"] {
  if (!before || before.type === "folder") return "added";
  return !after || after.type === "folder" ? "deleted" : "modified";
}

function withMissed(run: Run, report: Report, missed: readonly string[]): Report {
  const paths = missed.slice(0, 20).map((path) => workspacePath(run.workspace, path));
  if (paths.length === 0) return report;
  return {
    ...report,
    changed: report.changed.filter((path) => !paths.includes(path)),
    refused: [...report.refused, ...paths],
    notes: [
      ...report.notes,
      `Not changed, because someone else changed the files while they were being put in place: ${
        paths.join(", ")
      }.`,
    ],
  };
}

/** Finishes a landing that a crash or a full disk cut short, and says what became of it. */
export function rollForward(
  context: ProviderContext,
  process: string,
  operation: string,
  note: LandingNote,
): Promise<Receipt<Report>> {
  const { run } = context;
  return inTurn(context.stateFolder, async (): Promise<Receipt<Report>> => {
    if (!disk.stat(note.layer)) return { outcome: "unknown" };
    const moves: Move[] = JSON.parse(await run.state.text(note.moves));
    try {
      if (!hasBegun(moves)) return { outcome: "not_started" };
      const steps = note.steps ? changesIn((await run.state.payloads([note.steps]))[0]) : [];
      if (await takeGitLocks(note.locks.filter((lock) => disk.stat(dirname(lock))), operation)) {
        return { outcome: "unknown" };
      }
      const missed = applyMoves(moves, operation, note.locks);
      rememberLanding(run, process, steps, missed);
      return { outcome: "committed", result: withMissed(run, note.report, missed) };
    } finally {
      dropGitLocks(note.locks, operation);
    }
  });
}
