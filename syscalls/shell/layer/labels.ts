/** Labels what a landing writes. That comes before the bytes, so that no other run sees them under an old label. */
import { dirname } from "node:path";
import * as disk from "../../changes/disk.ts";
import { credentialsIn, isGitConfig } from "../redact.ts";
import type { Change } from "./changes.ts";
import type { Layer } from "./layer.ts";
import type { Judged } from "./verdicts.ts";
import {
  isGuarded,
  isWithin,
  type Label,
  labelWrite,
  LOCAL,
  type Run,
} from "../../../runtime/mod.ts";

/** A landing of more files than this is not searched for secrets. */
const SEARCHED = 1000;
/** A short value, or a word such as `password`, could be in a file by chance. */
const UNLIKELY = /^(?=.*\d).{8}|.{20}/;
/** A new folder with more files than this is labelled as a whole. */
const LABELLED_ALONE = 50;

export async function labelFiles(
  run: Run,
  judged: Judged,
  landing: readonly Change[],
  label: Label,
): Promise<void> {
  if (isWithin(label, LOCAL) && run.manifest.labels.length === 0) return;
  const tops = new Map<string, string>();
  for (const { path, before, after } of landing) {
    if (after?.type === "folder" && before?.type !== "folder") {
      tops.set(path, tops.get(dirname(path)) ?? path);
    }
  }
  // Git's objects are read only through Git, which a mere lack of trust does not stop.
  const written = landing.filter(({ path, after }) =>
    after && after.type !== "folder" && (isGuarded(label) || !judged.gitFolderOf(path))
  );
  for (const [top, files] of Map.groupBy(written, ({ path }) => tops.get(dirname(path)))) {
    const paths = top !== undefined && files.length > LABELLED_ALONE
      ? [top]
      : files.map(({ path }) => path);
    for (const path of paths) await labelWrite(run, path, label);
  }
}

/** A secret that a command saw leaves its output unlabelled. A file into which it was copied is another matter. */
export async function labelCopiesOfSecrets(
  run: Run,
  { secrets, grant }: Layer,
  landing: readonly Change[],
): Promise<void> {
  const texts = secrets.filter((path) => !isGitConfig(path)).flatMap((path) =>
    disk.readSmall(path) || []
  );
  if (texts.length === 0 || landing.length > SEARCHED) return;
  const lines = texts.flatMap((text) => text.split(/\r?\n/));
  // Of a tracked secret, the ordinary settings are in the repository anyway.
  const lent = lines.filter((line) => grant.secrets.length > 0 && /^[^=:#]+[=:].{8,}/.test(line));
  const telling = [...lent, ...credentialsIn(lines).filter((value) => UNLIKELY.test(value))];
  for (const { path, source, after } of landing) {
    const text = after?.type === "file" ? disk.readSmall(source!) : undefined;
    const isNew = (part: string): boolean =>
      text!.includes(part) && !disk.readSmall(path)?.includes(part);
    if (text && (texts.includes(text) || telling.some(isNew))) {
      await labelWrite(run, path, { ...LOCAL, sensitivity: "secret" });
    }
  }
}
