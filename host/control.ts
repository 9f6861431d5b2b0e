/** What a person tells a run. It goes through the run's inbox, so any process may hold the run. */
import { issue } from "../runtime/authority/manifest.ts";
import { HostError } from "../runtime/errors.ts";
import { findId, requestsIn } from "../runtime/ledger/lookup.ts";
import type { Command } from "../runtime/run/commands.ts";
import type { Answer } from "../runtime/state/request.ts";
import type { Host } from "./host.ts";
import { remember, REMEMBERED } from "./remembered.ts";

export type { Command };

/** What came of a command. `changed` is false where it found its work done already. */
export interface Told {
  readonly run: string;
  readonly ok: true;
  readonly changed: boolean;
  readonly message: string;
}

/** With `remember`, an approval holds for this run and for later ones in its workspace. */
export type Decision = Answer & { readonly remember?: boolean };

/** Has a command carried out once for its `key`. Throws if the run refuses it. */
export async function tell(host: Host, run: string, command: Command, key?: string): Promise<Told> {
  const result = await host.command(run, command, key);
  if (!result.ok) throw new HostError("usage", result.message);
  return { run, ...result };
}

/** Approves, denies or answers the request that an id or a prefix names. */
export async function decide(
  host: Host,
  name: string,
  { remember: remembers, ...answer }: Decision,
  key?: string,
): Promise<Told> {
  const { id: request, run } = await findId(host.store, name, ["req"]);
  if (!remembers || answer.verdict !== "approve") {
    return await tell(host, run, { type: "answer", request, answer }, key);
  }
  // A decided request keeps no offers, so they are read first.
  const waiting = (await requestsIn(host.store, run)).find(({ id }) => id === request);
  const offer = waiting?.offers[answer.offer ?? 0];
  const always = { ...answer, always: offer !== undefined };
  const told = await tell(host, run, { type: "answer", request, answer: always }, key);
  if (!told.changed) return { ...told, message: `${told.message} Nothing was remembered.` };
  if (!offer) {
    const why = "only what no rule or policy covers can be remembered";
    return { ...told, message: `Approved ${request} once: ${why}.` };
  }
  const { workspace } = (await host.store.getRun(run))!;
  for (const rule of offer.rules) {
    remember(host.stateFolder, { ...issue(rule, REMEMBERED), workspace, run });
  }
  return { ...told, message: `Approved ${request}, and remembered it for ${workspace}.` };
}

/** Gives a person's word on an operation whose outcome is unknown. */
export async function settle(
  host: Host,
  name: string,
  as: "committed" | "failed",
  key?: string,
): Promise<Told> {
  const { id: operation, run } = await findId(host.store, name, ["op"]);
  return await tell(host, run, { type: "settle", operation, as }, key);
}
