/** Compares what a run left with what is there now, to tell what `undo` can put back. */
import { dirname } from "node:path";
import { followLinks } from "../files/locate.ts";
import * as disk from "./disk.ts";
import { gitFolderOf, indexMeaning, isGitObject } from "./git-files.ts";
import { isInGitFolder, type NetChange } from "./history.ts";
import { holds, type Snapshot } from "./snapshot.ts";
import { sha256 } from "../../runtime/mod.ts";

/** A path that is not as it was before, and what it holds now. */
export interface Item extends NetChange {
  readonly now?: disk.Stat;
  /** Whether that is someone else's work. */
  readonly foreign: boolean;
}

export function survey(
  changes: readonly NetChange[],
  force: boolean,
  git?: string,
): { items: Item[]; problems: { real: string; reason: string }[]; rebuilt: string[] } {
  const byPath = new Map(changes.map((change) => [change.real, change]));
  const items: Item[] = [];
  const problems: { real: string; reason: string }[] = [];
  const isAs = (path: string, now: disk.Stat | undefined, snapshot: Snapshot): boolean =>
    holds(path, now, snapshot) ||
    ("meaning" in snapshot && now?.type === "file" &&
      snapshot.meaning === indexMeaning(git, dirname(path)));
  const strangersIn = (folder: string): boolean =>
    disk.list(folder).some(({ name, type }) =>
      !byPath.has(`${folder}/${name}`) || (type === "folder" && strangersIn(`${folder}/${name}`))
    );
  // A repository goes only as a whole, and only if the run made it and nobody has used it.
  const unused = new Map<string, boolean>();
  const goesWhole = (folder: string): boolean => {
    if (!unused.has(folder)) {
      unused.set(folder, byPath.get(folder)?.before.type === "absent" && !strangersIn(folder));
    }
    return unused.get(folder)!;
  };
  const reach = reacher(byPath);
  for (const change of changes) {
    const { real, before, after, mixed } = change;
    const holder = before.type === "absent" ? holderOfObject(real) : undefined;
    if (holder && !goesWhole(holder)) continue;
    const way = reach(dirname(real));
    if (way === "diverted") {
      problems.push({ real, reason: "its folder has become a link or a file" });
      continue;
    }
    const now = way === "open" ? disk.stat(real) : undefined;
    if (isAs(real, now, before)) {
      const modeChanged = "mode" in before && "mode" in after && before.mode !== after.mode &&
        now!.mode === after.mode;
      if (modeChanged) items.push({ ...change, now, foreign: false });
      continue;
    }
    const foreign = !isAs(real, now, after) && !(!now && isPackedRef(change));
    if (now?.type === "folder" && strangersIn(real)) {
      if (before.type !== "absent") {
        problems.push({ real, reason: "it has become a folder, with files of yours in it" });
      } else if (real.endsWith("/.git") && !force) problems.push({ real, reason: MOVED_ON });
    } else if ((foreign || mixed) && !force) {
      problems.push({ real, reason: reasonFor(real, foreign) });
    } else items.push({ ...change, now, foreign });
  }
  // Half of a build's output would be of no use, and no source should wait for it.
  const folderOf = (real: string): string | undefined => {
    const { ignored } = byPath.get(real)!;
    return ignored === real ? undefined : ignored;
  };
  const rebuilt = new Set(problems.flatMap(({ real }) => folderOf(real) ?? []));
  const stays = ({ real }: { real: string }): boolean => rebuilt.has(folderOf(real) ?? real);
  const once = problems.filter((problem) => !stays(problem)).map((problem) =>
    problem.reason === MOVED_ON ? { ...problem, real: gitFolderOf(problem.real)! } : problem
  );
  return {
    items: items.filter((item) => !stays(item)),
    problems: [...new Map(once.map((one) => [one.real, one])).values()],
    rebuilt: [...rebuilt],
  };
}

/** The repository, a bare one too, that a path is an object of. */
function holderOfObject(path: string): string | undefined {
  if (isGitObject(path)) return gitFolderOf(path);
  const bare = /^(.*)\/objects(\/(pack|info|[\da-f]{2})(\/[^/]+)?)?$/s.exec(path)?.[1];
  return bare && look(`${bare}/HEAD`) && look(`${bare}/refs`) ? bare : undefined;
}

function look(path: string): boolean {
  try {
    return disk.stat(path) !== undefined;
  } catch {
    return false;
  }
}

/** `git gc` moves a ref into a list, where a file of its name still overrides it. */
function isPackedRef({ real, before, after }: NetChange): boolean {
  const folder = gitFolderOf(real);
  if (!folder || before.type !== "file" || after.type !== "file") return false;
  const ending = ` ${real.slice(folder.length + 1)}`;
  const line = disk.readSmall(`${folder}/packed-refs`)?.split("\n").find((one) =>
    one.endsWith(ending)
  );
  return line !== undefined && sha256(`${line.slice(0, -ending.length)}\n`) === after.hash;
}

const MOVED_ON = "the repository has moved on since the run";

function reasonFor(real: string, foreign: boolean): string {
  if (isInGitFolder(real)) return MOVED_ON;
  return foreign
    ? "it has changed since the run"
    : "something else changed it between two of the run's changes";
}

/** Whether a folder is there, is yet to be made, or has someone else's link or file in its way. */
type Way = "open" | "missing" | "diverted";

function reacher(
  changes: ReadonlyMap<string, NetChange>,
): (folder: string) => Way {
  const known = new Map<string, Way>();
  return function reach(folder: string): Way {
    if (known.has(folder)) return known.get(folder)!;
    let way: Way = changes.has(dirname(folder)) ? reach(dirname(folder)) : "open";
    if (way === "open" && followLinks(dirname(folder)) !== dirname(folder)) way = "diverted";
    if (way === "open") {
      const type = disk.stat(folder)?.type;
      if (type !== "folder") {
        way = type === undefined || changes.has(folder) ? "missing" : "diverted";
      }
    }
    known.set(folder, way);
    return way;
  };
}

export interface Opened extends Disposable {
  /** The changes, as if the run had left those paths open. */
  readonly changes: readonly NetChange[];
  /** Says that the old modes are back, so there is nothing to close. */
  undone(): void;
}

/** Lets us into what the run left closed to its own owner, until disposed of. */
export function openClosed(changes: readonly NetChange[]): Opened {
  const opened = new Map<NetChange, number>();
  const needed = { folder: 0o500, file: 0o400, link: 0 };
  const closed = changes.filter(({ after }) =>
    after.type !== "absent" && after.mode >= 0 && (~after.mode & needed[after.type]) !== 0
  );
  for (const change of closed.sort((a, b) => a.real.length - b.real.length)) {
    const { real, after } = change;
    const now = followLinks(real) === real ? disk.stat(real) : undefined;
    if (after.type === "absent" || now?.type !== after.type || now.mode !== after.mode) continue;
    disk.setMode(real, now.mode | needed[after.type]);
    opened.set(change, now.mode);
  }
  return {
    changes: changes.map((change) =>
      opened.has(change)
        ? { ...change, after: { ...change.after, mode: disk.stat(change.real)!.mode } }
        : change
    ),
    undone() {
      for (const change of opened.keys()) {
        if (change.before.type !== "absent") opened.delete(change);
      }
    },
    [Symbol.dispose]() {
      for (const [{ real }, mode] of [...opened].reverse()) {
        if (disk.stat(real)) disk.setMode(real, mode);
      }
    },
  };
}
