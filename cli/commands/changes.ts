import * as changes from "../../host/changes.ts";
import { EXIT } from "../exit.ts";
import type { Invocation } from "../flags.ts";
import { openIdle, runNamed } from "../options.ts";
import { callTitle } from "../terminal/describe.ts";
import { oneLine, print, printError, printNote, show } from "../terminal/print.ts";

export async function undo({ args: [name], flags }: Invocation): Promise<number> {
  await using host = await openIdle(flags);
  const { id } = await runNamed(host, flags, name);
  const undone = await changes.undo(host, id, { force: flags.force === true });
  for (const { path, reason } of undone.conflicts) printError(`Cannot undo ${path}: ${reason}.`);
  show(flags, undone, () => {
    const lines = [
      ...undone.restored.map((path) => `Restored ${path}`),
      ...undone.removed.map((path) => `Removed ${path}`),
    ];
    if (lines.length > 0) print(lines.map((line) => oneLine(line, 4096)).join("\n"));
    else if (undone.ok) printNote("There is nothing to undo.");
    else printNote("Nothing was changed. To overwrite such changes, add --force.");
    for (const { tool, resource } of undone.notUndone) {
      print(`Cannot be undone: ${callTitle(tool, resource)}`);
    }
  });
  return undone.ok ? EXIT.done : EXIT.failed;
}
