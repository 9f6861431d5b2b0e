/**
 * Cuts a run's rules down to what its operations used. Every allow that comes out is one of three
 * things: a rule that the run held, with its terms and perhaps a narrower pattern; a part of what a
 * run may do by default; or exactly what a person approved. Every restriction stays.
 */
import { isAbsolute } from "node:path";
import {
  type Capability,
  describeRule,
  matching,
  type Rule,
} from "../runtime/authority/capability.ts";
import { isAllowedByDefault } from "../runtime/authority/check.ts";
import {
  compilePattern,
  covers,
  matchesWildcard,
  startsWith,
} from "../runtime/authority/pattern.ts";
import {
  isFileKind,
  isOpenKind,
  kindOf,
  nameOf,
  type Need,
  needOf,
} from "../runtime/authority/resource.ts";
import type { Explained } from "../runtime/ledger/explain.ts";

/** The operation that admits what a command changed. */
const LANDING = "land_changes";
/** Commands name their output anew each time, so a folder in which they changed more stands for it all. */
const CROWD = 20;
/** One who approved a refund did not approve every refund: these names say nothing of the arguments. */
const COUNTED = ["mcp", "rpc", "tool"];

export interface History {
  readonly workspace: string;
  /** The root's Capabilities, lapsed ones too. */
  readonly held: readonly Capability[];
  readonly revoked: ReadonlySet<string>;
  readonly hasDefaults: boolean;
  readonly hasLabels: boolean;
  readonly operations: readonly Explained[];
  isFolder(path: string): boolean;
}

/** The allows so far. */
interface Draft extends History {
  /** By the held rule that they come from: the narrower patterns, each with its count of calls. */
  readonly parts: Map<Capability, Map<string, Rule & { uses: number }>>;
  /** Held rules that cannot be cut up. */
  readonly whole: Set<Capability>;
  /** What the defaults allowed, or a person did. */
  readonly unruled: Map<string, Rule>;
  readonly caveats: Set<string>;
}

export function narrowRules(history: History): { rules: Rule[]; caveats: string[] } {
  const draft: Draft = {
    ...history,
    parts: new Map(),
    whole: new Set(),
    unruled: new Map(),
    caveats: new Set(),
  };
  const allowed = history.operations.filter(({ decision }) => decision === "allowed");
  const approved = new Set(allowed.filter(wasApproved).map(({ id }) => id));
  const crowded = crowdedFolders(allowed);
  const lendsWrites = history.held.some(({ sandbox }) => sandbox?.write?.length);
  const lent = new Set<string>();
  for (const operation of allowed) {
    if (operation.requests.some(({ kind }) => kind === "release")) {
      draft.caveats.add(`${operation.tool} needed a release, which only a person gives`);
    }
    for (const need of (operation.needs ?? []).map(needOf)) {
      if (operation.tool !== LANDING || need.right !== "write") {
        addNeed(draft, need, operation, approved.has(operation.id));
        continue;
      }
      const path = nameOf(need.resource);
      const wide = foldersOf(path).find((folder) => crowded.has(folder)) ?? path;
      const rule = exactRule({ resource: `file:${wide}`, right: "write" });
      // The command's own rule let it write there, or a person did when they approved the command.
      const isLent = need.mode === "screened";
      if (isLent) lent.add(wide);
      const isApproved = approved.has(isLent ? operation.parent! : operation.id);
      if (isLent && (!isApproved || lendsWrites)) continue;
      if (sourcesOf(draft, rule).some(isUnlimited)) addReached(draft, rule);
      else addNeed(draft, { resource: need.resource, right: "write" }, operation, isApproved);
    }
    // What a provider reached without naming it as a need: a sandbox's view, a child's rights.
    for (const { topic, detail } of operation.notes) {
      if (topic === "reached") { for (const rule of detail as Rule[]) addReached(draft, rule); }
    }
  }
  // With no allow rule of their kind left, all models and Skills would be open.
  for (const rule of history.held) {
    const isLast = isOpenKind(rule.kind) && rule.effect === "allow" &&
      !allowsOf(draft).some(({ kind }) => kind === rule.kind);
    if (!isLast) continue;
    if (history.revoked.has(rule.id)) addUnruled(draft, { ...rule, uses: 0 });
    else draft.whole.add(rule);
  }
  keepFloors(draft);
  const allows = pruned(allowsOf(draft), history.workspace).map((rule, _, all) => {
    const readsAll = all.some(({ kind, pattern }) => kind === "read" && pattern === ".");
    return readsAll && allowed.some(({ tool }) => tool === LANDING)
      ? lendingOnly(rule, lent)
      : rule;
  });
  return { rules: [...allows, ...restrictionsOf(draft, allows)], caveats: [...draft.caveats] };
}

