/**
 * A command's own `/tmp` and home. They stand where the user's are, and often around the workspace,
 * so a command can take a write there for one that the user will find.
 */
import { dirname, join } from "node:path";
import * as disk from "../../changes/disk.ts";
import { isUnder } from "../../kit/context.ts";

export interface PrivateFolders {
  readonly home: string;
  readonly workspace: string;
  /** Where the two really are. */
  readonly sources: { readonly tmp: string; readonly home: string };
}

/** Of the files that one command wrote there, this many are looked at. */
const FILES = 20_000;

function sourceOf({ home, sources }: PrivateFolders, path: string): string | undefined {
  if (home !== "/" && isUnder(path, home)) return sources.home + path.slice(home.length);
  return isUnder(path, "/tmp") ? sources.tmp + path.slice("/tmp".length) : undefined;
}

/** Whether a path is in `/tmp` as such, rather than in the home or beside the workspace. */
export function isScratchSpace({ home, workspace }: PrivateFolders, path: string): boolean {
  const top = /^\/tmp\/[^/]+/.exec(path)?.[0];
  return top !== undefined && !isUnder(home, top) && !isUnder(workspace, top);
}

/** The files that were written there after a stamp, but for programs' own in the home's dot folders. */
export function writtenSince(
  { home, sources }: PrivateFolders,
  stamp: string,
): { path: string; source: string }[] {
  const script = `find "$1" "$2" -path "$2/.*" -prune -o -type f -cnewer "$3" -print0 2>/dev/null |
head -z -n ${FILES}`;
  return disk.namesIn(disk.onNames(script, sources.tmp, sources.home, stamp)).map((source) => ({
    source,
    path: isUnder(source, sources.tmp)
      ? join("/tmp", source.slice(sources.tmp.length))
      : join(home, source.slice(sources.home.length)),
  }));
}

/** What commands have put in the home or beside the workspace, each with a stamp of its state. */
export function straysIn(
  folders: PrivateFolders,
  mounted: readonly string[],
): { path: string; stamp: string }[] {
  const places = new Set([folders.home]);
  for (let up = dirname(folders.workspace); dirname(up) !== "/"; up = dirname(up)) places.add(up);
  return [...places].flatMap((place) => {
    const source = sourceOf(folders, place);
    // A command may have left a link on the way, to have us list a folder of the user's.
    if (!source || disk.stat(source)?.type !== "folder" || Deno.realPathSync(source) !== source) {
      return [];
    }
    return disk.list(source).flatMap(({ name }) => {
      const path = join(place, name);
      const isMountPoint = [folders.home, ...mounted].some((point) => isUnder(point, path));
      const found = name.startsWith(".") || isMountPoint
        ? undefined
        : disk.stat(join(source, name));
      return found ? [{ path, stamp: `${path} ${found.size} ${found.mtime}` }] : [];
    });
  });
}
