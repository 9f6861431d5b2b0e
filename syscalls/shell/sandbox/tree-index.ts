/** Finds the few paths of a tree that may need hiding, without reading the whole tree each time. */
import { list, type Stat, stat } from "../../changes/disk.ts";
import { CallError } from "../../../runtime/errors.ts";

/** A folder's time moves in ticks, so one that changed this close to its listing is listed again. */
const TICK_MS = 25;
const FOLDERS = 500_000;

/** Names alone make no secret of a file in these. */
const DEPENDENCIES = new Set([
  "node_modules",
  "site-packages",
  "dist-packages",
  "bower_components",
  ".pnpm-store",
  "__pycache__",
]);

export function isInDependencies(path: string): boolean {
  return path.split("/").some((name) => DEPENDENCIES.has(name));
}

export interface Listing {
  readonly folder: string;
  /** All its names, with a slash between them. */
  readonly names: string;
  readonly seen: Stat;
  readonly settled: boolean;
  readonly folders: readonly string[];
  readonly suspects: readonly string[];
  readonly repository: boolean;
}

export interface Found {
  readonly suspects: string[];
  /** The folders that hold a `.git`. */
  readonly repositories: string[];
  readonly listings: Listing[];
}

export interface Search {
  /** Names what `isSuspect` and `entersDependencies` do. The index starts anew when it changes. */
  readonly key: string;
  readonly entersDependencies: boolean;
  isSuspect(path: string, type: Stat["type"]): boolean;
  /** Folders that are left out, with all in them. */
  readonly skipped: ReadonlySet<string>;
}

/** A name comes or goes only by changing its folder's time, so one look at each folder is enough. */
export class TreeIndex {
  readonly #listings = new Map<string, Listing>();
  #key = "";

  find(root: string, search: Search): Found {
    if (search.key !== this.#key) this.#listings.clear();
    this.#key = search.key;
    const found: Found = { suspects: [], repositories: [], listings: [] };
    const folders = [root];
    for (const folder of folders) {
      if (folders.length > FOLDERS) {
        throw new CallError(
          "failed",
          `the sandbox can look at ${FOLDERS} folders under ${root}; deny reading the large ones`,
          "not_started",
        );
      }
      const listing = search.skipped.has(folder) ? undefined : this.#listingOf(folder, search);
      if (!listing) continue;
      found.listings.push(listing);
      for (const inner of listing.folders) folders.push(inner);
      for (const suspect of listing.suspects) found.suspects.push(suspect);
      if (listing.repository) found.repositories.push(folder);
    }
    return found;
  }

  #listingOf(folder: string, search: Search): Listing | undefined {
    try {
      const seen = stat(folder);
      if (seen?.type !== "folder") return undefined;
      const old = this.#listings.get(folder);
      if (
        old?.settled && old.seen.mtime === seen.mtime && old.seen.ctime === seen.ctime &&
        old.seen.ino === seen.ino
      ) return old;
      const settled = Math.abs(Date.now() - seen.mtime) > TICK_MS;
      const entries = list(folder).map(({ name, type }) => ({
        name,
        type,
        path: `${folder === "/" ? "" : folder}/${name}`,
      }));
      const listing = {
        folder,
        names: entries.map(({ name }) => name).join("/"),
        seen,
        settled,
        folders: entries.filter(({ name, type }) =>
          type === "folder" && name !== ".git" &&
          (search.entersDependencies || !DEPENDENCIES.has(name))
        ).map(({ path }) => path),
        suspects: entries.filter(({ path, type }) => search.isSuspect(path, type)).map(({ path }) =>
          path
        ),
        repository: entries.some(({ name }) => name === ".git"),
      };
      this.#listings.set(folder, listing);
      return listing;
    } catch (error) {
      if (error instanceof Deno.errors.PermissionDenied) return undefined;
      throw error;
    }
  }
}