/** A `run` rule that lets its command write the whole workspace, cut down to what was written. */
function lendingOnly(rule: Rule, written: ReadonlySet<string>): Rule {
  const paths = [...written].filter((path) => !isAbsolute(path)).sort();
  // These lists have no way to say that a name is no glob, and not in the home folder.
  if (!rule.sandbox?.write?.includes(".") || paths.some((path) => /^~|[*?[{]/.test(path))) {
    return rule;
  }
  const write = rule.sandbox.write.flatMap((path) => path === "." ? paths : path);
  return { ...rule, sandbox: { ...rule.sandbox, write } };
}

function addNeed(draft: Draft, need: Need, operation: Explained, isApproved: boolean): void {
  if (!kindOf(need) || need.mode === "screened") return;
  const exact = exactRule(need);
  const { kind, pattern } = exact;
  const found = matching(draft.held, kind, pattern, draft.workspace);
  const asking = found.find(({ effect, id }) => effect === "ask" && !draft.revoked.has(id));
  if (asking) draft.caveats.add(`the rule "${describeRule(asking)}" stays, and will ask again`);
  const isRuled = draft.held.some((held) => held.kind === kind && held.effect === "allow");
  if (isOpenKind(kind) && !isRuled) return;
  const everything: Rule = { effect: "allow", kind, pattern: "*" };
  const wanted = need.mode === "wildcard" ? everything : exact;
  const sources = need.mode === "opaque" ? [] : sourcesOf(draft, wanted, found);
  // A private workspace is made anew, with its rights, for each run.
  if (sources.some(({ issuer }) => issuer === "image")) return;
  const cited = sources.filter(({ id }) => operation.rules?.includes(id));
  const source = sources.find(isUnlimited) ??
    cited.find(({ uses }) => uses === undefined) ?? cited[0];
  if (source) {
    addPart(draft, source, wanted);
    for (const other of sources) {
      if (other.sandbox && other !== source) addPart(draft, other, wanted, 0);
    }
  } else if (need.mode) draft.caveats.add(`only a person can approve: ${pattern}`);
  else if (isByDefault(draft, exact, found)) addUnruled(draft, exact);
  else if (asking) return;
  else if (isApproved) addApproved(draft, exact, operation);
  else if (operation.tool !== LANDING) {
    draft.caveats.add(`"${describeRule(exact)}" is left out: the run held it no longer at its end`);
  }
}

function addApproved(draft: Draft, exact: Rule, { tool }: Explained): void {
  const isFolder = isFileKind(exact.kind) &&
    (tool === "list_directory" || draft.isFolder(exact.pattern));
  if (isFolder) {
    draft.caveats.add(
      `"${
        describeRule(exact)
      }" is left out: a person approved one call, and it covers all in there`,
    );
  } else if (COUNTED.includes(exact.kind)) {
    const uses = (draft.unruled.get(keyOf(exact))?.uses ?? 0) + 1;
    draft.unruled.set(keyOf(exact), { ...exact, uses });
  } else addUnruled(draft, exact);
}

function addReached(draft: Draft, { kind, pattern, literal }: Rule): void {
  const wanted: Rule = { effect: "allow", kind, pattern, literal };
  const sources = sourcesOf(draft, wanted);
  if (sources.some(({ issuer }) => issuer === "image")) return;
  const source = sources.find(isUnlimited) ?? sources[0];
  if (source) addPart(draft, source, wanted, 0);
  else if (isByDefault(draft, wanted, [])) addUnruled(draft, wanted);
}

/** The held allows that cover a rule. Of those that are known to match it, a glob may only seem not to. */
function sourcesOf(draft: Draft, rule: Rule, matches?: readonly Capability[]): Capability[] {
  const isExact = matches !== undefined && rule.pattern !== "*";
  return (matches ?? draft.held).filter((held) =>
    held.effect === "allow" && !draft.revoked.has(held.id) &&
    (isExact || covers(held, rule, draft.workspace))
  );
}

/** Notes that `source` admitted `calls` more calls of a narrower pattern. */
function addPart(draft: Draft, source: Capability, narrow: Rule, calls = 1): void {
  const isCounted = source.uses !== undefined;
  // A floor lapses with its rule's last use, which must come no sooner than it did.
  const needsWhole = !isInside(narrow, source, draft.workspace) ||
    opensHistory(draft, source, narrow) ||
    (isCounted && (calls === 0 || source.minIntegrity !== undefined));
  if (needsWhole) return void draft.whole.add(source);
  const parts = draft.parts.get(source) ?? new Map();
  const uses = (parts.get(keyOf(narrow))?.uses ?? 0) + calls;
  draft.parts.set(source, parts.set(keyOf(narrow), { ...narrow, uses }));
}

/** A rule that names `git` lets commands read hidden files in the history, which `*` does not. */
function opensHistory({ held, hasLabels }: Draft, source: Rule, narrow: Rule): boolean {
  return source.pattern === "*" && narrow.kind === "run" &&
    /^(\S*\/)?git( |$)/.test(narrow.pattern) &&
    (hasLabels || held.some(({ effect, kind }) => effect !== "allow" && kind === "read"));
}

function addUnruled(draft: Draft, rule: Rule): void {
  draft.unruled.set(keyOf(rule), rule);
}

function isByDefault(draft: Draft, rule: Rule, matches: readonly Capability[]): boolean {
  return draft.hasDefaults && isAllowedByDefault(rule.kind, rule.pattern) &&
    !matches.some(({ effect }) => effect === "allow");
}

function allowsOf({ parts, whole, unruled }: Draft): Rule[] {
  const cut = [...parts].filter(([source]) => !whole.has(source)).flatMap(([source, own]) => {
    const total = own.values().reduce((sum, { uses }) => sum + uses, 0);
    // One call may name a path twice, and one that never started gave its use back.
    if (total > (source.uses ?? Infinity)) return [source];
    return [...own.values()].map(({ pattern, literal, uses }): Rule => ({
      ...source,
      pattern,
      literal,
      uses: source.uses === undefined ? undefined : uses,
    }));
  });
  return [...whole, ...cut, ...unruled.values()];
}

/** A floor on integrity binds whatever its rule matches, whichever rule allows that. */
function keepFloors(draft: Draft): void {
  const floors = draft.held.filter(({ id, minIntegrity }) =>
    minIntegrity && !draft.revoked.has(id)
  );
  for (let before = -1; floors.length > 0 && before < draft.whole.size;) {
    before = draft.whole.size;
    for (const rule of allowsOf(draft)) {
      for (const floor of floors.filter((floor) => mayOverlap(floor, rule, draft.workspace))) {
        addPart(draft, floor, rule, 0);
      }
    }
  }
}

/** Leaves out the rules that add nothing to another. */
function pruned(rules: readonly Rule[], workspace: string): Rule[] {
  const plain = (rule: Rule): boolean => !rule.sandbox && !rule.minIntegrity;
  const wide = [
    ...new Map(rules.filter(isUnlimited).filter(plain).map((rule) => [keyOf(rule), rule])).values(),
  ]
    .map((rule, index) => ({ ...rule, id: String(index), issuer: "policy" }));
  return rules.filter((rule) =>
    !plain(rule) ||
    !matching(wide, rule.kind, rule.pattern, workspace).some((other) =>
      covers(other, rule, workspace) && !(isUnlimited(rule) && covers(rule, other, workspace))
    )
  );
}

function restrictionsOf(draft: Draft, allows: readonly Rule[]): Rule[] {
  const { held, revoked, workspace } = draft;
  const asRestriction = ({ kind, pattern, literal }: Rule, effect: Rule["effect"]): Rule => ({
    effect,
    kind,
    pattern,
    literal,
  });
  // They do not expire here: a date that has passed would lift them for the whole of a rerun.
  const kept = held.filter(({ effect, id }) => effect !== "allow" && !revoked.has(id))
    .map((rule) => asRestriction(rule, rule.effect));
  // Where a limit cut into the defaults, the run had to ask beyond it.
  const limits = held.filter((rule) =>
    rule.effect === "allow" && (!isUnlimited(rule) || revoked.has(rule.id)) &&
    !sourcesOf(draft, rule).some(isUnlimited) &&
    draft.unruled.values().some((wide) =>
      isByDefault(draft, wide, []) && compilePattern(wide, workspace).open &&
      mayOverlap(wide, rule, workspace)
    )
  ).map((rule) => asRestriction(rule, "ask"));
  const refused = refusedFiles(draft.operations)
    .filter((rule) => allows.some((wide) => covers(wide, rule, workspace)))
    .map((rule) => asRestriction(rule, "deny"));
  return [...kept, ...limits, ...refused];
}

/** What a person refused, and never let through. */
function refusedFiles(operations: readonly Explained[]): Rule[] {
  const passed = new Set(
    operations.filter(({ decision }) => decision === "allowed")
      .flatMap(({ needs = [] }) => needs.map(String)),
  );
  return operations
    .filter(({ requests }) =>
      requests.some(({ kind, verdict }) => kind === "approval" && verdict === "denied")
    )
    .filter(({ needs }) => needs?.length === 1)
    .flatMap(({ needs = [] }) => needs.filter((need) => !passed.has(String(need))))
    .map(needOf).filter(({ resource }) => resource.startsWith("file:")).map(exactRule);
}

/** The repositories that commands changed, and the folders in which they changed many files. */
function crowdedFolders(operations: readonly Explained[]): Set<string> {
  const changed = operations.filter(({ tool }) => tool === LANDING)
    .flatMap(({ needs = [] }) => needs.map(needOf))
    .filter(({ right }) => right === "write").map(({ resource }) => nameOf(resource));
  const counts = Map.groupBy([...new Set(changed)].flatMap(foldersOf), (folder) => folder);
  const crowded = counts.entries().filter(([folder, { length }]) =>
    length > CROWD || /(^|\/)\.git$/.test(folder)
  );
  return new Set(crowded.map(([folder]) => folder));
}

/** The folders that a path lies in, outermost first, less the workspace and the root. */
function foldersOf(path: string): string[] {
  return [...path.matchAll(/(?<=.)\//gs)].map(({ index }) => path.slice(0, index));
}

function exactRule(need: Need): Rule {
  const kind = kindOf(need)!;
  const pattern = nameOf(need.resource);
  const literal = (kind === "run" ? /(^| )\*$/ : /[*?[{]/).test(pattern) || undefined;
  return { effect: "allow", kind, pattern, literal };
}

/** `covers` cannot know that nothing lies below the name of a Tool, a namespace or a Skill. */
function isInside(inner: Rule, outer: Rule, workspace: string): boolean {
  const isLeaf = ["tool", "memory", "skill"].includes(inner.kind) && !outer.literal;
  return covers(outer, inner, workspace) ||
    (isLeaf && matchesWildcard(outer.pattern, inner.pattern));
}

function mayOverlap(a: Rule, b: Rule, workspace: string): boolean {
  if (a.kind !== b.kind) return false;
  if (covers(a, b, workspace) || covers(b, a, workspace)) return true;
  const [first, second] = [compilePattern(a, workspace), compilePattern(b, workspace)];
  return (first.wild && startsWith(second.prefix, first.prefix)) ||
    (second.wild && startsWith(first.prefix, second.prefix));
}

function isUnlimited({ uses, expires }: Rule): boolean {
  return uses === undefined && expires === undefined;
}

function wasApproved({ requests }: Explained): boolean {
  return requests.some(({ kind, verdict }) => kind === "approval" && verdict === "approved");
}

function keyOf({ kind, pattern, literal }: Rule): string {
  return `${kind} ${literal ?? false} ${pattern}`;
}
