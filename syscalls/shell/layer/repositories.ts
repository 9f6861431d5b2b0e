/** What a landing does about Git repositories, however deep they lie. */
import { Buffer } from "node:buffer";
import { basename, dirname, resolve } from "node:path";
import * as disk from "../../changes/disk.ts";
import { gitFolderOf, indexMeaning, plainGit } from "../../changes/git-files.ts";
import { isUnder } from "../../kit/context.ts";
import { look } from "../sandbox/view.ts";
import { type Change, type Comparison, markImpure } from "./changes.ts";
import { changedMeanwhile } from "./conflicts.ts";
import { cleanConfig } from "./git-config.ts";
import { type Layer, rebase, stampFileOf } from "./layer.ts";
import { sha256 } from "../../../runtime/mod.ts";

export interface Surroundings {
  readonly git?: string;
  readonly workspace: string;
  readonly home: string;
}

const IN_USE = "someone else used Git in this repository after the command began";
const STILL_THERE =
  "that worktree still exists, though commands do not see it, and would be cut off from its repository";
const STIRRED = `find "$1" -name objects -prune -o ! -type d -cnewer "$2" -print -quit`;

/** Settings that were taken out of a config stay out, so the layer remembers them for its report. */
const droppedSettings = (source: string): string => `${sha256(source).slice(0, 16)}.dropped`;

/**
 * Takes out of the changes what must not land in a repository, and bars those to one that has moved on.
 * Returns the way to find the Git folder that a path lies in.
 */
