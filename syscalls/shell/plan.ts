/** What a command line needs: the same for `run_command`, a terminal and a wrapped program. */
import { basename, dirname } from "node:path";
import { locateFile, planFile } from "../files/locate.ts";
import { isUnder, type ProviderContext } from "../kit/context.ts";
import { type Line, parseLine, readLine } from "./line.ts";
import {
  type Caller,
  commandResource,
  joinWords,
  judge,
  type KernelOperation,
  lapse,
  type Need,
  type Offer,
  type Plan,
  type Rule,
  type Subject,
  subjectOf,
} from "../../runtime/mod.ts";

/** What holds wherever the line runs: no rule may forbid a part of it. It looks at nothing. */
export function planLine(text: string, caller: Caller): Plan {
  const line = readLine(text, caller.cwd);
  const readings = new Set([...line.commands, ...line.aliases].map(commandResource));
  const resources = line.opaque ? [`shell:${text}`, ...readings] : [...readings];
  return {
    needs: resources.map((resource): Need => ({ resource, right: "use", mode: "screened" })),
    sinks: sinksOf(line),
  };
}

/** The allow rules that a line needs where nothing but its syntax bounds it. */
export function planUnbounded(context: ProviderContext, text: string, caller: Caller): Plan {
  const line = parseLine(text, caller.cwd);
  const files = line.files.flatMap((
    { path, right },
  ) => [planFile(caller, path, [right]), locateFile(context, caller, path, [right])]);
  const commands: Need[] = line.opaque
    ? [{ resource: `shell:${text}`, right: "use", mode: "opaque" }]
    : line.commands.map(needToRun);
  return {
    needs: [...commands, ...files.flatMap((plan) => plan.needs ?? [])],
    sinks: files.flatMap((plan) => plan.sinks ?? []),
    offers: line.opaque ? [] : offersFor(line.commands),
  };
}

/** The allow rules that a line needs in the sandbox, where its changes are admitted afterwards. */
export function planSandboxed(text: string, { run, caller }: KernelOperation): Plan {
  const subject = subjectOf(run, caller.id);
  const whole: Need = { resource: `shell:${text}`, right: "use", mode: "wildcard" };
  const line = admitsAnyLine(subject) ? readLine(text, caller.cwd) : parseLine(text, caller.cwd);
  const restricted = subject.holders.some(({ capabilities }) =>
    capabilities.some((rule) =>
      rule.kind === "run" && rule.effect !== "allow" && !lapse(subject, rule)
    )
  );
  const confirm = line.opaque && line.computed && restricted && admitsAnyLine(subject)
    ? "it names a program only when it runs, so the rules that restrict commands cannot judge it"
    : undefined;
  if (line.opaque) return { needs: [whole], confirm };
  const parts = partsOf(line, caller);
  return { needs: parts.map(needToRun), offers: offersFor(parts) };
}

/** Whether the rule `*` holds for every holder. */
export function admitsAnyLine(subject: Subject): boolean {
  return judge(subject, { resource: "shell:", right: "use", mode: "wildcard" }, new Map())
    .every(({ effect }) => effect === "allow");
}

/** The commands that need a rule in the sandbox: all but filters, and moves within the workspace. */
export function partsOf({ commands, filters, moves }: Line, { workspace }: Caller): string[][] {
  const parts = commands.filter((words) =>
    !filters.has(words) && !isUnder(moves.get(words) ?? "", workspace)
  );
  return parts.length > 0 ? parts : commands;
}

function needToRun(words: readonly string[]): Need {
  return { resource: commandResource(words), right: "use" };
}

export function sinksOf({ commands, opaque, moves }: Line): string[] {
  const programs = commands.filter((words) => !moves.has(words) || commands.length === moves.size)
    .map((words) => words.find((word) => !/^\w+=/.test(word)) ?? words[0]);
  // A program of the workspace must not pass for the system's of the same name.
  const names = programs.map((program) =>
    /^(\/usr)?\/bin$/.test(dirname(program)) ? basename(program) : program
  );
  return [...new Set([...names, ...opaque ? ["sh"] : []])].map((name) => `shell:${name}`);
}

function offersFor(commands: readonly string[][]): Offer[] {
  const rules = (make: (words: string[]) => Partial<Rule>): Rule[] =>
    commands.map((words) => ({
      effect: "allow",
      kind: "run",
      pattern: joinWords(words),
      ...make(words),
    }));
  // A subcommand stays in the wider rule: `git log *`, but `node *`.
  const stem = (words: string[]): string[] =>
    words.slice(0, words.length > 1 && /^[a-z][a-z-]+$/.test(words[1]) ? 2 : 1);
  return [
    {
      title: "run it and let it write the workspace",
      rules: rules(() => ({ sandbox: { write: ["."] } })),
    },
    {
      title: "with any arguments",
      rules: rules((words) => ({ pattern: `${joinWords(stem(words))} *` })),
    },
  ];
}
