/** What a command's result says of its changes. */
import { dirname, resolve } from "node:path";
import { listOf } from "../result.ts";
import type { Report } from "../state.ts";
import type { Change } from "./changes.ts";
import { ALL_OR_NONE, type Refusal, type Selection, WITHHELD } from "./selection.ts";
import type { Judged } from "./verdicts.ts";
import { joinWords, workspacePath } from "../../../runtime/mod.ts";

export type { Report };

/** Of each list. Past this, the files of a large folder are named by the folder. */
const PATHS = 50;
const NAMED = 8;
const FEW = 3;

export function reportOf(
  workspace: string,
  judged: Judged,
  { landing, refused }: Pick<Selection, "landing" | "refused">,
): Report {
  const shown = (paths: readonly string[], most = PATHS): string[] =>
    shorten(workspace, paths.map(judged.nameOf), most);
  const some = (paths: readonly string[]): string => {
    const all = shown(paths, Infinity);
    const few = all.length > NAMED ? shown(paths, NAMED) : all;
    return listOf(few) + (all.length > NAMED ? ` (${all.length} paths in all)` : "");
  };
  const leaves = <T extends Pick<Change, "path" | "after">>(items: readonly T[]): T[] => {
    const parents = new Set(items.map(({ path }) => dirname(path)));
    return items.filter(({ path, after }) =>
      !parents.has(path) || after && after.type !== "folder"
    );
  };
  const pathsOf = (items: readonly Pick<Change, "path">[]): string[] =>
    leaves(items).map(({ path }) => path);
  const notes: string[] = [];
  let toldOfGit = false;
  // A rule's reason names its path, so those are told together.
  const groupOf = ({ reason, unmatched }: Refusal): string =>
    unmatched ? "" : reason.replace(/ (writing|deleting) .*/s, " $1 it");
  const groups = [...Map.groupBy(refused, groupOf)].sort(([a], [b]) =>
    Number([WITHHELD, ALL_OR_NONE].includes(a)) - Number([WITHHELD, ALL_OR_NONE].includes(b))
  );
  for (const [reason, group] of groups.slice(0, NAMED)) {
    const paths = pathsOf(group);
    const inGit = paths.every(judged.gitFolderOf);
    if (inGit && (reason === ALL_OR_NONE || toldOfGit)) continue;
    toldOfGit ||= inGit;
    const flags = shown(paths, 3).map((path) =>
      joinWords(["--allow-write", path.replace(/\/$/, "")])
    ).join(" ");
    const given = group.some(({ reason }) => !reason.startsWith("no rule allows"));
    const why = reason ||
      (given ? group[0].reason : `no rule allows writing there. To allow it: ${flags}`);
    notes.push(`Refused, and left as it was: ${some(paths)}: ${why}.`);
  }
  if (refused.some(({ path }) => judged.gitFolderOf(path))) {
    notes.push(
      "Whatever it printed, no commit or other change happened: the repository is as it was.",
    );
  }
  for (
    const [reason, group] of [...Map.groupBy(judged.dropped, ({ reason }) => reason)].slice(
      0,
      NAMED,
    )
  ) {
    notes.push(
      `Left out: ${listOf(shorten(workspace, group.map(({ path }) => path), NAMED))}: ${reason}.`,
    );
  }
  const holders = [...new Set(judged.stayed.map(dirname))];
  if (holders.length > 0) {
    notes.push(
      `${
        some(holders)
      } was not removed: it holds files that are hidden from commands, and those stay where they are.`,
    );
  }
  const moved = landing.filter(({ path }) => judged.inTmp.has(path));
  if (moved.length > 0) {
    notes.push(
      `${some(pathsOf(moved))} went to the sandbox's own /tmp, where the user will not find it.`,
    );
  }
  const unkept = landing.filter((change) => judged.unkept.has(change));
  if (unkept.length > 0) notes.push(`Too large to keep for undo: ${some(pathsOf(unkept))}.`);
  const linked = landing.filter(({ path, before, after }) =>
    before?.type === "file" && after && before.links! > 1 && !judged.gitFolderOf(path)
  ).filter((change) => !judged.ignoredTop(change));
  if (linked.length > 0) {
    notes.push(`Other hard links to ${some(pathsOf(linked))} keep the old bytes.`);
  }
  const gone = new Set(landing.filter(({ after }) => !after).map(({ path }) => path));
  const ends = leaves(landing);
  const { own = [], output = [] } = Object.groupBy(
    ends,
    (change) => judged.ignoredTop(change) ? "output" : "own",
  );
  const folded = [...Map.groupBy(output, judged.ignoredTop)].flatMap(([top, inner]) =>
    inner.length > FEW
      ? [`${workspacePath(workspace, top!)}/`]
      : shown(inner.map(({ path }) => path))
  );
  const changed = [...shown(own.map(({ path }) => path)), ...folded].slice(0, PATHS);
  return {
    changed,
    deleted: changed.filter((name) => gone.has(resolve(workspace, name))),
    refused: shown(pathsOf(refused)),
    notes,
  };
}

/** At most `most` names: the fullest folders stand for their files, with a slash at the end. */
function shorten(workspace: string, paths: readonly string[], most: number): string[] {
  let names = [...new Set(paths)].map((path) => workspacePath(workspace, path));
  for (const top of [/^\/?[^/]*(\/[^/]*)?/, /^\/?[^/]*/]) {
    if (names.length <= most) break;
    const groups = Map.groupBy(names, (name) => top.exec(name)![0]);
    names = [...groups].flatMap(([folder, inner]) => inner.length > FEW ? [`${folder}/`] : inner);
  }
  return names.sort().slice(0, most);
}
