import type { Integrity } from "../flow/label.ts";
import { compilePattern, type Matcher, type Pattern, segmentsOf } from "./pattern.ts";
import { kindOf, nameOf, type Need, type RuleKind, tupleOf } from "./resource.ts";

export type Effect = "allow" | "ask" | "deny";

/** What a `run` rule adds to the sandbox of its own command. */
export interface SandboxGrant {
  readonly read?: readonly string[];
  readonly write?: readonly string[];
  readonly env?: readonly string[];
  readonly secrets?: readonly string[];
}

/** A Capability before it is issued. */
export interface Rule extends Pattern {
  readonly effect: Effect;
  /** How many operations it admits, counted over its holder and all descendants. */
  readonly uses?: number;
  /** When it lapses, in milliseconds since the epoch. */
  readonly expires?: number;
  readonly minIntegrity?: Integrity;
  readonly sandbox?: SandboxGrant;
}

export interface Capability extends Rule {
  /** Derived from the rule and its holder, so writing a rule again does not refill its uses. */
  readonly id: string;
  /** `policy`, `flag`, `human`, `image`, or the id of the process that delegated it. */
  readonly issuer: string;
  /** The Capability that it was delegated from. */
  readonly parent?: string;
}

/** A rule as people read it: `allow write src`. */
export function describeRule(rule: Rule): string {
  return `${rule.effect} ${rule.kind} ${rule.pattern}`;
}

interface Node {
  readonly next: Map<string, Node>;
  readonly rules: { capability: Capability; matcher: Matcher }[];
}

// Lists of Capabilities are never changed in place, and belong to one workspace.
const indexes = new WeakMap<readonly Capability[], Node>();

/** The Capabilities that match a resource, live or not. The cost follows the name, not the list. */
export function matching(
  capabilities: readonly Capability[],
  kind: RuleKind,
  name: string,
  workspace: string,
): Capability[] {
  let node = indexes.get(capabilities);
  if (!node) indexes.set(capabilities, node = buildIndex(capabilities, workspace));
  if (!node.next.has(kind)) return [];
  const segments = segmentsOf(kind, name, workspace);
  const found: Capability[] = [];
  for (const step of [kind, ...segments]) {
    node = node.next.get(step);
    if (!node) break;
    for (const rule of node.rules) if (rule.matcher.test(segments)) found.push(rule.capability);
  }
  return found;
}

function buildIndex(capabilities: readonly Capability[], workspace: string): Node {
  const root: Node = { next: new Map(), rules: [] };
  for (const capability of capabilities) {
    const matcher = compilePattern(capability, workspace);
    let node = root;
    for (const step of [capability.kind, ...matcher.prefix]) {
      if (!node.next.has(step)) node.next.set(step, { next: new Map(), rules: [] });
      node = node.next.get(step)!;
    }
    node.rules.push({ capability, matcher });
  }
  return root;
}

/** Rules that match these needs and nothing wider. */
export function exactRules(needs: readonly Need[], effect: Rule["effect"]): Rule[] {
  const rules = needs.map((need): [string, Rule] => {
    const rule = { effect, kind: kindOf(need)!, pattern: nameOf(need.resource) };
    return [tupleOf(need).join(), /[*?[{]/.test(rule.pattern) ? { ...rule, literal: true } : rule];
  });
  return [...new Map(rules).values()];
}
