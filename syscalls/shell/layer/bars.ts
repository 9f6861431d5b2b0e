/** Marks the changes that can never land, whatever the rules say. */
import { basename, dirname } from "node:path";
import * as disk from "../../changes/disk.ts";
import { isUnder, type ProviderContext } from "../../kit/context.ts";
import { look } from "../sandbox/view.ts";
import type { Change, Comparison } from "./changes.ts";
import { changedMeanwhile, heldOpen } from "./conflicts.ts";
import type { Layer } from "./layer.ts";

export function barConflicts(
  { frozen }: ProviderContext,
  layer: Layer,
  found: Comparison,
  gitFolderOf: (path: string) => string | undefined,
): void {
  // Whether an index has really changed is known already.
  const isIndex = ({ path }: Change): boolean =>
    basename(path) === "index" && gitFolderOf(path) === dirname(path) &&
    dirname(path) in layer.meanings;
  const changed = changedMeanwhile(layer, [
    ...found.changes.filter((change) => !isIndex(change)),
    ...found.touched,
  ]);
  const held = new Set(
    Object.keys(layer.uppers).flatMap((
      root,
    ) => [...heldOpen(root, found.changes.filter(({ path }) => isUnder(path, root)))]),
  );
  const vanished = new Set(layer.vanished);
  const above = new Set(frozen.flatMap(function up(path: string): string[] {
    return path === "/" ? [] : [dirname(path), ...up(dirname(path))];
  }));
  for (const change of found.changes) {
    const { path, before, after } = change;
    if (
      frozen.includes(path) ||
      (above.has(path) && (before?.type === "link" || after?.type === "link"))
    ) {
      change.barred ??= "it is, or leads to, a policy, config or server file in use";
    } else if (held.has(path)) {
      change.barred ??= "another process has it locked or open for writing";
    } else if (changed.has(path)) {
      change.barred ??= "someone else changed it after the command began";
    } else if (!before && vanished.has(path)) {
      change.barred ??= "someone else removed it after the command began";
    }
  }
  const touched = found.touched.splice(0);
  found.touched.push(
    ...touched.filter(({ path }) =>
      !changed.has(path) && !gitFolderOf(path) && !frozen.includes(path)
    ),
  );
}

/** A program that an agent made must never run with the user's rights for someone else. */
export function clearSetIds({ changes, dropped }: Comparison): void {
  for (const [index, { path, source, after }] of changes.entries()) {
    if (after?.type !== "file" || !(after.mode & 0o6000)) continue;
    disk.setMode(source!, after.mode & 0o1777 | 0o400);
    changes[index] = { ...changes[index], after: { ...after, mode: after.mode & 0o1777 } };
    dropped.push({ path, reason: "its set-id bit, which never lands" });
  }
}

/** In a copy all files are the user's own, so a command can do there what the real owners forbid. */
export function barForeign({ changes }: Comparison): void {
  const me = Deno.uid();
  if (me === 0) return;
  const known = new Map<string, boolean>();
  const isClosed = (path: string): boolean => {
    if (!known.has(path)) {
      const foreign = (look(path)?.uid ?? me) !== me;
      known.set(path, foreign && disk.onNames(`[ -w "$1" ] || echo`, path).length > 0);
    }
    return known.get(path)!;
  };
  for (const change of changes) {
    const { path, before, after } = change;
    const foreign = before !== undefined && before.uid !== me;
    if (!before && !isSearchable(path)) {
      change.barred ??= "its folder was closed when the command began, so run it again";
    } else if (before?.type === "file" && !(before.mode & (foreign ? 0o044 : 0o400))) {
      change.barred ??= "it is not readable, so undo could not bring it back";
    } else if (foreign && after?.type === before.type && after.mode !== before.mode) {
      change.barred ??= "it belongs to another user, who alone may change its mode";
    } else if (foreign && after?.type === "file" && isClosed(path)) {
      change.barred ??= "it belongs to another user, and is not writable";
    } else if (
      !(before?.type === "folder" && after?.type === "folder") && isClosed(dirname(path))
    ) change.barred ??= "its folder belongs to another user, and is not writable";
  }
}

function isSearchable(path: string): boolean {
  try {
    return (disk.stat(path), true);
  } catch {
    return false;
  }
}
