/** What the rules let one command do with a path. The answer is the same if it was approved. */
import { resolve } from "node:path";
import { isSealed, isUnder, type ProviderContext } from "../kit/context.ts";
import { homeOf } from "../kit/places.ts";
import {
  compilePattern,
  type Effect,
  judge,
  type Matcher,
  type Need,
  type Pattern,
  type RuleKind,
  type SandboxGrant,
  segmentsOf,
  subjectOf,
  workspacePath,
} from "../../runtime/mod.ts";

/** What the rules say of one change, and the needs by which the door will say the same. */
export interface Verdict {
  readonly effect: Effect;
  readonly needs: readonly Need[];
  /** Whether no rule speaks of it at all. */
  readonly unmatched: boolean;
  readonly reason: string;
}

/** Where a rule begins to match. */
export interface Start {
  readonly path: string;
  readonly matcher: Matcher;
}

export interface Access {
  /** The rules that allow reading, those that could let a change land, and those that hide. */
  readonly readers: readonly Start[];
  readonly writers: readonly Start[];
  readonly hiders: readonly Start[];
  mayRead(path: string): boolean;
  /** Whether a deny or ask rule keeps the path from being read. */
  isDenied(path: string): boolean;
  /** Whether the command's own rule lends it this secret. */
  isLent(path: string): boolean;
  judgeChange(path: string, deleting: boolean): Verdict;
  /** Whether a change under a folder may be judged otherwise than one of the folder. */
  variesBelow(folder: string): boolean;
}

export function accessOf(
  context: ProviderContext,
  process: string,
  grant: Required<SandboxGrant>,
): Access {
  const { workspace } = context.run;
  const subject = subjectOf(context.run, process);
  const startOf = (rule: Pattern): Start => {
    const matcher = compilePattern(rule, workspace);
    return { matcher, path: resolve("/", ...matcher.prefix) };
  };
  const own = (patterns: readonly string[]): Start[] =>
    patterns.map((path) =>
      startOf({ kind: "read", pattern: path.replace(/^~(?=\/|$)/, () => homeOf(context.env)) })
    );
  const rules = subject.holders.flatMap((holder) => holder.capabilities);
  const ruled = (kind: RuleKind, ...effects: Effect[]): Start[] =>
    rules.filter((rule) => rule.kind === kind && effects.includes(rule.effect)).map(startOf);
  const [secrets, writes] = [own(grant.secrets), own(grant.write)];
  const reads = [...own(grant.read), ...secrets, ...writes];
  const writers = [...ruled("write", "allow", "ask"), ...writes];
  const changing = [...writers, ...ruled("write", "deny"), ...ruled("delete", "ask", "deny")];
  const inAny = (starts: readonly Start[], path: string): boolean =>
    starts.length > 0 &&
    starts.some(({ matcher }) => matcher.test(segmentsOf("read", path, workspace)));
  const resourceOf = (path: string): string => `file:${workspacePath(workspace, path)}`;
  const allowsReading = (path: string, mode?: "screened"): boolean => {
    const uses = new Map<string, number>();
    const findings = judge(subject, { resource: resourceOf(path), right: "read", mode }, uses);
    // Nobody can count what a command reads, so a finite use gives it nothing.
    return uses.size === 0 && findings.every(({ effect }) => effect === "allow");
  };
  const isDenied = (path: string): boolean =>
    isSealed(context, path) || !allowsReading(path, "screened");
  return {
    readers: [...ruled("read", "allow"), ...reads],
    writers,
    hiders: [
      ...ruled("read", "ask", "deny"),
      startOf({ kind: "read", pattern: context.stateFolder, literal: true }),
    ],
    mayRead: (path) =>
      inAny(reads, path) ? !isDenied(path) : !isSealed(context, path) && allowsReading(path),
    isDenied,
    isLent: (path) => inAny(secrets, path),
    judgeChange(path, deleting) {
      const resource = resourceOf(path);
      const write: Need = inAny(writes, path)
        ? { resource, right: "write", mode: "screened" }
        : { resource, right: "write" };
      const more: Need[] = deleting ? [{ resource, right: "delete", mode: "screened" }] : [];
      const uses = new Map<string, number>();
      const findings = [write, ...more].flatMap((need) => judge(subject, need, uses));
      const against = findings.filter(({ effect }) => effect !== "allow");
      const strictest = against.find(({ effect }) => effect === "deny") ?? against[0];
      return {
        effect: strictest?.effect ?? "allow",
        needs: [uses.size > 0 ? { ...write, mode: "counted" } : write, ...more],
        unmatched: against.length > 0 && against.every(({ rule }) => !rule),
        reason: strictest?.reason ?? "",
      };
    },
    variesBelow(folder) {
      const name = folder.normalize();
      return changing.some(({ path, matcher }) =>
        (path !== name && isUnder(path, name)) || (matcher.wild && isUnder(name, path))
      );
    },
  };
}
