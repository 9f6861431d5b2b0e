/** Commands that tell a run something, through its inbox. */
import { HostError } from "../../runtime/errors.ts";
import { findId } from "../../runtime/ledger/lookup.ts";
import type { Command } from "../../runtime/run/commands.ts";
import type { Answer } from "../../runtime/state/request.ts";
import { undoRun } from "../../syscalls/changes/undo.ts";
import { readGrant } from "../../host/grant.ts";
import type { Host } from "../../host/host.ts";
import { EXIT } from "../exit.ts";
import { countOf, type Flags, type Invocation, oneOf } from "../flags.ts";
import { openIdle, runNamed, runOptionsOf } from "../options.ts";
import { callTitle, short } from "../terminal/describe.ts";
import { oneLine, print, printError, printNote, safe, show } from "../terminal/print.ts";

async function tell(host: Host, flags: Flags, run: string, command: Command): Promise<void> {
  const result = await host.command(run, command);
  if (!result.ok) throw new HostError("usage", result.message);
  const { summary } = (await host.store.getRun(run))!;
  show(flags, { ...summary, ...result }, () => {
    print(safe(result.message));
    if (summary.status === "paused" && !summary.queue) {
      printNote(`To go on: libos resume ${short(run)}`);
    }
  });
}

async function tellRun({ args: [name], flags }: Invocation, command: Command): Promise<void> {
  await using host = await openIdle(flags);
  await tell(host, flags, (await runNamed(host, flags, name)).id, command);
}

async function reply({ args: [name], flags }: Invocation, answer: Answer): Promise<void> {
  await using host = await openIdle(flags);
  const { id, run } = await findId(host.store, name!, ["req"]);
  await tell(host, flags, run, { type: "answer", request: id, answer });
}

export function approve(invocation: Invocation): Promise<void> {
  const { always, offer } = invocation.flags;
  return reply(invocation, {
    verdict: "approve",
    always: always === true,
    offer: countOf(offer, "--offer"),
  });
}

export function deny(invocation: Invocation): Promise<void> {
  return reply(invocation, { verdict: "deny", always: invocation.flags.always === true });
}

export function answer(invocation: Invocation): Promise<void> {
  return reply(invocation, { verdict: "answer", text: invocation.args[1]! });
}

export function pause(invocation: Invocation): Promise<void> {
  return tellRun(invocation, { type: "pause" });
}

export function cancel(invocation: Invocation): Promise<void> {
  return tellRun(invocation, { type: "cancel" });
}

export function revoke(invocation: Invocation): Promise<void> {
  return tellRun(invocation, { type: "revoke", capability: invocation.args[1]! });
}

export async function addGrants({ args: [name], flags }: Invocation): Promise<void> {
  await using host = await openIdle(flags);
  const { id, workspace } = await runNamed(host, flags, name);
  await tell(host, flags, id, {
    type: "grant",
    grant: await readGrant(runOptionsOf(flags), workspace, host.env),
  });
}

export async function settle({ args: [name], flags }: Invocation): Promise<void> {
  const as = oneOf(flags.as, ["committed", "failed"], "--as");
  await using host = await openIdle(flags);
  const { id, run } = await findId(host.store, name!, ["op"]);
  await tell(host, flags, run, { type: "settle", operation: id, as });
}

export async function undo({ args: [name], flags }: Invocation): Promise<number> {
  await using host = await openIdle(flags);
  await using run = await host.open((await runNamed(host, flags, name)).id);
  const undone = await undoRun(run, flags.force === true);
  for (const { path, reason } of undone.conflicts) printError(`Cannot undo ${path}: ${reason}.`);
  show(flags, undone, () => {
    const lines = [
      ...undone.restored.map((path) => `Restored ${path}`),
      ...undone.removed.map((path) => `Removed ${path}`),
    ];
    if (lines.length > 0) print(lines.map((line) => oneLine(line, 4096)).join("\n"));
    else {printNote(
        undone.ok
          ? "There is nothing to undo."
          : "Nothing was changed. To overwrite such changes, add --force.",
      );}
    for (const { tool, resource } of undone.notUndone) {
      print(`Cannot be undone: ${callTitle(tool, resource)}`);
    }
  });
  return undone.ok ? EXIT.done : EXIT.failed;
}
