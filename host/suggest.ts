/** The least policy under which a run's allowed and approved work would pass. It grants nothing. */
import { type Capability, matching, type Rule } from "../runtime/authority/capability.ts";
import type { Manifest } from "../runtime/authority/manifest.ts";
import { compilePattern, covers, segmentsOf } from "../runtime/authority/pattern.ts";
import type { Policy, PolicyRule } from "../runtime/authority/policy.ts";
import {
  isFileKind,
  kindOf,
  nameOf,
  type Need,
  needOf,
  RULE_KINDS,
  type RuleKind,
} from "../runtime/authority/resource.ts";
import { type Explained, explainRun } from "../runtime/ledger/explain.ts";
import { HOST } from "../runtime/state/process.ts";
import { peekTable } from "../runtime/state/run-state.ts";
import type { Store } from "../runtime/store/port.ts";

export interface Suggestion {
  readonly policy: Policy;
  /** What no rule can allow, so that a rerun will differ there. */
  readonly caveats: readonly string[];
}

export async function suggestPolicy(store: Store, run: string): Promise<Suggestion> {
  const { manifest } = Object.fromEntries(await peekTable<Manifest>(store, run, "run"));
  const granted = new Map(await peekTable<Capability[]>(store, run, "grant")).get("p1") ?? [];
  const held = [...manifest.capabilities, ...granted];
  const operations = (await explainRun(store, run)).filter(({ process }) => process !== HOST);
  const rules = new Map<string, Rule>();
  const caveats = new Set<string>();
  const add = (rule: Rule): void => {
    const key = `${rule.kind} ${rule.pattern}`;
    rules.set(key, { ...rule, sandbox: rule.sandbox ?? rules.get(key)?.sandbox });
  };
  for (const operation of operations.filter(({ decision }) => decision === "allowed")) {
    if (operation.requests.some(({ kind }) => kind === "release")) {
      caveats.add(`${operation.tool} needed a release, which only a person gives`);
    }
    // What a provider reached under the rules without naming it as a need: a sandbox's view, a child's rights.
    const reached = operation.notes.filter(({ topic }) => topic === "reached").flatMap((
      { detail },
    ) => detail as Rule[]);
    reached.forEach(add);
    for (const need of (operation.needs ?? []).map(needOf)) {
      if (need.mode === "opaque") {
        caveats.add(`only a person can approve: ${nameOf(need.resource)}`);
      }
      if (need.mode === undefined && kindOf(need)) add(ruleFor(need));
    }
  }
  const allow = [...rules.values()].filter((rule, _, all) =>
    !isFileKind(rule.kind) ||
    !all.some((other) =>
      other !== rule && other.kind === rule.kind && covers(other, rule, manifest.workspace)
    )
  );
  const deny = [
    ...held.filter((rule) =>
      rule.effect === "deny" && allow.some((wide) => overlaps(wide, rule, manifest.workspace))
    ),
    ...refusedUnder(allow, operations, held, manifest.workspace),
  ];
  const { labels, receive } = manifest;
  return {
    policy: {
      version: 1,
      allow: listed(allow),
      ...deny.length > 0 && { deny: listed(deny) },
      ...labels.length > 0 && { labels },
      ...receive && { receive },
    },
    caveats: [...caveats],
  };
}

function ruleFor(need: Need): Rule {
  const pattern = nameOf(need.resource);
  const kind = kindOf(need)!;
  return {
    effect: "allow",
    kind,
    pattern,
    literal: (kind === "run" ? / \*$/ : /[*?[{]/).test(pattern) || undefined,
  };
}

function overlaps(allow: Rule, deny: Rule, workspace: string): boolean {
  if (allow.kind !== deny.kind || !isFileKind(allow.kind)) return false;
  return covers(allow, deny, workspace) || covers(deny, allow, workspace) ||
    compilePattern(deny, workspace).wild;
}

/** A folder that had to be allowed must not bring back what a person refused inside it. */
function refusedUnder(
  allow: readonly Rule[],
  operations: readonly Explained[],
  held: readonly Capability[],
  workspace: string,
): Rule[] {
  const passed = new Set(
    operations.filter(({ decision }) => decision === "allowed").flatMap(({ needs = [] }) =>
      needs.map(String)
    ),
  );
  return operations.filter(({ decision, requests }) =>
    decision === "denied" && requests.some(({ verdict }) => verdict === "denied")
  )
    .flatMap(({ needs = [] }) => needs).filter((need) => !passed.has(String(need))).map(needOf)
    .filter(({ resource }) => resource.startsWith("file:")).map(ruleFor)
    .filter(({ kind, pattern }) =>
      matching(held, kind, pattern, workspace).some(({ effect }) => effect === "ask") &&
      allow.some((rule) =>
        rule.kind === kind &&
        compilePattern(rule, workspace).test(segmentsOf(kind, pattern, workspace))
      )
    );
}

function listed(rules: readonly Rule[]): { [K in RuleKind]?: PolicyRule[] } {
  const written = ({ pattern, literal, sandbox }: Rule): PolicyRule =>
    literal || sandbox ? { match: pattern, ...literal && { literal }, ...sandbox } : pattern;
  return Object.fromEntries(RULE_KINDS.flatMap((kind) => {
    const own = [
      ...new Map(rules.filter((rule) => rule.kind === kind).map((rule) => [rule.pattern, rule]))
        .values(),
    ];
    return own.length
      ? [[kind, own.sort((a, b) => a.pattern < b.pattern ? -1 : 1).map(written)]]
      : [];
  }));
}
