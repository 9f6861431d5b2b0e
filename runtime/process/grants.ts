import { type Capability, describeRule, type Rule } from "../authority/capability.ts";
import { issue } from "../authority/manifest.ts";
import type { Run } from "../run/run.ts";
import { ROOT } from "../state/process.ts";

/** Adds Capabilities to a process. Whether they may be given is for the caller to have checked. */
export function grant(
  run: Run,
  process: string,
  rules: readonly (Rule & { parent?: string })[],
  issuer: string,
): Capability[] {
  const issued = rules.map((rule) => issue(rule, issuer, process === ROOT ? "" : process));
  const ids = new Set(issued.map(({ id }) => id));
  const others = (run.grants.get(process) ?? []).filter(({ id }) => !ids.has(id));
  run.grants.set(process, [...others, ...issued]);
  const detail = issued.map((rule) => ({ id: rule.id, rule: describeRule(rule), issuer }));
  if (issued.length > 0) run.state.record({ type: "note", topic: "grant", process, detail });
  return issued;
}

/** Ends a Capability for its holder and all descendants. No restore, fork or exec brings it back. */
export function revoke(run: Run, capability: Capability, by: string): void {
  run.revoked.set(capability.id, by);
  const detail = { id: capability.id, rule: describeRule(capability), by };
  run.state.record({ type: "note", topic: "revocation", detail });
  run.wakeAll();
}
