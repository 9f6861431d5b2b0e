import { isAbsolute } from "node:path";
import { type Capability, describeRule, type Effect, matching } from "./capability.ts";
import type { Fallback } from "./manifest.ts";
import { isFileKind, isOpenKind, kindOf, nameOf, type Need, type RuleKind } from "./resource.ts";

/** One holder of Capabilities: a process, one of its ancestors, or a worker's ceiling. */
export interface Holder {
  readonly role: "root" | "child" | "ceiling";
  readonly capabilities: readonly Capability[];
  readonly otherwise: Fallback;
}

/** What a process holds now. Every holder must agree, so no child can outgrow its parent. */
export interface Authority {
  readonly workspace: string;
  readonly now: number;
  readonly holders: readonly Holder[];
  usesOf(capability: string): number;
  isRevoked(capability: string): boolean;
}

/** One holder's answer about one need. */
export interface Finding {
  readonly effect: Effect;
  readonly need: Need;
  readonly reason: string;
  /** The Capability that decided. Absent where the fallback did. */
  readonly rule?: Capability;
  /** Whether the Host could change the answer by adding an allow rule. */
  readonly unmatched?: boolean;
}

const VERBS: Record<RuleKind, string> = {
  read: "reading",
  write: "writing",
  delete: "deleting",
  run: "running",
  net: "connecting to",
  git: "git",
  mcp: "calling",
  rpc: "calling",
  memory: "using the namespace",
  evolve: "evolving",
  tool: "calling",
  model: "using the model profile",
  skill: "loading the Skill",
};

function describeNeed(need: Need): string {
  const kind = kindOf(need);
  return kind ? `${VERBS[kind]} ${nameOf(need.resource)}` : `${need.right} on ${need.resource}`;
}

/** Why a Capability no longer counts, or nothing while it does. */
export function lapse(authority: Authority, capability: Capability, taken = 0): string | undefined {
  if (authority.isRevoked(capability.id)) return "was revoked";
  if (capability.expires !== undefined && authority.now >= capability.expires) return "has expired";
  if (capability.uses !== undefined && authority.usesOf(capability.id) + taken >= capability.uses) {
    return "is used up";
  }
  return undefined;
}

/**
 * Asks every holder about a need. `taken` counts the uses that the same request has claimed
 * already, and grows with those that this need claims.
 */
export function judge(authority: Authority, need: Need, taken: Map<string, number>): Finding[] {
  const kind = kindOf(need);
  if (!kind) return [{ effect: "deny", need, reason: `no rule can allow ${describeNeed(need)}` }];
  return authority.holders.map((holder) => judgeHolder(authority, holder, need, kind, taken));
}

function judgeHolder(
  authority: Authority,
  holder: Holder,
  need: Need,
  kind: RuleKind,
  taken: Map<string, number>,
): Finding {
  const found = matching(holder.capabilities, kind, nameOf(need.resource), authority.workspace);
  // Each command of a line is a use. A path is one, however many names it has.
  const claimed = (rule: Capability): number =>
    kind === "run" || need.mode === "counted" ? taken.get(rule.id) ?? 0 : 0;
  const live = found.filter((rule) => !lapse(authority, rule, claimed(rule)));
  const where = holder.role === "ceiling" ? " of the worker's ceiling" : "";
  for (const [effect, verb] of [["deny", "forbids"], ["ask", "asks before"]] as const) {
    const rule = live.find((candidate) => candidate.effect === effect);
    if (!rule) continue;
    const reason = `the rule "${describeRule(rule)}"${where} ${verb} ${describeNeed(need)}`;
    return { effect, need, rule, reason };
  }
  if (need.mode === "screened" || isOpenTo(holder, kind)) {
    return { effect: "allow", need, reason: "" };
  }
  if (need.mode === "opaque") {
    return fallBack(holder, need, kind, ", which only a person can judge");
  }
  const fits = (rule: Capability): boolean => need.mode !== "wildcard" || isWildcard(rule);
  const usable = live.filter(fits);
  const rule = usable.find((candidate) => candidate.uses === undefined) ?? usable[0];
  if (rule) {
    if (rule.uses !== undefined) taken.set(rule.id, claimed(rule) + 1);
    return { effect: "allow", need, rule, reason: `the rule "${describeRule(rule)}"${where}` };
  }
  const lapsed = found.find((candidate) => candidate.effect === "allow" && fits(candidate));
  if (!lapsed) return fallBack(holder, need, kind, "");
  const why = ` ("${describeRule(lapsed)}" ${lapse(authority, lapsed, claimed(lapsed))})`;
  // A limit that the Host wrote must not fall through to a default that allows.
  return fallBack(holder, need, kind, why, false);
}

function isWildcard({ pattern, literal }: Capability): boolean {
  return pattern === "*" && !literal;
}

/** Whether a holder may use all of a kind that no ask or deny rule matches. */
export function isOpenTo({ capabilities }: Holder, kind: RuleKind): boolean {
  return isOpenKind(kind) &&
    !capabilities.some((rule) => rule.kind === kind && rule.effect === "allow");
}

/** Whether a run without a policy may do this unasked. */
export function isAllowedByDefault(kind: RuleKind, name: string): boolean {
  return (kind === "read" && !isAbsolute(name)) || kind === "evolve" ||
    (kind === "git" && name === "read");
}

function fallBack(
  { role, otherwise }: Holder,
  need: Need,
  kind: RuleKind,
  why: string,
  defaults = true,
): Finding {
  const name = nameOf(need.resource);
  if (otherwise === "inherit" && defaults) return { effect: "allow", need, reason: "" };
  if (otherwise === "default" && defaults && isAllowedByDefault(kind, name)) {
    return { effect: "allow", need, reason: `${describeNeed(need)} is allowed by default` };
  }
  if (role !== "root") {
    const whose = role === "child" ? "this process was not given" : "the worker's ceiling omits";
    return { effect: "deny", need, reason: `${whose} ${describeNeed(need)}${why}` };
  }
  const outside = isFileKind(kind) && isAbsolute(name);
  const place = outside ? ", outside the workspace" : "";
  return {
    effect: outside || otherwise === "deny" ? "deny" : "ask",
    need,
    reason: `no rule allows ${describeNeed(need)}${place}${why}`,
    unmatched: need.mode !== "opaque",
  };
}

/** The live allow rules of every holder that match a need, with their constraints. */
export function allowing(authority: Authority, need: Need): Capability[] {
  const kind = kindOf(need);
  if (!kind || need.mode === "opaque" || need.mode === "screened") return [];
  return authority.holders
    .flatMap((holder) =>
      matching(holder.capabilities, kind, nameOf(need.resource), authority.workspace)
    )
    .filter((rule) => rule.effect === "allow" && !lapse(authority, rule))
    .filter((rule) => need.mode !== "wildcard" || isWildcard(rule));
}
