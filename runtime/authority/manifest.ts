import { digestOf } from "../digest.ts";
import type { Domain } from "../flow/label.ts";
import { LIMITS } from "../limits.ts";
import type { Amounts } from "./budget.ts";
import type { Capability, Effect, Rule } from "./capability.ts";
import {
  type LabelRule,
  parseDuration,
  parseMoment,
  type Policy,
  type PolicyRule,
  type PolicyRules,
} from "./policy.ts";
import { isFileKind, RULE_KINDS, type RuleKind, workspacePath } from "./resource.ts";

/**
 * What happens where no rule matches. `default` is the way of a run without a policy: reading the
 * workspace and evolving are allowed, and the rest asks. `inherit` leaves it to the other holders.
 */
export type Fallback = "default" | "ask" | "deny" | "inherit";

/** The Task Authority Manifest: all that the Host granted a run, in canonical form. */
export interface Manifest {
  readonly version: number;
  /** Covers every field but the version. Approvals and releases are bound to it. */
  readonly hash: string;
  readonly workspace: string;
  readonly capabilities: readonly Capability[];
  readonly otherwise: Fallback;
  readonly labels: readonly LabelRule[];
  readonly budget: Amounts;
  readonly deadline?: number;
  readonly receive?: Domain;
  readonly effects?: readonly string[];
  readonly expires?: number;
}

/** The Host's word on a run's authority. */
export interface Grant {
  /** With a policy, what no rule matches is denied unless it says `otherwise: ask`. */
  readonly policy?: Policy;
  /** Rules, labels and budgets that add to the policy, or to the defaults when there is none. */
  readonly rules?: Pick<Policy, "allow" | "ask" | "deny" | "labels" | "budget">;
}

/**
 * Makes a manifest, or the next version of one. A new policy replaces every earlier allow, and keeps
 * the asks, denials and labels that flags added. Returns `previous` itself when nothing changes.
 */
export function compileManifest(
  { policy, rules }: Grant,
  workspace: string,
  now: number,
  previous?: Manifest,
): Manifest {
  const kept = (previous?.capabilities ?? []).filter((capability) =>
    !policy || (capability.issuer !== "policy" && capability.effect !== "allow")
  );
  const labels = [...policy?.labels ?? [], ...rules?.labels ?? []]
    .map((label) => ({ ...label, path: tidyPath(workspace, label.path) }));
  const { time, ...amounts } = { ...policy?.budget, ...rules?.budget };
  const ceilings = policy
    ? {
      otherwise: policy.otherwise ?? "deny" as const,
      receive: policy.receive,
      effects: policy.effects ?? undefined,
      expires: policy.expires === undefined ? undefined : parseMoment(policy.expires, now),
    }
    : previous;
  const content = {
    workspace,
    capabilities: uniqueBy((capability) => capability.id, [
      ...kept,
      ...issuePolicy(policy, "policy", workspace, now),
      ...issuePolicy(rules, "flag", workspace, now),
    ]),
    otherwise: ceilings?.otherwise ?? "default" as const,
    labels: uniqueBy(digestOf, [...previous?.labels ?? [], ...labels]),
    budget: {
      llmCalls: LIMITS.defaultLlmCalls,
      processes: LIMITS.defaultProcesses,
      ...previous?.budget,
      ...amounts,
    },
    deadline: time === undefined ? previous?.deadline : now + parseDuration(time)!,
    receive: ceilings?.receive,
    effects: ceilings?.effects,
    expires: ceilings?.expires,
  };
  const hash = digestOf({ ...content, capabilities: content.capabilities.toSorted(byId) });
  if (hash === previous?.hash) return previous;
  return { version: (previous?.version ?? 0) + 1, hash, ...content };
}

/** The Capabilities of a policy's three lists. */
export function issuePolicy(
  policy: Pick<Policy, Effect> | undefined,
  issuer: string,
  workspace: string,
  now: number,
): Capability[] {
  return (["deny", "ask", "allow"] as const).flatMap((effect) =>
    readRules(policy?.[effect] ?? {}, effect, workspace, now).map((rule) => issue(rule, issuer))
  );
}

/** Gives a rule its identity. `holder` is empty for the root process. */
export function issue(rule: Rule, issuer: string, holder = ""): Capability {
  const { effect, kind, pattern, literal, uses, minIntegrity, sandbox } = rule;
  const terms = [effect, kind, pattern, literal, uses, minIntegrity, sandbox, "expires" in rule];
  return { ...rule, id: `cap_${digestOf([holder, terms]).slice(0, 12)}`, issuer };
}

export function readRules(
  rules: PolicyRules,
  effect: Effect,
  workspace: string,
  now: number,
): Rule[] {
  const read = (kind: RuleKind, written: PolicyRule): Rule => {
    const { match, literal, uses, expires, minIntegrity, ...sandbox }: Exclude<PolicyRule, string> =
      typeof written === "string" ? { match: written } : written;
    const tidy = literal ? workspacePath : tidyPath;
    return {
      effect,
      kind,
      pattern: isFileKind(kind) ? tidy(workspace, match) : match.trim(),
      ...literal && { literal },
      ...uses !== undefined && { uses },
      ...expires !== undefined && { expires: parseMoment(expires, now) },
      ...minIntegrity && { minIntegrity },
      ...Object.keys(sandbox).length > 0 && { sandbox },
    };
  };
  return RULE_KINDS.flatMap((kind) => (rules[kind] ?? []).map((written) => read(kind, written)));
}

/** One spelling for a folder, however its end was written: with a slash, or with stars. */
function tidyPath(workspace: string, pattern: string): string {
  return workspacePath(workspace, pattern.replace(/(^|\/)\*\*(\/\*)?\/?$/, "$1") || ".");
}

function byId(a: Capability, b: Capability): number {
  return a.id < b.id ? -1 : 1;
}

function uniqueBy<T>(key: (item: T) => string, items: readonly T[]): T[] {
  return [...new Map(items.map((item) => [key(item), item])).values()];
}
