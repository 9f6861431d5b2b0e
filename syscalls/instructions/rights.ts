/** A process's rights in plain words. A denial's pattern may be the very name that it hides, so none is told. */
import {
  judge,
  lapse,
  needOf,
  type Rule,
  type RuleKind,
  type Run,
  subjectOf,
} from "../../runtime/mod.ts";

const RULES_A_LINE = 30;
const PATTERN_CHARS = 200;

const VERBS: Partial<Record<RuleKind, string>> = {
  read: "read",
  write: "write",
  delete: "delete",
  run: "run",
  net: "connect to",
  git: "use the git Skill's Tools to",
  mcp: "call the MCP Tools",
  rpc: "call the services",
  tool: "call the Tools",
};

type Held = Pick<Rule, "kind" | "pattern" | "effect" | "uses">;

/** What a run without a policy holds. */
const DEFAULTS: readonly Held[] = [
  { kind: "read", pattern: ".", effect: "allow" },
  { kind: "git", pattern: "read", effect: "allow" },
];

const GIT_RIGHTS: Record<string, string> = {
  read: "see status, diffs and history",
  write: "stage, commit and branch",
};

const NARROW =
  `A command rule admits exactly its line, or more arguments where it ends in *. \`cd\` and a pipe \
into head, tail, grep or wc need no rule. Any other part does, even \`|| true\` or \
\`echo $?\`: the exit code is always shown. To read, list and search, use the file Tools, not commands.`;

export function describeRights(run: Run, process: string, sandboxed: boolean): string {
  const subject = subjectOf(run, process);
  const { holders } = subject;
  const held = holders.flatMap(({ capabilities, otherwise }, owner) => {
    const live = capabilities.filter((rule) => !lapse(subject, rule));
    const given: Held[] = otherwise === "default" ? [...DEFAULTS, ...live] : live;
    return given.filter(({ kind, effect }) => VERBS[kind] && effect !== "deny").map(
      (rule): Held => {
        // A pattern need not match its own text, so its owner's word counts only where a rule gave it.
        const effects = judge(subject, needFor(rule), new Map())
          .map((finding, i) => i === owner && !finding.rule ? rule.effect : finding.effect);
        const effect = (["deny", "ask"] as const).find((one) => effects.includes(one)) ?? "allow";
        return { ...rule, effect };
      },
    );
  });
  const asks = run.info.prompt;
  const restAsks = asks &&
    holders.every(({ role, otherwise }) =>
      otherwise === "inherit" || role === "root" && otherwise !== "deny"
    );
  const allowed = linesOf(held.filter(({ effect }) => effect === "allow"));
  const asked = asks ? linesOf(held.filter(({ effect }) => effect === "ask")) : [];
  const hasExceptions = holders.some(({ capabilities }) =>
    capabilities.some(({ effect }) => effect === "deny" || effect === "ask" && !asks)
  );
  const commands = held.filter(({ kind, effect }) => kind === "run" && effect === "allow");
  const isNarrow = (commands.length > 0 || restAsks) &&
    !commands.some(({ pattern }) => pattern === "*");
  return [
    ...allowed.length > 0 ? ["As you start, you may:", ...allowed] : [],
    ...asked.length > 0 ? ["The user is asked before you:", ...asked] : [],
    (hasExceptions ? "These rights have exceptions. " : "") +
    (restAsks
      ? "For another change, command or connection, make the call: the user is asked to approve it."
      : "Any other file, command or connection is denied, unless the user grants it later."),
    ...isNarrow && sandboxed ? [NARROW] : [],
  ].join("\n");
}

function needFor({ kind, pattern }: Held): ReturnType<typeof needOf> {
  if (kind === "read" || kind === "write" || kind === "delete") {
    return needOf([`file:${pattern}`, kind]);
  }
  return needOf([`${kind === "run" ? "shell" : kind}:${pattern}`, "use"]);
}

function linesOf(rules: readonly Held[]): string[] {
  return Object.entries(VERBS).flatMap(([kind, verb]) => {
    const names = [...new Set(rules.filter((rule) => rule.kind === kind).map(nameIn))];
    if (names.length === 0) return [];
    const rest = names.splice(RULES_A_LINE).length;
    return `- ${verb} ${names.join(", ")}${rest > 0 ? `, and ${rest} more` : ""}`;
  });
}

function nameIn({ kind, pattern, uses }: Held): string {
  const times = uses === undefined ? "" : ` (${uses === 1 ? "once" : `${uses} times`})`;
  if (kind === "git" && Object.hasOwn(GIT_RIGHTS, pattern)) return GIT_RIGHTS[pattern] + times;
  if (pattern === "." && kind !== "run") return `the whole workspace${times}`;
  if (pattern === "*" && kind === "run") return `any command${times}`;
  if (pattern === "*" && kind === "net") return `any host${times}`;
  return `\`${pattern.replace(/\p{Cc}/gu, " ").slice(0, PATTERN_CHARS)}\`${times}`;
}
