/** The rules that runs hold, and those that later runs will get. */
import type { Capability } from "../runtime/authority/capability.ts";
import type { RunRow } from "../runtime/store/port.ts";
import { workspaceOf } from "../syscalls/kit/places.ts";
import { tell, type Told } from "./control.ts";
import { type GrantOptions, readGrant } from "./grant.ts";
import type { Host } from "./host.ts";
import { forget, REMEMBERED, type RememberedRule, rememberedRules } from "./remembered.ts";
import { listProcesses, listRuns, runNamed } from "./runs.ts";

export interface HeldRule extends Capability {
  /** Null for a rule that is remembered for the workspace. */
  readonly process: string | null;
  readonly used: number;
  readonly revoked: boolean;
}

/** A run's Capabilities. With no run named: the remembered rules, and the rest of the last run's. */
export async function listGrants(host: Host, name?: string, folder?: string): Promise<HeldRule[]> {
  if (name !== undefined) return await heldBy(host, (await runNamed(host, name, folder)).id);
  const workspace = workspaceOf(folder);
  const [last] = await listRuns(host, { workspace, limit: 1 });
  const remembered = rememberedRules(host.stateFolder, workspace)
    .map((rule) => ({ process: null, ...rule, used: 0, revoked: false }));
  const held = last ? await heldBy(host, last.run) : [];
  const isOwn = ({ id, issuer }: HeldRule): boolean =>
    issuer !== REMEMBERED && (issuer !== "human" || !remembered.some((rule) => rule.id === id));
  return [...held.filter(isOwn), ...remembered];
}

async function heldBy(host: Host, run: string): Promise<HeldRule[]> {
  return (await listProcesses(host, run))
    .flatMap(({ id, capabilities }) => capabilities.map((rule) => ({ process: id, ...rule })));
}

/** Forgets a remembered rule, and takes it from the run that got it with the approval. */
export async function removeRemembered(
  host: Host,
  id: string,
  folder?: string,
): Promise<RememberedRule> {
  const rule = forget(host.stateFolder, workspaceOf(folder), id);
  const held = await host.store.getRun(rule.run) ? await heldBy(host, rule.run) : [];
  if (held.some((one) => one.id === rule.id && one.issuer === "human" && !one.revoked)) {
    await tell(host, rule.run, { type: "revoke", capability: rule.id });
  }
  return rule;
}

/** Adds rules, labels or budgets to a run, or gives it a new policy. */
export async function addGrants(host: Host, run: RunRow, given: GrantOptions): Promise<Told> {
  const grant = await readGrant(given, run.workspace, host.env);
  return await tell(host, run.id, { type: "grant", grant });
}
