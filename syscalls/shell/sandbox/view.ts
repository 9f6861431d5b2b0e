/** The file system as one command sees it, derived from the rules and the labels. */
import { dirname } from "node:path";
import { activeSkillFolders } from "../../../skills/active.ts";
import { list, type Stat, stat } from "../../changes/disk.ts";
import { ownFiles } from "../../changes/history.ts";
import { sketch } from "../../changes/snapshot.ts";
import { followLinks } from "../../files/locate.ts";
import { isUnder, type ProviderContext } from "../../kit/context.ts";
import type { Access, Start } from "../access.ts";
import { linkedRepository } from "../fence.ts";
import { configuredFolders, SYSTEM_FOLDERS } from "../toolchain.ts";
import { isInDependencies, type Listing, type TreeIndex } from "./tree-index.ts";
import {
  allShared,
  clearance,
  compilePattern,
  FILE_LABEL,
  isGuarded,
  isSecretFile,
  isSecretName,
  join,
  type Label,
  LOCAL,
  readFileLabels,
  segmentsOf,
} from "../../../runtime/mod.ts";

/** Why a path is absent: a read rule or the lack of one, a label, or only its secret name. */
export type Hiding = "rule" | "label" | "name";

export interface View {
  /** The folders that get a layer. None lies in another. */
  readonly roots: readonly string[];
  /** What it may read besides those and the toolchain. */
  readonly readOnly: readonly string[];
  /** Each with all under it. */
  readonly hidden: Map<string, Hiding>;
  /** The working trees in it. */
  readonly repositories: readonly string[];
  /** The repository of a workspace that is a linked worktree. It is judged as the workspace's `.git`. */
  readonly linked?: { readonly own: string; readonly common: string };
  /** The label of all that it can read. */
  readonly label: Label;
  /** Secret files that its rule lends it. Their values are taken out of its output. */
  readonly lent: readonly string[];
  /** The names that a real folder had. None for one that was not searched, as in `node_modules`. */
  namesIn(folder: string): readonly string[];
}

export interface Viewing {
  readonly process: string;
  readonly access: Access;
  /** The programs of the line, as Sinks. */
  readonly sinks: readonly string[];
  /** The toolchain folders that exist, which need no read rule. */
  readonly toolchain: readonly string[];
  readonly indexOf: (root: string) => TreeIndex;
}

const NEVER = ["/proc", "/sys", "/dev", "/run"];

