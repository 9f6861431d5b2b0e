/** The file system as one command sees it: a list of mounts, derived from the rules and the labels. */
import { dirname } from "node:path";
import {
  CallError,
  clearance,
  isGuarded,
  join,
  type KernelOperation,
  type Label,
  LOCAL,
} from "../../runtime/mod.ts";
import { followLinks, statOrNothing } from "../files/locate.ts";
import { isUnder, type ProviderContext } from "../kit/context.ts";
import type { Access } from "./access.ts";
import { SYSTEM_FOLDERS, SYSTEM_SECRETS, toolchainFolders } from "./toolchain.ts";

/**
 * `empty` and `blank` hide a folder and a file. A `stage` is a scratch folder that stands in for one
 * in which only some names may be written; a `copy` is a writable file in it, and a `link` a link.
 */
export interface Mount {
  readonly as: "read" | "write" | "empty" | "blank" | "stage" | "copy" | "link";
  readonly path: string;
}

export interface View {
  readonly toolchain: readonly string[];
  /** Parents come before their children. */
  readonly mounts: Mount[];
  /** The label of all that it can read. */
  label: Label;
  /** Labelled files that its rule lets it read. Their values are taken out of its output. */
  readonly secrets: string[];
  readonly madeAt: number;
}

const ENTRIES = 2_000_000;
const MOUNTS = 3000;
const NEVER = ["/proc", "/sys", "/dev", "/run"];

type Kind = Pick<Deno.DirEntry, "isFile" | "isDirectory" | "isSymlink">;
/** How the folder around an entry is mounted. Nothing shows through `empty` or `stage`. */
type Around = "read" | "write" | "empty" | "stage";

export async function viewOf(
  context: ProviderContext,
  operation: KernelOperation,
  access: Access,
  sinks: readonly string[],
): Promise<View> {
  const { run } = operation;
  const toolchain = [...SYSTEM_FOLDERS, ...toolchainFolders(context.env, context.config.sandbox)]
    .filter((path) => !access.isDenied(path));
  const view: View = { toolchain, mounts: [], label: LOCAL, secrets: [], madeAt: Date.now() };
  const starts = [run.workspace, ...access.allowed].map((path) => {
    // What does not exist yet is made in the nearest folder that does.
    while (!exists(path) || (access.mayWrite(path) && !exists(path)?.isDirectory)) {
      path = dirname(path);
    }
    return path;
  }).filter((path) => followLinks(path) === path);
  const roots = [...new Set(starts)].filter((path) =>
    !starts.some((other) => other !== path && isUnder(path, other))
  );
  let entries = 0;
  let labelOf: (path: string) => Label;
  const cleared = (label: Label): boolean =>
    sinks.every((name) => clearance(run.sinks, { name }, label, run.workspace).verdict === "clear");

  function visit(
    path: string,
    kind: Kind,
    around: Around,
    inherited?: { read: boolean; write: boolean },
  ): void {
    if (++entries > ENTRIES || view.mounts.length > MOUNTS) {
      throw new CallError(
        "failed",
        `the sandbox can look at ${ENTRIES} files and treat ${MOUNTS} apart; use rules for whole folders, and narrower ones`,
      );
    }
    const showsThrough = around === "read" || around === "write";
    if (kind.isSymlink && showsThrough) return;
    const rights = inherited ?? { read: access.mayRead(path), write: access.mayWrite(path) };
    const label = labelOf(path);
    const named = isGuarded(label) && access.isNamedSecret(path);
    const read = rights.read && (kind.isFile || kind.isDirectory || kind.isSymlink) &&
      (!isGuarded(label) || named || cleared(label));
    if (read && !named) view.label = join(view.label, label);
    if (read && kind.isFile && (named || (!inherited && access.isNamedSecret(path)))) {
      view.secrets.push(path);
    }
    // A .git file says where the Git folder is.
    const write = rights.write && read === rights.read && !(kind.isFile && path.endsWith("/.git"));
    const mount = (as: Mount["as"]): void => void view.mounts.push({ as, path });
    // Deno cannot spell such a name, so no mount can treat it otherwise than its folder.
    if (path.includes("\ufffd") && !exists(path)) {
      const alike = read && write === (around === "write") &&
        !(kind.isDirectory && access.variesBelow(path));
      if (alike || !showsThrough) return;
      throw new CallError(
        "denied",
        `the name ${path} is not UTF-8, so the sandbox cannot hold it to the rules; rename it`,
      );
    }
    if (!kind.isDirectory) {
      if (!read) return showsThrough ? mount("blank") : undefined;
      if (kind.isSymlink) return mount("link");
      const as = !write ? "read" : around === "stage" ? "copy" : "write";
      return as === around ? undefined : mount(as);
    }
    const varies = access.variesBelow(path);
    if (!read && !write && !varies && path !== run.workspace) {
      return showsThrough ? mount("empty") : undefined;
    }
    const children = list(path);
    const as = read && write
      ? "write"
      : write || needsStage(access, path, children)
      ? "stage"
      : read
      ? "read"
      : "empty";
    const at = view.mounts.length;
    mount(as);
    for (const child of children) {
      const inner = `${path === "/" ? "" : path}/${child.name}`;
      if (
        NEVER.includes(inner) ||
        (toolchain.includes(inner) && !access.allowed.some((start) => isUnder(start, inner)) &&
          !isUnder(run.workspace, inner))
      ) continue;
      visit(inner, child, as, varies || child.name.toLowerCase() === ".git" ? undefined : rights);
    }
    // A writable folder with something kept apart in it stays a mount, so it cannot be renamed.
    const alone = view.mounts.length === at + 1;
    const redundant = as === around && (as === "read" || alone && as !== "stage");
    if ((redundant || (as === "empty" && alone && !showsThrough)) && path !== run.workspace) {
      view.mounts.splice(at, 1);
    }
  }

  for (const path of [...SYSTEM_SECRETS, ...access.withheld]) {
    const found = toolchain.some((folder) => isUnder(path, folder)) && !roots.some((root) =>
      isUnder(path, root)
    ) && exists(path);
    if (!found || found.isSymlink || !(SYSTEM_SECRETS.includes(path) || access.isDenied(path))) {
      continue;
    }
    if (!view.mounts.some((mount) => isUnder(path, mount.path))) {
      view.mounts.push({ as: found.isDirectory ? "empty" : "blank", path });
    }
  }
  for (const root of roots) {
    labelOf = await operation.fileLabels(root);
    visit(
      root,
      exists(root)!,
      toolchain.some((folder) => isUnder(root, folder)) ? "read" : "empty",
    );
  }
  return view;
}

/** Whether a name in a folder that is not writable may be made, or replaced as a file is on saving. */
function needsStage(access: Access, folder: string, children: readonly Deno.DirEntry[]): boolean {
  const names = access.writableIn(folder);
  if (names === true) {
    return !access.isDenied(folder) && !/\/(\.git|node_modules)(\/|$)/.test(folder);
  }
  return names.some((name) => !children.some((child) => child.name === name && !child.isFile));
}

function list(folder: string): Deno.DirEntry[] {
  try {
    return [...Deno.readDirSync(folder)];
  } catch (error) {
    if (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.PermissionDenied) {
      return [];
    }
    throw error;
  }
}

function exists(path: string): Deno.FileInfo | undefined {
  try {
    return statOrNothing(path);
  } catch {
    return path === "/" ? { isDirectory: true } as Deno.FileInfo : undefined;
  }
}
