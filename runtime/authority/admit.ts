import type { ErrorCode } from "../errors.ts";
import { type Integrity, type Label, meets } from "../flow/label.ts";
import { clearance, type Sink, type SinkRegistry } from "../flow/sink.ts";
import { LIMITS } from "../limits.ts";
import { type Account, type Amounts, overdrawn, remaining } from "./budget.ts";
import { describeRule } from "./capability.ts";
import { allowing, type Authority, type Finding, judge } from "./check.ts";
import type { Manifest } from "./manifest.ts";
import { matchesWildcard } from "./pattern.ts";
import { isOpenKind, joinWords, kindOf, nameOf, type Need } from "./resource.ts";

/** Everything about a process and its Host that a decision may read. Evidence is not among it. */
export interface Subject extends Authority {
  readonly live: boolean;
  readonly deadline?: number;
  /** The run's manifest, and the ceiling of the worker that hosts it. */
  readonly manifests: readonly Manifest[];
  /** Its own account and its ancestors'. */
  readonly accounts: readonly Account[];
  readonly sinks: SinkRegistry;
}

/** One operation, as admission sees it. */
export interface Request {
  readonly tool: string;
  /** Whether it is part of a call that the effect ceiling has judged already. */
  readonly step?: boolean;
  readonly needs: readonly Need[];
  readonly sinks: readonly Sink[];
  /** The label of all that the operation could send. */
  readonly label: Label;
  readonly envelope: Amounts;
  readonly minIntegrity?: Integrity;
  /** Why a person must approve, whatever the rules allow. */
  readonly confirm?: string;
}

export interface Denial {
  readonly verdict: "deny";
  readonly code: ErrorCode;
  readonly reason: string;
  readonly rules: readonly string[];
  /** The resources that rules, or the lack of them, stopped it at. */
  readonly resources?: readonly string[];
  /** What the Host could do about it. */
  readonly fix?: string;
}

/** Something that a person must grant first. */
export interface Ask {
  readonly kind: "approval" | "release";
  readonly reason: string;
  readonly resource: string;
  readonly fix?: string;
  /** The needs that ask, and whether they do so only for want of a rule. */
  readonly needs: readonly Need[];
  readonly unmatched: boolean;
}

/** A request that may go ahead: at once, or when every ask is granted. */
export interface Admission {
  readonly verdict: "allow" | "ask";
  readonly asks: readonly Ask[];
  readonly reason: string;
  /** The ids of the Capabilities that decided. */
  readonly rules: readonly string[];
  /** The finite uses to reserve with the intent. */
  readonly uses: Readonly<Record<string, number>>;
}

export type Decision = Denial | Admission;

const PASS: Admission = { verdict: "allow", asks: [], reason: "", rules: [], uses: {} };

/** Every check must pass, and none can supply what another lacks. */
export function admit(subject: Subject, request: Request): Decision {
  return strictest([
    checkLive(subject),
    checkCeiling(subject, request),
    checkCapabilities(subject, request),
    checkIntegrity(subject, request),
    checkFlow(subject, request),
    checkBudget(subject, request),
  ]);
}

function strictest(decisions: readonly Decision[]): Decision {
  let sum = PASS;
  for (const decision of decisions) {
    if (decision.verdict === "deny") return decision;
    if (decision === PASS) continue;
    const asks = [...sum.asks, ...decision.asks];
    sum = {
      verdict: asks.length ? "ask" : "allow",
      asks,
      reason: asks.length ? reasons(asks) : reasons([sum, decision]),
      rules: [...sum.rules, ...decision.rules],
      uses: { ...sum.uses, ...decision.uses },
    };
  }
  return sum.reason ? sum : { ...sum, reason: "a process may always do this" };
}

function checkLive({ live, deadline, now }: Subject): Decision {
  if (!live) return deny("denied", "the process has ended");
  if (deadline === undefined || now < deadline) return PASS;
  return deny("budget_exhausted", "the time budget is spent", "a larger --timeout");
}

function checkCeiling({ manifests, now }: Subject, { tool, needs, step }: Request): Decision {
  if (needs.length === 0) return PASS;
  for (const { expires, effects } of manifests) {
    if (expires !== undefined && now >= expires) {
      return deny("denied", `the policy expired at ${new Date(expires).toISOString()}`);
    }
    if (step || effects === undefined || effects.some((name) => matchesWildcard(name, tool))) {
      continue;
    }
    const beyond = needs.map(kindOf).find((kind) =>
      !effects.includes(kind ?? "") && !isOpenKind(kind)
    );
    if (beyond) return deny("denied", `the policy's effects list neither ${beyond} nor ${tool}`);
  }
  return PASS;
}

