/** Looks at a layer: what it changed, what can never land, and what the rules say of the rest. */
import { dirname, resolve } from "node:path";
import * as disk from "../../changes/disk.ts";
import { plainGit } from "../../changes/git-files.ts";
import { ownFiles } from "../../changes/history.ts";
import { sketch } from "../../changes/snapshot.ts";
import { isUnder, type ProviderContext } from "../../kit/context.ts";
import { homeOf } from "../../kit/places.ts";
import { type Access, accessOf, type Verdict } from "../access.ts";
import { findProgram } from "../programs.ts";
import { isInDependencies } from "../sandbox/tree-index.ts";
import { temporaryUnits } from "../state.ts";
import { barConflicts, barForeign, clearSetIds } from "./bars.ts";
import { type Change, compare, type Comparison, isDeletion, markImpure } from "./changes.ts";
import { ignoredTops, ignorer } from "./ignored.ts";
import { type Layer, rebase } from "./layer.ts";
import { keepSourcesOfMoves } from "./moves.ts";
import { judgeRepositories } from "./repositories.ts";

/** The old bytes that one landing keeps for `undo`. */
export const KEPT_BYTES: number = 128 * 1024 * 1024;
/** The files of installed packages that it keeps. More would take longer to store than to install again. */
const KEPT_INSTALLED = 2000;
/** Past this many changes, a need names a whole folder where the rules are the same all through it. */
const NAMED_NEEDS = 200;

/** For what needs no rule of its own. */
export const ALLOWED: Verdict = { effect: "allow", needs: [], unmatched: false, reason: "" };

export interface Judged extends Comparison {
  readonly git?: string;
  /** The deleted files whose bytes are now in the command's own `/tmp`. */
  readonly inTmp: ReadonlySet<string>;
  /** New folders that hold only temporary output, and so exist only for commands. */
  readonly scaffolding: ReadonlySet<string>;
  readonly verdicts: ReadonlyMap<Change, Verdict>;
  /** The changes whose old bytes are past the limit, and whether each is ignored output. */
  readonly unkept: ReadonlyMap<Change, boolean>;
  gitFolderOf(path: string): string | undefined;
  /** The path by which a report names it: all of a repository's own files go by its folder. */
  nameOf(path: string): string;
  /** The outermost ignored folder that a change lies in, or the path itself if that is ignored. */
  ignoredTop(change: Change): string | undefined;
}

/** With `byHost`, a person has asked for all of it, and only what can never land is left out. */
export function judgeLayer(context: ProviderContext, layer: Layer, byHost = false): Judged {
  const { workspace } = context.run;
  const access = accessOf(context, layer.process, layer.grant);
  const git = findProgram(context, "git");
  const asRuled = (path: string): string =>
    layer.linked && isUnder(path, layer.linked)
      ? `${workspace}/.git${path.slice(layer.linked.length)}`
      : path;
  const isIgnored = ignorer(workspace, layer.uppers[workspace]);
  const units = new Set(
    byHost
      ? []
      : temporaryUnits(context.run).filter(({ folder }) => layer.temporary.includes(folder)).map((
        { path },
      ) => path),
  );
  const isTracked = tracker(git, workspace);
  const freely = new Set<string>();
  const isTemporary = (path: string, isFolder: boolean): boolean => {
    if (units.has(path)) return true;
    const ruled = asRuled(path);
    if (isFolder && !byHost && isPrivateWorktree(layer, path)) return true;
    if (byHost || freely.has(dirname(path)) || /\/\.git(\/|$)/i.test(ruled)) {
      return (isFolder && freely.has(dirname(path)) && freely.add(path), false);
    }
    if (!access.judgeChange(ruled, false).unmatched) {
      return (isFolder && !access.variesBelow(ruled) && freely.add(path), false);
    }
    if (isFolder && access.writers.some((start) => isUnder(start.path, ruled))) return false;
    // Outside the workspace a layer only makes room for what a rule names, and the rest is scratch.
    if (!isUnder(ruled, workspace)) {
      return !isUnder(workspace, ruled) && !(isFolder && access.variesBelow(ruled)) &&
          disk.stat(path) === undefined || isScratch(path);
    }
    return isIgnored(path, isFolder) && !isTracked(path) &&
      !(isFolder && access.variesBelow(ruled) && !isInDependencies(path) &&
        holdsRuled(access, layer, path));
  };
  const isScratch = (path: string): boolean =>
    layer.hidden.includes(path) && [homeOf(context.env), "/tmp"].includes(dirname(path));
  const found = compare(layer, isTemporary, workspace);
  const gitFolderOf = found.changes.length > 0
    ? judgeRepositories(layer, found, { git, workspace, home: homeOf(context.env) })
    : () => undefined;
  barConflicts(context, layer, found, gitFolderOf);
  barForeign(found);
  const inTmp = keepSourcesOfMoves(layer, found);

  const scaffolding = dropScaffolding(
    found,
    (path) => !byHost && access.judgeChange(asRuled(path), false).unmatched,
  );
  clearSetIds(found);
  const topOf = ignoredTops(workspace, layer.uppers[workspace]);
  const ignoredTop = ({ path, before, after }: Change): string | undefined =>
    topOf(path, (after ?? before)?.type === "folder");

  const verdicts = new Map<Change, Verdict>();
  const filled = new Set(
    found.changes.filter(({ after }) => after).map(({ path }) => dirname(path)),
  );
  const uniform = new Map<string, Verdict[]>();
  const repositories = new Map<string, Verdict | undefined>();
  /** The names of Git's own files mean nothing to a person, so a need names their folder where it can. */
  const wholeRepository = (path: string, deleting: number): Verdict | undefined => {
    const folder = /^.*?\/\.git(?=\/)/s.exec(path)?.[0];
    const key = `${deleting} ${folder}`;
    if (folder && !repositories.has(key)) {
      repositories.set(
        key,
        access.variesBelow(folder) ? undefined : access.judgeChange(folder, deleting === 1),
      );
    }
    return repositories.get(key);
  };
  for (const change of [...found.changes, ...found.touched]) {
    const { path, before, after } = change;
    const deleting = Number(isDeletion(change));
    const known = found.changes.length > NAMED_NEEDS ? uniform.get(dirname(path)) : undefined;
    let verdict = byHost
      ? ALLOWED
      : known?.[deleting] ?? wholeRepository(asRuled(path), deleting) ??
        access.judgeChange(asRuled(path), deleting === 1);
    if ((before ?? after)!.type === "folder" && !byHost) {
      const both = known ??
        [false, true].map((deletes) => access.judgeChange(asRuled(path), deletes));
      // Each file is a finite use of its own.
      if (known || (!access.variesBelow(asRuled(path)) && both[0].needs[0].mode !== "counted")) {
        uniform.set(path, both);
      }
      // A missing folder is made for what lands in it, as by the file Tools.
      if (!before && filled.has(path) && (!known || verdict.effect !== "allow")) verdict = ALLOWED;
    }
    verdicts.set(change, verdict);
  }
  return {
    ...found,
    git,
    inTmp,
    scaffolding,
    verdicts,
    unkept: pastTheLimit(
      found.changes,
      (change) =>
        isInDependencies(change.path) || ignoredTop(change) !== undefined ||
        ownFiles(context.run).get(change.path) === sketch(change.before!).mark,
    ),
    ignoredTop,
    nameOf: (path) => asRuled(path) === path ? gitFolderOf(path) ?? path : `${workspace}/.git`,
    gitFolderOf,
  };
}

