/** Writes later edits into the view of a command that is still running, so that its watchers fire. */
import { join } from "node:path";
import { isSpellable, namesIn, onNames, rename, stat } from "../../changes/disk.ts";
import { isUnder, type ProviderContext } from "../../kit/context.ts";
import type { Sight } from "../command.ts";
import type { Cell } from "../sandbox/bubblewrap.ts";
import { ISOLATION, runTool } from "../sandbox/support.ts";
import { isHidden, look } from "../sandbox/view.ts";
import { temporaryUnits } from "../state.ts";
import { SYSTEM_FOLDERS } from "../toolchain.ts";
import { heldIn, type Layer, stampFileOf } from "./layer.ts";
import { fileLabelsOf, isGuarded, isWithin, type Label } from "../../../runtime/mod.ts";

/** More than this is an install or a checkout, after which a server is restarted anyway. */
const FILES = 500;

/** The running command may have put links in the way, so this runs in a sandbox that has nothing else. */
const COPY = `for p; do
  case $p in
    -*) rm -rf "/view/\${p#?}" ;;
    *) p=\${p#?}; mkdir -p "$(dirname "/view/$p")"
       cp -PTp "/real/$p" "/view/$p" || { rm -rf "/view/$p"; cp -PTp "/real/$p" "/view/$p"; } ;;
  esac
done 2>/dev/null`;

const NEWER =
  `find "$1" -xdev \\( -name .git -o -name node_modules \\) -prune -o -cnewer "$2" -printf '%y%p\\0' 2>/dev/null |
head -z -n 50000`;

export interface Mirrored {
  readonly context: ProviderContext;
  readonly cell: Cell;
  readonly sight: Sight;
  readonly layer: Layer;
  /** Gains the size and time of each file, by which the command's own landing passes over it. */
  readonly states: Record<string, string>;
}

/** Shows it these paths as they are in the workspace, or in the temporary output at `from`. */
export async function mirror(
  { context, cell: { mounts, session, programs }, sight: { access, view }, states }: Mirrored,
  label: Label,
  paths: readonly string[],
  from = "",
): Promise<void> {
  for (const { root, source } of paths.length > 0 ? mounts : []) {
    const labelOf = await fileLabelsOf(context.run, root);
    const news = paths.filter((path) =>
      isUnder(path, root) && isSpellable(path) && !isHidden(view.hidden, path)
    ).map((path) => {
      const own = labelOf(path);
      const visible = access.mayRead(path) && (!isGuarded(own) || isWithin(own, label));
      const found = visible ? stat(from + path) : undefined;
      return { path, visible, state: found ? `${found.size} ${found.mtime}` : "absent" };
    }).filter(({ path, state }) => states[path] !== state);
    // What must be hidden goes first.
    news.sort((a, b) => Number(a.visible) - Number(b.visible));
    const words = news.slice(0, FILES).map(({ path, state }) => {
      states[path] = state;
      return (state === "absent" ? "-" : "+") + path.slice(root.length + 1);
    });
    if (words.length === 0) continue;
    const sandbox = [
      programs.bwrap,
      ...ISOLATION,
      "--unshare-net",
      ...SYSTEM_FOLDERS.flatMap((folder) => ["--ro-bind-try", folder, folder]),
      "--dev",
      "/dev",
      "--ro-bind",
      from + root,
      "/real",
      "--bind",
      source,
      "/view",
    ];
    await runTool(
      [...session.enter ?? [], ...sandbox, "/bin/sh", "-c", COPY, "sh", ...words],
      programs.env,
    );
  }
}

/** Shows it all that the user has edited, and that other commands have built, since the last look. */
export async function catchUp(mirrored: Mirrored, label: Label): Promise<void> {
  const { context, layer, sight: { view } } = mirrored;
  const [last, next] = ["looked", "looking"].map((name) => join(layer.folder, name));
  Deno.writeTextFileSync(next, "\n");
  const since = stat(last) ? last : stampFileOf(layer.folder);
  const newer = (top: string): { type: string; path: string }[] =>
    namesIn(onNames(NEWER, top, since)).map((line) => ({ type: line[0], path: line.slice(1) }));
  const [own] = layer.temporary;
  const built = temporaryUnits(context.run)
    .filter(({ folder, path }) => folder === own && heldIn(own, path))
    .map(({ path }) => newer(own + path).filter(({ type }) => type === "f"))
    .filter(({ length }) => length <= FILES).flat().map(({ path }) => path.slice(own.length));
  const edited = view.roots.flatMap(newer).flatMap(({ type, path }) => {
    if (type !== "d") return "fl".includes(type) ? [path] : [];
    return view.namesIn(path).map((name) => join(path, name)).filter((inner) => !look(inner));
  });
  rename(next, last);
  await mirror(mirrored, label, built, own);
  await mirror(mirrored, label, edited);
}