function checkCapabilities(subject: Subject, { tool, needs, confirm }: Request): Decision {
  if (needs.length === 0 && confirm === undefined) return PASS;
  const taken = new Map<string, number>();
  const findings = needs.flatMap((need) => judge(subject, need, taken));
  const denials = findings.filter((finding) => finding.effect === "deny");
  // A rule that forbids says more than a rule that is missing.
  const forbidding = denials.filter((finding) => !finding.unmatched);
  if (denials.length) {
    const deciding = forbidding.length ? forbidding : denials;
    return {
      ...deny("denied", reasons(deciding), flagsFor(deciding)),
      rules: idsOf(deciding),
      resources: deciding.map(({ need }) => need.resource),
    };
  }
  const asking = findings.filter((finding) => finding.effect === "ask");
  const admitted = { ...PASS, rules: idsOf(findings), uses: Object.fromEntries(taken) };
  if (asking.length === 0 && confirm === undefined) {
    return { ...admitted, reason: reasons(findings) };
  }
  const unmatched = confirm === undefined && asking.every((finding) => finding.unmatched);
  const ask: Ask = {
    kind: "approval",
    reason: reasons([...asking, { reason: confirm ?? "" }]),
    resource: (asking[0]?.need ?? needs[0])?.resource ?? `tool:${tool}`,
    fix: unmatched ? flagsFor(asking) : undefined,
    needs: asking.map((finding) => finding.need),
    unmatched,
  };
  return { ...admitted, verdict: "ask", asks: [ask] };
}

/** A floor holds against trusted Sinks, releases, approvals and wider rules alike. */
function checkIntegrity(subject: Subject, { tool, needs, label, minIntegrity }: Request): Decision {
  const seen = `but it has seen data of ${label.integrity} integrity`;
  if (minIntegrity && !meets(label.integrity, minIntegrity)) {
    return deny("flow_denied", `${tool} needs a caller of ${minIntegrity} integrity, ${seen}`);
  }
  const rule = needs.flatMap((need) => allowing(subject, need))
    .find((rule) => rule.minIntegrity && !meets(label.integrity, rule.minIntegrity));
  if (!rule) return PASS;
  const wants = `the rule "${describeRule(rule)}" needs a caller of ${rule.minIntegrity} integrity`;
  return { ...deny("flow_denied", `${wants}, ${seen}`), rules: [rule.id] };
}

function checkFlow(subject: Subject, { sinks, label }: Request): Decision {
  const held: (Ask & { fix: string })[] = [];
  for (const sink of sinks) {
    const found = clearance(subject.sinks, sink, label, subject.workspace);
    if (found.verdict === "clear") continue;
    if (found.verdict === "refuse") return deny("flow_denied", found.reason, found.fix);
    const { reason, fix } = found;
    held.push({ kind: "release", reason, fix, resource: sink.name, needs: [], unmatched: false });
  }
  if (held.length === 0) return PASS;
  return { ...PASS, verdict: "ask", asks: [{ ...held[0], reason: reasons(held) }] };
}

const BUDGET_FLAGS: Record<string, string> = {
  llmCalls: "--max-steps",
  tokens: "--max-tokens",
  cost: "--max-cost",
};

function checkBudget({ accounts }: Subject, { envelope }: Request): Decision {
  const dimension = overdrawn(accounts, envelope);
  if (!dimension) return PASS;
  const left = Math.max(0, remaining(accounts, dimension));
  const shown = (amount: number): string =>
    dimension === "cost" ? `$${amount.toFixed(4)}` : `${amount}`;
  // The last account is the run's own, and the others are what a parent gave a child.
  const source = overdrawn(accounts.slice(-1), { [dimension]: envelope[dimension] })
    ? BUDGET_FLAGS[dimension] ?? `budget.${dimension} in the policy`
    : `budget.${dimension} when it is started`;
  return deny(
    "budget_exhausted",
    `the ${dimension} budget has ${shown(left)} left, and this needs ${
      shown(envelope[dimension]!)
    }`,
    `a larger ${source}`,
  );
}

export function deny(code: ErrorCode, reason: string, fix?: string): Denial {
  return { verdict: "deny", code, reason, rules: [], fix };
}

function reasons(parts: readonly { reason: string }[]): string {
  const all = [...new Set(parts.map((part) => part.reason).filter(Boolean))];
  const more = all.length - LIMITS.reasons;
  return all.slice(0, LIMITS.reasons).join("; ") + (more > 0 ? `; and ${more} more` : "");
}

function idsOf(findings: readonly Finding[]): string[] {
  return [...new Set(findings.flatMap((finding) => finding.rule?.id ?? []))];
}

function flagsFor(findings: readonly Finding[]): string | undefined {
  if (!findings.every((finding) => finding.unmatched)) return undefined;
  const flags = findings.map(({ need }) =>
    joinWords([`--allow-${kindOf(need)}`, need.mode === "wildcard" ? "*" : nameOf(need.resource)])
  );
  return [...new Set(flags)].slice(0, LIMITS.reasons).join(" ");
}