/** The record of a worktree in the sandbox's own /tmp would hold the user's branch for a folder that they lack. */
function isPrivateWorktree({ uppers }: Layer, path: string): boolean {
  if (!/\/\.git\/worktrees\/[^/]+$/.test(path) || disk.stat(path)) return false;
  const roots = Object.keys(uppers);
  const root = roots.find((root) => isUnder(path, root))!;
  const named = disk.readSmall(rebase(`${path}/gitdir`, root, uppers[root]))?.trim();
  return named !== undefined && !roots.some((root) => isUnder(resolve(path, named), root));
}

function dropScaffolding(found: Comparison, isUnruled: (path: string) => boolean): Set<string> {
  const [around, needed] = [new Set<string>(), new Set<string>()];
  for (const { path, source } of found.temporary) if (source) markImpure({ impure: around }, path);
  const isCandidate = ({ path, before }: Change): boolean =>
    around.has(path) && !before && isUnruled(path);
  if (!found.changes.some(isCandidate)) return new Set();
  for (const change of found.changes) {
    if (!isCandidate(change)) markImpure({ impure: needed }, change.path);
  }
  const folders = new Set(
    found.changes.filter((change) => isCandidate(change) && !needed.has(change.path))
      .map(({ path }) => path),
  );
  found.changes = found.changes.filter(({ path }) => !folders.has(path));
  return folders;
}

/** Whether a rule with a wildcard matches something that the command wrote in an ignored folder. */
function holdsRuled(access: Access, layer: Layer, folder: string): boolean {
  const root = Object.keys(layer.uppers).find((root) => isUnder(folder, root))!;
  return disk.list(layer.uppers[root] + folder.slice(root.length)).some(({ name, type }) =>
    !access.judgeChange(`${folder}/${name}`, false).unmatched ||
    (type === "folder" && holdsRuled(access, layer, `${folder}/${name}`))
  );
}

/** A file that Git tracks is no mere output, even if it is ignored. */
function tracker(git: string | undefined, workspace: string): (path: string) => boolean {
  let entries: string | undefined;
  return (path) => {
    if (!git || !disk.stat(path)) return false;
    entries ??= `\0${new TextDecoder().decode(plainGit(git, ["-C", workspace, "ls-files", "-z"]))}`;
    const name = path.slice(workspace.length + 1);
    return entries.includes(`\0${name}\0`) || entries.includes(`\0${name}/`);
  };
}

/** Ignored files and the run's own give way first, and then the largest. */
function pastTheLimit(
  changes: readonly Change[],
  isIgnored: (change: Change) => boolean,
): Map<Change, boolean> {
  const replaced = changes.filter(({ before }) => before?.type === "file");
  let bytes = replaced.reduce((sum, { before }) => sum + before!.size, 0);
  const unkept = new Map<Change, boolean>();
  const installed = replaced.filter(({ path }) => isInDependencies(path));
  for (const change of installed.length > KEPT_INSTALLED ? installed : []) {
    unkept.set(change, true);
    bytes -= change.before!.size;
  }
  if (bytes <= KEPT_BYTES) return unkept;
  const { ignored = [], other = [] } = Object.groupBy(
    replaced,
    (change) => isIgnored(change) ? "ignored" : "other",
  );
  for (const change of ignored.filter((one) => !unkept.has(one))) {
    unkept.set(change, true);
    bytes -= change.before!.size;
  }
  for (const change of other.sort((a, b) => b.before!.size - a.before!.size)) {
    if (bytes <= KEPT_BYTES) break;
    unkept.set(change, false);
    bytes -= change.before!.size;
  }
  return unkept;
}
