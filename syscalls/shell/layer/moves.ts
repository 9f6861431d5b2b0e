/** Finds what a command moved to a place that does not last, where the user would lose it. */
import { basename } from "node:path";
import * as disk from "../../changes/disk.ts";
import { isScratchSpace, writtenSince } from "../sandbox/private-folders.ts";
import { isInDependencies } from "../sandbox/tree-index.ts";
import { type Change, type Comparison, isAlike, isDeletion, markImpure } from "./changes.ts";
import { type Layer, stampFileOf } from "./layer.ts";

const INTO_TEMPORARY = "it was moved into temporary output, so the original stays";
const OUT_OF_REACH =
  "it was moved to a folder that no rule lets a command write, so the original stays";

/**
 * Keeps the source of each such move. One into `/tmp` is meant not to last, and often to be taken
 * back by the next command, so it lands. Returns those sources.
 */
export function keepSourcesOfMoves(layer: Layer, found: Comparison): Set<string> {
  const deletions = found.changes.filter(({ before, after }) =>
    !after && before!.type !== "folder"
  );
  const inTmp = new Set<string>();
  if (deletions.length === 0) return inTmp;
  const bySize = Map.groupBy(deletions, ({ before }) => before!.size);
  // What was moved and then edited is known by its name alone.
  const moves = /\b(mv|move|rename)/i.test(layer.command);
  const byName = Map.groupBy(moves ? deletions : [], ({ path }) => basename(path));
  const kept = new Map<string, string>();
  const originals = (source: string, after: disk.Stat): Change[] =>
    (after.size > 0 && bySize.get(after.size) || []).filter((change) =>
      !kept.has(change.path) && isAlike({ ...change, after, source })
    );
  const visit = (path: string, source: string): void => {
    const after = disk.stat(source)!;
    if (after.type === "folder") {
      for (const { name } of disk.list(source)) visit(`${path}/${name}`, `${source}/${name}`);
      return;
    }
    const namesakes = isInDependencies(path) ? [] : byName.get(basename(path)) ?? [];
    for (const one of [...originals(source, after), ...namesakes]) {
      kept.set(one.path, INTO_TEMPORARY);
    }
  };
  for (const { path, source } of found.temporary) if (source) visit(path, source);
  const own = layer.privateFolders;
  for (const { path, source } of own ? writtenSince(own, stampFileOf(layer.folder)) : []) {
    const after = disk.stat(source);
    for (const one of after ? originals(source, after) : []) {
      if (isScratchSpace(own!, path)) inTmp.add(one.path);
      else kept.set(one.path, OUT_OF_REACH);
    }
  }
  keep(found, kept);
  return inTmp;
}

function keep(found: Comparison, kept: ReadonlyMap<string, string>): void {
  const holding = new Set<string>();
  for (const [path, reason] of kept) {
    found.dropped.push({ path, reason });
    markImpure({ impure: holding }, path);
  }
  found.changes = found.changes.filter(({ path, after }) =>
    after || !(kept.has(path) || holding.has(path))
  );
  for (const change of found.changes) {
    if (isDeletion(change) && holding.has(change.path)) {
      change.barred ??= "the folder that it would replace holds files that must stay";
    }
  }
}
