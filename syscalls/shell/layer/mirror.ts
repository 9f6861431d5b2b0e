/** Writes later edits into the view of a command that is still running, so that its watchers fire. */
import { join } from "node:path";
import { isSpellable, namesIn, onNames, rename, stat } from "../../changes/disk.ts";
import { isUnder, type ProviderContext } from "../../kit/context.ts";
import type { Sight } from "../command.ts";
import type { Cell } from "../sandbox/bubblewrap.ts";
import { ISOLATION, runTool } from "../sandbox/support.ts";
import { isHidden, look, type View } from "../sandbox/view.ts";
import { SYSTEM_FOLDERS } from "../toolchain.ts";
import { type Layer, stampFileOf } from "./layer.ts";
import { fileLabelsOf, isGuarded, isWithin, type Label } from "../../../runtime/mod.ts";

/** More than this is an install or a checkout, after which a server is restarted anyway. */
const FILES = 500;
const LOOKED_AT = 50_000;

/** The running command may have put links in the way, so this runs in a sandbox that has nothing else. */
const COPY = `for p; do
  case $p in
    -*) rm -rf "/view/\${p#?}" ;;
    *) p=\${p#?}; mkdir -p "$(dirname "/view/$p")"
       cp -PTp "/real/$p" "/view/$p" || { rm -rf "/view/$p"; cp -PTp "/real/$p" "/view/$p"; } ;;
  esac
done 2>/dev/null`;

/** `mirrored` gains the size and time of each file, by which the command's own landing passes over it. */
export async function mirror(
  { run }: ProviderContext,
  { mounts, session, programs }: Cell,
  { access, view }: Sight,
  label: Label,
  paths: readonly string[],
  mirrored: Record<string, string>,
): Promise<void> {
  for (const { root, source } of mounts) {
    const labelOf = await fileLabelsOf(run, root);
    const states = paths.filter((path) =>
      isUnder(path, root) && isSpellable(path) && !isHidden(view.hidden, path)
    ).map((path) => {
      const own = labelOf(path);
      const visible = access.mayRead(path) && (!isGuarded(own) || isWithin(own, label));
      const found = visible ? stat(path) : undefined;
      return { path, visible, state: found ? `${found.size} ${found.mtime}` : "absent" };
    }).filter(({ path, state }) => mirrored[path] !== state);
    // What must be hidden goes first.
    states.sort((a, b) => Number(a.visible) - Number(b.visible));
    const words = states.slice(0, FILES).map(({ path, state }) => {
      mirrored[path] = state;
      return (state === "absent" ? "-" : "+") + path.slice(root.length + 1);
    });
    if (words.length === 0) continue;
    const system = SYSTEM_FOLDERS.flatMap((folder) => ["--ro-bind-try", folder, folder]);
    const sandbox = [
      programs.bwrap,
      ...ISOLATION,
      "--unshare-net",
      ...system,
      "--dev",
      "/dev",
      "--ro-bind",
      root,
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

/** The real paths that anyone has written or removed since the last look, or since the command began. */
export function editedMeanwhile(layer: Layer, view: View): string[] {
  const [last, next] = ["looked", "looking"].map((name) => join(layer.folder, name));
  Deno.writeTextFileSync(next, "\n");
  const script =
    `find "$1" -xdev \\( -name .git -o -name node_modules \\) -prune -o -cnewer "$2" -printf '%y%p\\0' 2>/dev/null |
head -z -n ${LOOKED_AT}`;
  const since = stat(last) ? last : stampFileOf(layer.folder);
  const found = view.roots.flatMap((root) => namesIn(onNames(script, root, since)));
  rename(next, last);
  return found.flatMap((line) => {
    const path = line.slice(1);
    if (line[0] !== "d") return "fl".includes(line[0]) ? [path] : [];
    return view.namesIn(path).map((name) => join(path, name)).filter((inner) => !look(inner));
  });
}
