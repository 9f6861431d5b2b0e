/** Writes what has landed into the view of a command that is still running, so that its watchers fire. */
import { isSpellable, stat } from "../../changes/disk.ts";
import { isUnder, type ProviderContext } from "../../kit/context.ts";
import type { Sight } from "../command.ts";
import type { Cell } from "../sandbox/bubblewrap.ts";
import { ISOLATION, runTool } from "../sandbox/support.ts";
import { isHidden } from "../sandbox/view.ts";
import { SYSTEM_FOLDERS } from "../toolchain.ts";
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
    const words = paths.filter((path) =>
      isUnder(path, root) && isSpellable(path) && !isHidden(view.hidden, path)
    ).slice(0, FILES).map((path) => {
      const own = labelOf(path);
      const found = access.mayRead(path) && (!isGuarded(own) || isWithin(own, label))
        ? stat(path)
        : undefined;
      mirrored[path] = found ? `${found.size} ${found.mtime}` : "absent";
      return (found ? "+" : "-") + path.slice(root.length + 1);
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
