/** What each process last knew a file to hold, so that it never replaces what it has not seen. */
import { lineage, type Run, type Table } from "../../runtime/mod.ts";
import { stat } from "../changes/disk.ts";
import { historyOf } from "../changes/history.ts";
import { sketch, versionOf } from "../changes/snapshot.ts";

/** By process and real path: `file:` and the hash of the bytes, or `absent`. */
function versions(run: Run): Table<string> {
  return run.state.table("file_seen");
}

/** A fork or a task knows what its parent does, until it has looked for itself. */
export function seenVersion(run: Run, process: string, real: string): string | undefined {
  for (const { id, otherwise } of lineage(run, process)) {
    const version = versions(run).get(`${id} ${real}`);
    if (version !== undefined || otherwise !== "inherit") return version;
  }
  return undefined;
}

export function noteSeen(run: Run, process: string, real: string, version: string): void {
  const key = `${process} ${real}`;
  if (versions(run).get(key) !== version) versions(run).set(key, version);
}

export function forgetSeen(run: Run, process: string, real: string): void {
  versions(run).delete(`${process} ${real}`);
}

/** A process knows the outcome of its own change, if it knew what the change began from. */
export function noteOwnChange(
  run: Run,
  process: string,
  real: string,
  before: string,
  after: string,
): void {
  if (seenVersion(run, process, real) === before) noteSeen(run, process, real, after);
}

/** By process: when it first searched or ran a command, which may have shown it any file. */
function looks(run: Run): Table<number> {
  return run.state.table("file_looked");
}

export function noteLook(run: Run, process: string): void {
  if (looks(run).get(process) === undefined) looks(run).set(process, run.now());
}

/** Whether someone else has saved a file since such a look. `version` is what it holds now. */
export async function isSavedSinceLook(
  run: Run,
  process: string,
  real: string,
  version: string,
): Promise<boolean> {
  const since = looks(run).get(process);
  const found = stat(real);
  // A time in the future says nothing of when the file was saved.
  if (since === undefined || !found || found.mtime <= since || found.mtime > run.now()) {
    return false;
  }
  const own = (await historyOf(run, {})).changes.find((change) => change.real === real)?.after;
  return !own || ![version, versionOf(sketch(found))].includes(versionOf(own));
}