export function judgeRepositories(
  layer: Layer,
  found: Comparison,
  { git, workspace, home }: Surroundings,
): (path: string) => string | undefined {
  const sourceOf = (path: string): string => {
    const root = Object.keys(layer.uppers).find((root) => isUnder(path, root));
    return root ? rebase(path, root, layer.uppers[root]) : path;
  };
  const shapes = new Map<string, string | undefined>();
  /** A bare repository has any name, so it is known by what it holds. */
  const bareAround = (folder: string): string | undefined => {
    if (!shapes.has(folder)) {
      const has = (name: string): boolean =>
        [sourceOf(`${folder}/${name}`), `${folder}/${name}`].some(look);
      const above = folder in layer.uppers || folder === "/"
        ? undefined
        : bareAround(dirname(folder));
      shapes.set(
        folder,
        above ??
          (has("HEAD") && (has("commondir") || (has("objects") && has("refs")))
            ? folder
            : undefined),
      );
    }
    return shapes.get(folder);
  };
  const folderOf = (path: string): string | undefined => {
    if (/\/\.git(\/|$)/i.test(path)) return gitFolderOf(path);
    const bare = bareAround(dirname(path));
    return bare &&
        /^(.*\/worktrees\/[^/]+)\//.exec(path.slice(bare.length))?.[1].replace(/^/, () => bare) ||
      bare;
  };
  const removed = new Set(found.changes.filter(({ after }) => !after).map(({ path }) => path));
  const hooks = git ? hookFolders(git, workspace, home, found.changes) : [];
  const meanings = new Map<string, string | undefined>();
  const meaningNow = (folder: string): string | undefined => {
    if (!meanings.has(folder)) meanings.set(folder, indexMeaning(git, folder));
    return meanings.get(folder);
  };

  /** Returns why a change is dropped, or true where it is no change at all. */
  function objection(change: Change, folder: string): string | true | undefined {
    const { path, source, before, after } = change;
    const name = path.slice(folder.length + 1);
    if (name.endsWith(".lock") && !removed.has(folder)) return true;
    if (!after) {
      return /^(hooks\/.*(?<!\.sample)|config|config\.worktree)$/s.test(name) &&
          !removed.has(folder)
        ? "a command cannot remove a repository's hooks or settings"
        : undefined;
    }
    if (after.type === "folder") return undefined;
    const text = (): string => disk.readSmall(source!) ?? "";
    if (name === "") {
      const target = resolve(dirname(path), /^gitdir: (.+)\n?$/.exec(text())?.[1] ?? "");
      return !before && /\/\.git\/(worktrees|modules)\/./.test(target)
        ? undefined
        : "it would point Git at another repository";
    }
    if (after.type === "link") return "no link lands in a repository's own folder";
    if (/^hooks(\/|$)/i.test(name)) return name.endsWith(".sample") ? undefined : "no hook lands";
    if (/^(remotes|branches)\//.test(name)) return "it would change a remote";
    if (
      name === "commondir" &&
      (text().trim() !== "../.." || basename(dirname(folder)) !== "worktrees")
    ) return "it would point Git at another repository";
    if (
      name === "gitdir" && before && folder.includes("/worktrees/") &&
      isUnder(folder, layer.linked ?? "\0")
    ) return "it would move the workspace's own worktree";
    if (
      /^(rebase-merge\/git-rebase-todo|sequencer\/todo)$/.test(name) &&
      /^\s*(x|exec)\s/m.test(text())
    ) return "it names a program for Git to run";
    if (
      name === "HEAD" && !before && !/\/\.git(\/|$)/i.test(path) &&
      ["config", "hooks"].some((old) => disk.stat(`${folder}/${old}`))
    ) {
      return "it would make a repository of a folder that has settings or hooks in it";
    }
    if (/^config(\.worktree)?$/i.test(name)) return judgeConfig(change, folder);
    if (name === "index" && before && git) {
      const was = layer.meanings[folder] ?? meaningNow(folder);
      if (was !== undefined && was === indexMeaning(git, folder, source)) return true;
    }
    return undefined;
  }

  function judgeConfig(
    { path, source, before }: Change,
    folder: string,
  ): string | true | undefined {
    const cleaned = git ? cleanConfig(git, path, source!, folder.includes("/modules/")) : undefined;
    if (!cleaned) return "its settings cannot be checked";
    const memo = `${layer.folder}/${droppedSettings(source!)}`;
    if (cleaned.dropped.length > 0) Deno.writeTextFileSync(memo, cleaned.dropped.join(", "));
    const names = disk.readSmall(memo);
    if (names) {
      found.dropped.push({
        path,
        reason: `no setting lands that may name a program or change a remote: ${names}`,
      });
    }
    return before && !cleaned.differs ? true : undefined;
  }

  const dropped = found.dropped.length;
  found.changes = found.changes.flatMap((change): Change[] => {
    const folder = change.barred ? undefined : folderOf(change.path);
    const isHook = hooks.some((hooks) => isUnder(change.path, hooks)) &&
      (change.after ?? change.before)!.type !== "folder";
    const asHook = isHook && !change.barred
      ? "Git runs it as a hook, and no hook lands"
      : undefined;
    const reason = folder ? objection(change, folder) : asHook;
    if (reason === undefined) {
      return [
        folder && change.after?.type === "file" && basename(change.path).startsWith("config")
          ? { ...change, after: disk.stat(change.source!) }
          : change,
      ];
    }
    if (reason !== true) found.dropped.push({ path: change.path, reason });
    markImpure(found, change.path);
    return [];
  });
  const metadata = found.changes.filter(({ path }) => folderOf(path));
  const lost = found.dropped.length > dropped &&
    metadata.find(({ path, after, before }) =>
      !after && before!.type === "folder" && folderOf(path) === path
    );
  if (lost) {
    lost.barred =
      "a repository that is moved would lose its hooks or settings, so the user must move it";
  }
  for (const change of metadata) {
    if (!change.after && leavesWorktree(change.path, removed)) change.barred = STILL_THERE;
  }
  for (const folder of new Set(metadata.map(({ path }) => folderOf(path)!))) {
    const own = metadata.filter(({ path }) => folderOf(path) === folder);
    // An object that nothing named when the command looked may have been named since.
    const pruned = own.find(({ path, after }) => !after && isUnder(path, `${folder}/objects`));
    if (pruned && disk.onNames(STIRRED, folder, stampFileOf(layer.folder)).length > 0) {
      pruned.barred = IN_USE;
    }
    if (
      !own.some(({ path }) => /^\/(index|HEAD|refs\/heads\/.*)$/.test(path.slice(folder.length)))
    ) continue;
    const stirred = changedMeanwhile(
      layer,
      ["index", "HEAD"].map((name) => ({
        path: `${folder}/${name}`,
        before: disk.stat(`${folder}/${name}`),
      })),
    );
    // An editor refreshes the index all the time, which changes nothing in it.
    if (
      stirred.has(`${folder}/index`) && layer.meanings[folder] !== undefined &&
      layer.meanings[folder] === meaningNow(folder)
    ) stirred.delete(`${folder}/index`);
    if (stirred.size > 0) {
      own.at(-1)!.barred = IN_USE;
    }
  }
  return folderOf;
}

/** Git takes a worktree that is absent from the sandbox for one that is gone, and prunes its record. */
function leavesWorktree(path: string, removed: ReadonlySet<string>): boolean {
  const named = /\/worktrees\/[^/]+\/gitdir$/.test(path) ? disk.readSmall(path)?.trim() : undefined;
  if (!named || removed.has(resolve(dirname(path), named))) return false;
  return disk.onNames(`[ -e "$1" ] && echo; :`, resolve(dirname(path), named)).length > 0;
}

/** The folders and files of working trees that their repositories' settings make hooks, or settings, of. */
function hookFolders(
  git: string,
  workspace: string,
  home: string,
  changes: readonly Change[],
): string[] {
  const tops = new Set<string>();
  const seen = new Set<string>();
  for (const { path } of changes) {
    for (let up = dirname(path); !seen.has(up) && !/\/\.git(\/|$)/.test(up); up = dirname(up)) {
      seen.add(up);
      // Above the workspace, Git itself finds the repository.
      if (up === workspace || (isUnder(up, workspace) && look(`${up}/.git`))) tops.add(up);
    }
  }
  return [...tops].flatMap((top) => {
    const pattern = "^(core\\.hookspath|include\\.path|includeif\\..*\\.path)$";
    const listed = plainGit(git, [
      "-C",
      top,
      "config",
      "--type",
      "path",
      "-z",
      "--get-regexp",
      pattern,
    ], { HOME: home });
    return Buffer.from(listed ?? []).toString().split("\0").slice(0, -1).map((entry) => {
      const [key, value] = entry.split("\n");
      if (key !== "core.hookspath") return resolve(top, ".git", value);
      // Husky's own folder only calls the scripts beside it.
      return resolve(top, value).replace(/(\/\.husky)\/_$/, "$1");
    }).filter((path) => path !== top);
  });
}
