/** What the rules let one command do with a path. The answer is the same if it was approved. */
import { resolve } from "node:path";
import {
  compilePattern,
  joinWords,
  judge,
  type KernelOperation,
  lapse,
  type Matcher,
  matching,
  type Rule,
  type SandboxGrant,
  segmentsOf,
  startsWith,
  subjectOf,
  workspacePath,
} from "../../runtime/mod.ts";
import { homeOf } from "../kit/places.ts";
import { isSealed, isUnder, type ProviderContext } from "../kit/context.ts";
import type { Line } from "./line.ts";

export interface Access {
  readonly grant: Required<SandboxGrant>;
  /** Whether a part's own rule would have widened the sandbox, had it run alone. */
  readonly narrowed: boolean;
  /** The literal starts of all rules that allow, and of all that hold back. */
  readonly allowed: readonly string[];
  readonly withheld: readonly string[];
  mayRead(path: string): boolean;
  mayWrite(path: string): boolean;
  /** Whether a deny or ask rule keeps the path from being read. */
  isDenied(path: string): boolean;
  isNamedSecret(path: string): boolean;
  /** Whether anything under a folder may be treated otherwise than the folder. */
  variesBelow(folder: string): boolean;
  /** The names in a folder that a rule allows writing, or leads through; true if a glob could. */
  writableIn(folder: string): string[] | true;
}

const GRANT_KEYS = ["read", "write", "env", "secrets"] as const;

/** What in a Git folder makes Git run programs, or points it at another Git folder. */
const GIT_CONTROL =
  /\/\.git(\/(modules|worktrees)\/.+?)?\/(hooks|config|config\.worktree|commondir|gitdir)(\/|$)/i;

function isGitControl(path: string): boolean {
  return GIT_CONTROL.test(path) &&
    !/\/(refs|logs)\//.test(path.slice(path.toLowerCase().lastIndexOf("/.git/")));
}

export function accessOf(context: ProviderContext, operation: KernelOperation, line: Line): Access {
  const { workspace } = operation.caller;
  const { grant, narrowed } = grantOf(operation, line);
  const matchers = (patterns: readonly string[], literal = false): Matcher[] =>
    patterns.map((path) =>
      compilePattern({
        kind: "read",
        pattern: path.replace(/^~(?=\/|$)/, () => homeOf(context.env)),
        literal,
      }, workspace)
    );
  const opened = (right: string): Matcher[] =>
    matchers(line.files.filter((file) => file.right === right).map(({ path }) => path), true);
  const secrets = matchers(grant.secrets);
  const [reads, writes] = [[...matchers(grant.read), ...secrets], matchers(grant.write)];
  const [redirectedIn, redirectedOut] = [opened("read"), opened("write")];
  const subject = subjectOf(operation.run, operation.caller.id);
  const rules = subject.holders.flatMap((holder) => holder.capabilities)
    .filter(({ kind }) => kind === "read" || kind === "write" || kind === "delete");
  const compiled = (keep: (rule: Rule) => boolean): Matcher[] =>
    rules.filter(keep).map((rule) => compilePattern(rule, workspace));
  const writers = [
    ...compiled(({ kind, effect }) => kind === "write" && effect === "allow"),
    ...writes,
    ...redirectedOut,
  ];
  const allowing = [
    ...compiled(({ kind, effect }) => kind === "read" && effect === "allow"),
    ...reads,
    ...redirectedIn,
    ...writers,
  ];
  const holding = [
    ...compiled(({ effect }) => effect !== "allow"),
    ...matchers([context.stateFolder, ...context.frozen], true),
  ];
  const segments = (path: string): string[] => segmentsOf("read", path, workspace);
  const inAny = (list: Matcher[], path: string): boolean =>
    list.length > 0 && list.some((matcher) => matcher.test(segments(path)));
  const permits = (path: string, right: "read" | "write" | "delete", mode?: "screened"): string => {
    const uses = new Map<string, number>();
    const effects = judge(subject, {
      resource: `file:${workspacePath(workspace, path)}`,
      right,
      mode,
    }, uses)
      .map(({ effect }) => effect);
    // Nobody can count what a command does, so a finite use gives it nothing.
    return uses.size > 0 || effects.includes("deny")
      ? "deny"
      : effects.includes("ask")
      ? "ask"
      : "allow";
  };
  const may = (
    path: string,
    right: "read" | "write",
    own: Matcher[],
    redirected: Matcher[],
  ): boolean =>
    !isSealed(context, path) &&
    (permits(path, right) === "allow" || inAny(redirected, path) ||
      (inAny(own, path) && permits(path, right, "screened") === "allow"));
  const pathOf = ({ prefix }: Matcher): string => resolve("/", ...prefix);
  const all = [...allowing, ...holding].map((matcher) => ({
    start: pathOf(matcher),
    wild: matcher.wild,
  }));
  return {
    ...{ grant, narrowed, allowed: allowing.map(pathOf), withheld: holding.map(pathOf) },
    mayRead: (path) => may(path, "read", [...reads, ...writes], redirectedIn),
    mayWrite: (path) =>
      !isGitControl(path) && !context.frozen.includes(path) &&
      may(path, "write", writes, redirectedOut) &&
      // A command that can write a file can delete it.
      (permits(path, "delete", "screened") !== "deny" || inAny(redirectedOut, path)),
    isDenied: (path) => isSealed(context, path) || permits(path, "read", "screened") !== "allow",
    isNamedSecret: (path) => inAny(secrets, path),
    variesBelow(folder) {
      const name = folder.normalize();
      return /\/\.git(\/|$)/i.test(name) ||
        all.some(({ start, wild }) =>
          (start !== name && isUnder(start, name)) || (wild && isUnder(name, start))
        );
    },
    writableIn(folder) {
      const here = segments(folder);
      if (writers.some(({ prefix, wild }) => wild && startsWith(here, prefix))) return true;
      return writers.filter(({ prefix }) => prefix.length > here.length && startsWith(prefix, here))
        .map(({ prefix }) => prefix[here.length]);
    },
  };
}

/**
 * What the `run` rules add. Only the Host's own rules count, never a child's, and only what the rule
 * of every part of the line adds, since they share one sandbox.
 */
function grantOf(
  { run, caller, granted }: KernelOperation,
  line: Line,
): Pick<Access, "grant" | "narrowed"> {
  const subject = subjectOf(run, caller.id);
  const held = subject.holders.filter(({ role }) => role !== "child");
  const parts = line.opaque ? [] : line.commands.flatMap((words) => {
    const name = joinWords(words);
    const once = granted.filter((rule) => compilePattern(rule, run.workspace).test(words));
    return held.map(({ role, capabilities }) => [
      ...matching(capabilities, "run", name, run.workspace).filter((rule) =>
        rule.effect === "allow" && !lapse(subject, rule)
      ),
      ...role === "root" ? once : [],
    ]);
  });
  let narrowed = false;
  const entries = GRANT_KEYS.map((key) => {
    const lists = parts.map((rules) => rules.flatMap((rule) => rule.sandbox?.[key] ?? []));
    const shared = [...new Set(lists[0] ?? [])].filter((item) =>
      lists.every((list) => list.includes(item))
    );
    narrowed ||= lists.flat().some((item) => !shared.includes(item));
    return [key, shared];
  });
  return { grant: Object.fromEntries(entries), narrowed };
}
