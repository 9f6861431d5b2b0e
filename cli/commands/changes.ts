import * as changes from "../../host/changes.ts";
import { EXIT } from "../exit.ts";
import type { Invocation } from "../flags.ts";
import { openIdle, runNamed } from "../options.ts";
import { callTitle } from "../terminal/describe.ts";
import { effectOfForce, rebuiltLines } from "../terminal/undone.ts";
import {
  oneLine,
  print,
  printError,
  printJson,
  printNote,
  safe,
  show,
  styleOf,
} from "../terminal/print.ts";

export async function diff({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const { id } = await runNamed(host, flags, name);
  const scope = { lastTurn: flags.lastTurn === true };
  const patch = await changes.patch(host, id, scope);
  const text = (): string => new TextDecoder().decode(patch);
  if (flags.json) {
    printJson({ run: id, files: await changes.changedFiles(host, id, scope), patch: text() });
  } else if (patch.length === 0) printNote("The run has changed no file.");
  else if (Deno.stdout.isTerminal()) print(painted(text()));
  // A patch must reach Git byte for byte. A reader that has gone away is no error.
  else {await ReadableStream.from([patch]).pipeTo(Deno.stdout.writable, { preventClose: true })
      .catch(ignoreClosedPipe);}
}

function ignoreClosedPipe(error: unknown): void {
  if (!(error instanceof Deno.errors.BrokenPipe)) throw error;
}

function painted(patch: string): string {
  const { bold, green, red, cyan, yellow } = styleOf("stdout");
  const colours: Record<string, (line: string) => string> = {
    "+": green,
    "-": red,
    "@": cyan,
    "#": yellow,
    d: bold,
  };
  return safe(patch).trimEnd().split("\n").map((line) => colours[line[0]]?.(line) ?? line).join(
    "\n",
  );
}

export async function undo({ args: [name], flags }: Invocation): Promise<number> {
  await using host = await openIdle(flags);
  const { id } = await runNamed(host, flags, name);
  const undone = await changes.undo(host, id, {
    force: flags.force === true,
    lastTurn: flags.lastTurn === true,
  });
  for (const { path, reason } of undone.conflicts) printError(`Cannot undo ${path}: ${reason}.`);
  const effect = effectOfForce(undone);
  show(flags, undone, () => {
    const lines = [
      ...undone.restored.map((path) => `Restored ${path}`),
      ...undone.removed.map((path) => `Removed ${path}`),
    ];
    if (lines.length > 0) print(lines.map((line) => oneLine(line, 4096)).join("\n"));
    else if (undone.ok) printNote("There is nothing to undo.");
    else if (effect) printNote(`Nothing was changed. With --force, undo ${effect}.`);
    for (const line of rebuiltLines(undone)) print(oneLine(line, 4096));
    for (const path of undone.notKept) print(oneLine(`Too large to have been kept: ${path}`, 4096));
    for (const { tool, resource } of undone.notUndone) {
      print(`Cannot be undone: ${callTitle(tool, resource)}`);
    }
  });
  return undone.ok ? EXIT.done : EXIT.failed;
}
