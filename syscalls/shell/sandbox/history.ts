/** Git history holds tracked files, so a command sees both or neither. */
import { Buffer } from "node:buffer";
import { dirname, resolve } from "node:path";
import { bytesOf, nameFrom, readSmall, stampOf } from "../../changes/disk.ts";
import { indexEntries } from "../../changes/git-files.ts";
import { isUnder } from "../../kit/context.ts";
import { look, type View } from "./view.ts";
import { sha256 } from "../../../runtime/mod.ts";

/** A hidden file as its repository's index has it. */
export interface Tracked {
  readonly mode: string;
  readonly object: string;
  readonly gitFolder: string;
  /** Whether it is a secret, rather than hidden by a read rule. */
  readonly secret: boolean;
}

export interface History {
  /** The hidden files that show as the index has them, by path. */
  readonly shown: Map<string, Tracked>;
  /** The Git folders that are hidden, since they hold what the command may not read. */
  readonly withheld: string[];
  /** Their working trees. */
  readonly withheldTops: string[];
  /** By Git folder: what its index said when the command began. */
  readonly meanings: Record<string, string>;
}

/** Repositories beyond these have their index read only if they hold a hidden file. */
const WATCHED = 8;

/** What the indexes say, read again only when one changes. */
export class Indexes {
  readonly #git: string | undefined;
  readonly #known = new Map<
    string,
    { stamp: string; entries?: Buffer; meaning?: string; found: Map<string, string[]> }
  >();

  constructor(git: string | undefined) {
    this.#git = git;
  }

  #read(gitFolder: string): { entries?: Buffer; meaning?: string; found: Map<string, string[]> } {
    const index = look(`${gitFolder}/index`);
    const stamp = stampOf(index);
    if (this.#known.get(gitFolder)?.stamp !== stamp) {
      const listed = index ? this.#git && indexEntries(this.#git, gitFolder) : new Uint8Array();
      const known = listed ? { entries: Buffer.from(listed), meaning: sha256(listed) } : {};
      this.#known.set(gitFolder, { stamp, ...known, found: new Map() });
    }
    return this.#known.get(gitFolder)!;
  }

  meaning(gitFolder: string): string | undefined {
    return this.#read(gitFolder).meaning;
  }

  /** The entries at or under a path of the working tree. Nothing if the index cannot be read. */
  under(gitFolder: string, path: string): string[] | undefined {
    const { entries, found } = this.#read(gitFolder);
    if (!entries || found.has(path)) return found.get(path);
    const lines: string[] = [];
    const needle = Buffer.concat([Buffer.from("\t"), bytesOf(path)]);
    for (let at = entries.indexOf(needle); at >= 0; at = entries.indexOf(needle, at + 1)) {
      if (![0, 0x2f].includes(entries[at + needle.length])) continue;
      const start = entries.lastIndexOf(0, at) + 1;
      if (entries.indexOf(9, start) !== at) continue;
      lines.push(
        `${entries.toString("latin1", start, at)}\t${
          nameFrom(entries.subarray(at + 1, entries.indexOf(0, at)))
        }`,
      );
    }
    found.set(path, lines);
    return lines;
  }
}

/** Where a working tree's index is. */
export function gitFolderIn(top: string): string {
  const named = /^gitdir: (.+)/.exec(readSmall(`${top}/.git`) ?? "")?.[1];
  return named ? resolve(top, named.trim()) : `${top}/.git`;
}

/** `granted` lets the command read history that holds a file which a rule or a label hides. */
export function historyIn(view: View, indexes: Indexes, granted: boolean | "denied"): History {
  const history: History = { shown: new Map(), withheld: [], withheldTops: [], meanings: {} };
  const inView = (path: string): boolean =>
    [...view.roots, ...view.readOnly].some((root) => isUnder(path, root));
  for (const [position, top] of view.repositories.entries()) {
    const gitFolder = gitFolderIn(top);
    if (!inView(gitFolder)) continue;
    const meaning = position < WATCHED ? indexes.meaning(gitFolder) : undefined;
    if (meaning) history.meanings[gitFolder] = meaning;
    const tracked = new Map<string, Tracked>();
    let guarded = false;
    for (const [path, why] of view.hidden) {
      if (path === top || !isUnder(path, top) || isUnder(path, `${top}/.git`)) continue;
      const entries = indexes.under(gitFolder, path.slice(top.length + 1));
      guarded ||= why !== "name" && entries?.length !== 0;
      for (const entry of entries ?? []) {
        const [, mode, object] = entry.split(" ");
        const name = entry.slice(entry.indexOf("\t") + 1);
        // An agent can write an index, and a name in it must not lead out of the mask.
        if (/(^|\/)\.{0,2}(\/|$)/.test(name)) continue;
        tracked.set(`${top}/${name}`, { mode, object, gitFolder, secret: why !== "rule" });
      }
    }
    if (granted === "denied" || (guarded && !granted)) {
      const common = /\/worktrees\/[^/]+$/.test(gitFolder)
        ? dirname(dirname(gitFolder))
        : gitFolder;
      history.withheld.push(common, `${top}/.git`);
      history.withheldTops.push(top);
    } else if (view.roots.some((root) => isUnder(top, root))) {
      for (const [path, file] of tracked) history.shown.set(path, file);
    }
  }
  return history;
}