export async function viewOf(context: ProviderContext, viewing: Viewing): Promise<View> {
  const { run } = context;
  const { access, process } = viewing;
  const linked = access.mayRead(`${run.workspace}/.git`)
    ? linkedRepository(run.workspace)
    : undefined;
  const roots = outermost([
    run.workspace,
    ...linked ? [linked.common] : [],
    ...access.writers.flatMap(({ path }) =>
      isUnder(path, run.workspace) ? [] : nearestFolder(path) ?? []
    ),
  ]);
  const granted = [
    ...configuredFolders(context.env, context.config.sandbox),
    ...await activeSkillFolders(context, process),
  ];
  const free = [...viewing.toolchain, ...granted, ...linked ? [linked.common] : []];
  const readOnly = outermost([...access.readers.map(({ path }) => path), ...granted])
    .filter((path) =>
      !roots.some((root) => isUnder(path, root)) && look(path) && followLinks(path) === path
    );
  const isFree = (path: string): boolean =>
    !isUnder(path, run.workspace) && free.some((folder) => isUnder(path, folder));
  // A Skill of the registry lies in the state folder, which is otherwise sealed.
  const isReadable = (path: string): boolean =>
    access.mayRead(path) ||
    (isFree(path) && (!access.isDenied(path) || granted.some((folder) =>
      isUnder(folder, context.stateFolder) && isUnder(path, folder)
    )));
  const hidden = new Map<string, Hiding>();
  const repositories: string[] = [];
  const lent: string[] = [];
  const listings: Listing[][] = [];
  let names: Map<string, string> | undefined;
  let label = LOCAL;

  const labelled = run.manifests.flatMap(({ labels }) => labels).map(({ path }): Start => {
    const matcher = compilePattern({ kind: "read", pattern: path }, run.workspace);
    return { matcher, path: `/${matcher.prefix.join("/")}` };
  });
  const marks = [...access.hiders, ...labelled];
  const ways = [
    ...[...access.readers, ...access.writers].map(({ path }) => path),
    ...free,
    run.workspace,
  ];

  /** Where only some of a folder may be read, the rest is hidden name by name. */
  function hideUnreadable(path: string, type: Stat["type"]): void {
    if (isReadable(path)) return;
    const leadsOn = type === "folder" &&
      (ways.some((way) =>
        isUnder(way, path) && (way === run.workspace || !access.isDenied(path) || isReadable(way))
      ) ||
        (!access.isDenied(path) &&
          [...access.readers, ...access.writers].some((start) =>
            start.matcher.wild && isUnder(path, start.path)
          )));
    if (!leadsOn && !roots.includes(path)) return void hidden.set(path, "rule");
    for (const entry of entriesOf(path)) {
      hideUnreadable(`${path === "/" ? "" : path}/${entry.name}`, entry.type);
    }
  }

  async function hideMarked(root: string, searched: boolean): Promise<void> {
    const wild = marks.filter(({ path, matcher }) =>
      matcher.wild && (isUnder(path, root) || isUnder(root, path))
    );
    const others = [...roots, ...readOnly].filter((other) =>
      other !== root && isUnder(other, root)
    );
    const literal = marks.filter(({ matcher, path }) => !matcher.wild && isUnder(path, root)).map((
      { path },
    ) => path);
    const skipped = [
      ...hidden.keys(),
      ...others,
      ...NEVER,
      ...wild.length > 0 ? [] : SYSTEM_FOLDERS,
      ...literal.filter((path) =>
        !isReadable(path) && !ways.some((way) => isUnder(way, path) && isReadable(way))
      ),
    ];
    const found = (searched || wild.length > 0) && root !== linked?.common
      ? viewing.indexOf(root).find(root, {
        key: JSON.stringify([run.manifests.map(({ hash }) => hash), wild.length]),
        entersDependencies: wild.length > 0,
        skipped: new Set(skipped.filter((path) => path !== root)),
        isSuspect: (path, type) =>
          type === "other" || wild.some(({ matcher }) =>
            matcher.test(segmentsOf("read", path, run.workspace))
          ) ||
          // What a hidden file holds can change while its folder does not.
          (type !== "folder" && (/\/\.[^/]*$/.test(path) || isSecretFile(run, path))),
      })
      : { suspects: [], repositories: [], listings: [] };
    listings.push(found.listings);
    repositories.push(...found.repositories);
    const stored = (await allShared(run.platform.store, FILE_LABEL, root.replace(/\/?$/, "/"))).map(
      ({ key }) => key,
    );
    // A link with a secret name makes a secret of what it leads to.
    const targets = found.suspects.filter((path) =>
      isSecretName(path) && look(path)?.type === "link"
    ).map(targetOf);
    let byName = true;
    const isSecret = (path: string): boolean =>
      byName && (targets.includes(path) || isSecretFile(run, path)) &&
      !isInDependencies(path.slice(root.length)) && isOthersFile(path);
    const labelOf = await readFileLabels(run.platform.store, run.manifests, root, { isSecret });
    for (
      const path of new Set(
        [
          root,
          ...literal,
          ...found.suspects,
          ...stored,
          ...targets.filter((path) => isUnder(path, root)),
        ].sort(),
      )
    ) {
      if (isHidden(hidden, path)) continue;
      const own = labelOf(path);
      const marked = path === root || marks.length > 1 || isGuarded(own) ||
        !/\/\.[^/]*$/.test(path) || literal.includes(path);
      const type = marked ? look(path)?.type : "file";
      if (type === undefined || (path !== root && followLinks(dirname(path)) !== dirname(path))) {
        continue;
      }
      if (type === "other") hidden.set(path, "rule");
      else if (marked && !isReadable(path)) hideUnreadable(path, type);
      else if (access.isLent(path) && type === "file") lent.push(path);
      else if (!isGuarded(own) || isCleared(own)) label = join(label, own);
      else if (!access.isLent(path)) {
        byName = false;
        const why = isGuarded(labelOf(path)) ? "label" : "name";
        byName = true;
        if (!roots.includes(path)) hidden.set(path, why);
        else for (const { name } of entriesOf(path)) hidden.set(`${path}/${name}`, why);
      }
    }
  }

  function isOthersFile(path: string): boolean {
    const found = look(path);
    return found?.type === "file" && ownFiles(run).get(path) !== sketch(found).mark;
  }

  function isCleared(own: Label): boolean {
    return viewing.sinks.every((name) =>
      clearance(run.sinks, { name }, own, run.workspace).verdict === "clear"
    );
  }

  for (const root of [...roots, ...readOnly]) hideUnreadable(root, look(root)!.type);
  for (const root of [...roots, ...readOnly]) await hideMarked(root, true);
  const anyStored = (await run.platform.store.listShared(FILE_LABEL, "", "", 1)).length > 0;
  for (const folder of viewing.toolchain) {
    const touched = anyStored ||
      marks.some(({ path }) => isUnder(path, folder) || isUnder(folder, path));
    if (touched && look(folder) && ![...roots, ...readOnly].some((root) => isUnder(folder, root))) {
      await hideMarked(folder, false);
    }
  }
  return {
    roots,
    readOnly,
    hidden,
    repositories: repositories.filter((path) => !isHidden(hidden, `${path}/.git`)),
    linked,
    label,
    lent,
    namesIn(folder) {
      names ??= new Map(listings.flat().map((listing) => [listing.folder, listing.names]));
      return names.get(folder)?.split("/") ?? [];
    },
  };
}

/** Whether a path, or a folder above it, is among these. */
export function isHidden(hidden: { has(path: string): boolean }, path: string): boolean {
  for (let at = path; at.length > 1; at = at.slice(0, at.lastIndexOf("/"))) {
    if (hidden.has(at)) return true;
  }
  return false;
}

export function outermost(paths: readonly string[]): string[] {
  const all = [...new Set(paths)];
  return all.filter((path) => !all.some((other) => other !== path && isUnder(path, other)));
}

/** What does not exist yet is made in the nearest folder that does. */
function nearestFolder(path: string): string | undefined {
  while (path !== "/" && look(path)?.type !== "folder") path = dirname(path);
  return followLinks(path) === path && !NEVER.some((folder) => isUnder(path, folder))
    ? path
    : undefined;
}

function targetOf(link: string): string {
  try {
    return followLinks(link);
  } catch {
    return link;
  }
}

/** What we may not look at, a command does not get. */
export function look(path: string): Stat | undefined {
  try {
    return stat(path);
  } catch {
    return path === "/"
      ? { type: "folder", mode: 0o755, size: 0, mtime: 0, ctime: 0, uid: 0, gid: 0, ino: 0 }
      : undefined;
  }
}

export function entriesOf(folder: string): ReturnType<typeof list> {
  try {
    return list(folder).filter(({ name }) => folder !== "/" || !NEVER.includes(`/${name}`));
  } catch (error) {
    if (error instanceof Deno.errors.PermissionDenied) return [];
    throw error;
  }
}
