/** A landing as a step of the run's history, which is what `diff` and `undo` go by. */
import { dirname } from "node:path";
import * as disk from "../../changes/disk.ts";
import { indexMeaning, isGitObject } from "../../changes/git-files.ts";
import { addStep, noteOwnFiles, type PathChange, withLabel } from "../../changes/history.ts";
import { ABSENT, keepContent, sketch, type Snapshot, versionOf } from "../../changes/snapshot.ts";
import { noteOwnChange } from "../../files/seen.ts";
import { isUnder } from "../../kit/context.ts";
import type { Change } from "./changes.ts";
import type { Selection } from "./selection.ts";
import { type Judged, KEPT_BYTES } from "./verdicts.ts";
import { type Run, sha256 } from "../../../runtime/mod.ts";

/** New bytes are kept for `diff` while a landing is no larger than this. The rest are read from the disk. */
const KEPT_NEW = { files: 1000, fileBytes: 1024 * 1024 };

/** What `undo` needs of each change. The old bytes go into the store with the intent. */
export function stepsOf(run: Run, judged: Judged, { landing, touched }: Selection): PathChange[] {
  const snapshot = (path: string, found: disk.Stat | undefined, keeps: boolean): Snapshot => {
    if (!found) return ABSENT;
    if (!keeps || (found.type !== "file" && found.type !== "link")) return sketch(found);
    return {
      ...keepContent(run, found.type, found.mode, disk.read(path, found.type)),
      mark: sketch(found).mark,
    };
  };
  const withMeaning = (real: string, file: string, taken: Snapshot): Snapshot => {
    const folder = judged.gitFolderOf(real);
    if (taken.type !== "file" || real !== `${folder}/index`) return taken;
    return {
      ...taken,
      meaning: indexMeaning(
        judged.git,
        disk.stat(`${folder}/HEAD`) ? folder! : dirname(file),
        file,
      ),
    };
  };
  let hashed = 0;
  /** Bytes that are not kept are known by their hash where that is quick, so that a mere `touch` is no change. */
  const withHash = (change: Change, taken: Snapshot): Snapshot =>
    taken.type === "file" && taken.unkept && own <= KEPT_NEW.files && !judged.ignoredTop(change) &&
      !judged.gitFolderOf(change.path) && (hashed += change.after!.size) <= KEPT_BYTES
      ? { ...taken, hash: sha256(disk.read(change.source!)) }
      : taken;
  const own = landing.filter((change) => !judged.ignoredTop(change)).length;
  const steps = landing.map((change): PathChange => {
    const { path, source, before, after } = change;
    const small = (before || !judged.ignoredTop(change) && own <= KEPT_NEW.files ||
      landing.length <= KEPT_NEW.files || after?.type === "link") &&
      after !== undefined && after.size <= KEPT_NEW.fileBytes;
    return {
      real: path,
      ignored: judged.ignoredTop(change),
      before: withMeaning(path, path, snapshot(path, before, !judged.unkept.has(change))),
      after: withMeaning(
        path,
        source!,
        withHash(change, snapshot(source!, after, small && !isGitObject(path))),
      ),
    };
  });
  for (const { path, before, after } of touched) {
    steps.push({ real: path, before: sketch(before!), after: sketch(after!), touched: true });
  }
  // Refs and the index go back together, so both must still be as this landing leaves them.
  const named = new Set(landing.map(({ path }) => path));
  const folders = new Set(
    landing.filter(({ path }) => /\/(index|HEAD|refs\/heads\/.+)$/.test(path)).map(({ path }) =>
      judged.gitFolderOf(path)
    ),
  );
  for (
    const real of [...folders].flatMap((folder) =>
      folder ? [`${folder}/HEAD`, `${folder}/index`] : []
    )
  ) {
    const found = named.has(real) ? undefined : disk.stat(real);
    const same = found && withMeaning(real, real, snapshot(real, found, true));
    if (same) steps.push({ real, before: same, after: same });
  }
  return steps;
}

export function rememberLanding(
  run: Run,
  process: string,
  steps: readonly PathChange[],
  missed: readonly string[],
): void {
  const made = steps.filter(({ real }) => !missed.some((path) => isUnder(real, path))).map((step) =>
    withLabel(run, step)
  );
  noteOwnFiles(run, made);
  if (made.length === 0) return;
  addStep(run, run.state.keep(JSON.stringify(made)), made.every(({ touched }) => touched));
  for (const { real, before, after, touched } of made) {
    if (before.type === "file" && !touched) {
      noteOwnChange(run, process, real, versionOf(before), versionOf(after));
    }
  }
}
