/** The least policy under which a run's work would pass again. It never grants more than the run had. */
import { resolve } from "node:path";
import type { Capability, Rule } from "../runtime/authority/capability.ts";
import type { Manifest } from "../runtime/authority/manifest.ts";
import {
  patternProblem,
  type Policy,
  type PolicyRule,
  type PolicyRules,
} from "../runtime/authority/policy.ts";
import { isFileKind, RULE_KINDS } from "../runtime/authority/resource.ts";
import { explainRecords, readRecords } from "../runtime/ledger/explain.ts";
import type { LedgerRecord } from "../runtime/ledger/record.ts";
import { LIMITS } from "../runtime/limits.ts";
import { HOST, ROOT } from "../runtime/state/process.ts";
import { decodeText, peekTable } from "../runtime/state/run-state.ts";
import type { Store } from "../runtime/store/port.ts";
import { narrowRules } from "./narrow.ts";

export interface Suggestion {
  readonly policy: Policy;
  /** Where a rerun will differ. */
  readonly caveats: readonly string[];
}

export async function suggestPolicy(store: Store, run: string): Promise<Suggestion> {
  const { manifest } = Object.fromEntries(await peekTable<Manifest>(store, run, "run"));
  const granted = new Map(await peekTable<Capability[]>(store, run, "grant")).get(ROOT) ?? [];
  const revoked = new Set((await peekTable(store, run, "revoked")).map(([id]) => id));
  const records: LedgerRecord[] = [];
  for await (const page of readRecords(store, run)) records.push(...page);
  const { workspace, labels, receive, effects, expires } = manifest;
  const { rules, caveats } = narrowRules({
    workspace,
    held: [...manifest.capabilities, ...granted],
    revoked,
    hasDefaults: manifest.otherwise === "default",
    hasLabels: labels.length > 0,
    operations: explainRecords(records).filter(({ process }) => process !== HOST),
    isFolder: (path) => isFolder(resolve(workspace, path)),
  });
  const ends = [expires, ...rules.map((rule) => rule.expires)].filter((end) => end !== undefined);
  if (ends.length > 0) {
    const first = dateOf(Math.min(...ends));
    caveats.push(
      `rights expire when the run's did, the first at ${first}; edit "expires" to renew`,
    );
  }
  const writable = rules.filter(({ kind, pattern }) => {
    const problem = patternProblem(kind, pattern);
    if (problem) caveats.push(`no rule can name ${pattern}: ${problem}`);
    return !problem;
  });
  const parts: Policy = {
    ask: listed(writable, "ask"),
    deny: listed(writable, "deny"),
    labels: labels.map((label) => ({ ...label, path: spelled(label.path) })),
    budget: await budgetOf(store, run, manifest, records),
  };
  const ceilings = {
    receive,
    effects,
    expires: expires === undefined ? undefined : dateOf(expires),
  };
  const policy = Object.fromEntries([
    ...Object.entries(parts).filter(([, part]) => Object.keys(part).length > 0),
    ...Object.entries(ceilings).filter(([, ceiling]) => ceiling !== undefined),
  ]);
  return { policy: { version: 1, allow: listed(writable, "allow"), ...policy }, caveats };
}

/** The run's budgets, less those that every run has. */
async function budgetOf(
  store: Store,
  run: string,
  { budget, deadline }: Manifest,
  records: readonly LedgerRecord[],
): Promise<NonNullable<Policy["budget"]>> {
  const usual: Record<string, number> = {
    llmCalls: LIMITS.defaultLlmCalls,
    processes: LIMITS.defaultProcesses,
  };
  const own = Object.fromEntries(
    Object.entries(budget).filter(([dimension, amount]) => amount !== usual[dimension]),
  );
  if (deadline === undefined) return own;
  // A manifest has only the deadline. The time was given when that first appeared.
  const versions = records.filter((record) => record.type === "manifest");
  let given = versions.at(-1)!.at;
  for (const { payload, at } of versions.toReversed()) {
    const [row] = await store.readPayloads(run, [payload]);
    if (row?.form !== "full" || JSON.parse(decodeText(row.body)).deadline !== deadline) break;
    given = at;
  }
  // The record is made a moment after the deadline is set.
  const seconds = Math.floor((Math.max(0, deadline - given) + 250) / 1000);
  const time = seconds > 0 && seconds % 60 === 0 ? `${seconds / 60}m` : `${seconds}s`;
  return { ...own, time };
}

function listed(rules: readonly Rule[], effect: Rule["effect"]): PolicyRules {
  const lists = RULE_KINDS.map((kind) => {
    const own = rules.filter((rule) => rule.effect === effect && rule.kind === kind)
      .sort((a, b) => a.pattern < b.pattern ? -1 : 1).map(written);
    return [kind, [...new Map(own.map((rule) => [JSON.stringify(rule), rule])).values()]] as const;
  });
  return Object.fromEntries(lists.filter(([, list]) => list.length > 0));
}

function written(
  { kind, pattern, literal, uses, expires, minIntegrity, sandbox }: Rule,
): PolicyRule {
  const match = isFileKind(kind) ? spelled(pattern) : pattern;
  const terms = Object.entries({
    literal: literal || undefined,
    uses,
    expires: expires === undefined ? undefined : dateOf(expires),
    minIntegrity,
    ...sandbox,
  }).filter(([, value]) => value !== undefined);
  return terms.length > 0 ? { match, ...Object.fromEntries(terms) } : match;
}

/** A folder called `~` in the workspace must not come back as the home folder. */
function spelled(path: string): string {
  return path.replace(/^~(?=\/|$)/, "./~");
}

function dateOf(moment: number): string {
  return new Date(moment).toISOString();
}

function isFolder(path: string): boolean {
  try {
    return Deno.statSync(path).isDirectory;
  } catch {
    return false;
  }
}
