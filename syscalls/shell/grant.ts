/** What the `run` rules that admit a line add to its sandbox. */
import { basename } from "node:path";
import type { Line } from "./line.ts";
import { partsOf } from "./plan.ts";
import {
  compilePattern,
  joinWords,
  type KernelOperation,
  lapse,
  matching,
  type Rule,
  type SandboxGrant,
  subjectOf,
} from "../../runtime/mod.ts";

export interface LineGrant extends Required<SandboxGrant> {
  /** Whether a part's own rule would have added more, had it run alone. */
  readonly narrowed: boolean;
  /** Whether a rule that names `git` admits it, and so lets it read history. */
  readonly git: boolean;
}

const KEYS = ["read", "write", "env", "secrets"] as const;

/**
 * Only the Host's own rules count, never a child's, and only what the rule of every part of the line
 * adds, since they share one sandbox.
 */
export function grantOf({ run, caller, granted }: KernelOperation, line: Line): LineGrant {
  const subject = subjectOf(run, caller.id);
  const held = subject.holders.filter(({ role }) => role !== "child");
  const rulesFor = (words: string[]): Rule[][] =>
    held.map(({ role, capabilities }) => [
      ...matching(capabilities, "run", joinWords(words), run.workspace)
        .filter((rule) => rule.effect === "allow" && !lapse(subject, rule)),
      ...role === "root"
        ? granted.filter((rule) => compilePattern(rule, run.workspace).test(words))
        : [],
    ]);
  const parts = partsOf(line, caller);
  const bounded = line.opaque ? [] : parts.flatMap(rulesFor);
  // A filter could disguise a secret, and in another folder the same words are another program.
  const alone = parts.length === line.commands.length ||
    (line.filters.size === 0 && line.moves.values().every((folder) => folder === caller.cwd));
  let narrowed = false;
  const [read, write, env, secrets] = KEYS.map((key) => {
    const lists = bounded.map((rules) => rules.flatMap((rule) => rule.sandbox?.[key] ?? []));
    const shared = key === "secrets" && !alone
      ? []
      : [...new Set(lists[0] ?? [])].filter((item) => lists.every((list) => list.includes(item)));
    narrowed ||= lists.flat().some((item) => !shared.includes(item));
    return shared;
  });
  const namesGit = (words: string[], pattern: RegExp): boolean =>
    basename(words[0]) === "git" &&
    rulesFor(words).every((rules) => rules.some((rule) => pattern.test(rule.pattern)));
  // Under `git *` the agent could print any object anyway, so other parts gain nothing by it.
  const git = parts.some((words) => namesGit(words, /^(\S*\/)?git \*$/)) ||
    (!line.opaque && parts.every((words) => namesGit(words, /^(\S*\/)?git( |$)/)));
  return { read, write, env, secrets, narrowed, git };
}
