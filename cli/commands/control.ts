/** Commands that tell a run something. */
import {
  type Command,
  decide,
  type Decision,
  settle as settleOperation,
  tell,
  type Told,
} from "../../host/control.ts";
import type { Host } from "../../host/host.ts";
import { showRun } from "../../host/runs.ts";
import { countOf, type Flags, type Invocation, oneOf } from "../flags.ts";
import { openIdle, runNamed } from "../options.ts";
import { short } from "../terminal/describe.ts";
import { print, printNote, safe, show } from "../terminal/print.ts";

export async function showTold(host: Host, flags: Flags, told: Told): Promise<void> {
  const summary = await showRun(host, told.run);
  show(flags, { ...summary, ...told }, () => {
    print(safe(told.message));
    if (summary.status === "paused" && !summary.queue) {
      printNote(`To go on: libos resume ${short(told.run)}`);
    }
  });
}

async function tellRun({ args: [name], flags }: Invocation, command: Command): Promise<void> {
  await using host = await openIdle(flags);
  const { id } = await runNamed(host, flags, name);
  await showTold(host, flags, await tell(host, id, command));
}

async function reply({ args: [name], flags }: Invocation, decision: Decision): Promise<void> {
  await using host = await openIdle(flags);
  await showTold(host, flags, await decide(host, name!, decision));
}

export function approve(invocation: Invocation): Promise<void> {
  const { always, remember, offer } = invocation.flags;
  return reply(invocation, {
    verdict: "approve",
    always: always === true,
    remember: remember === true,
    offer: countOf(offer, "--offer"),
  });
}

export function deny(invocation: Invocation): Promise<void> {
  const { args: [, reason], flags } = invocation;
  return reply(invocation, { verdict: "deny", always: flags.always === true, reason });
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

export async function settle({ args: [name], flags }: Invocation): Promise<void> {
  const as = oneOf(flags.as, ["committed", "failed"], "--as");
  await using host = await openIdle(flags);
  await showTold(host, flags, await settleOperation(host, name!, as));
}
