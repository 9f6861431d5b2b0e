/** What a command line needs, from its text alone: the same for `run_command` and a PTY. */
import { basename, dirname } from "node:path";
import {
  type Caller,
  commandResource,
  joinWords,
  type Need,
  type Offer,
  type Plan,
  type Rule,
} from "../../runtime/mod.ts";
import { planFile } from "../files/locate.ts";
import { type Line, parseLine } from "./line.ts";

export function planLine(text: string, caller: Caller): Plan {
  const line = parseLine(text, caller.cwd);
  const files = line.files.map(({ path, right }) => planFile(caller, path, [right]));
  const screened = (words: string[]): Need => ({
    resource: commandResource(words),
    right: "use",
    mode: "screened",
  });
  const commands: Need[] = line.opaque
    ? [{ resource: `shell:${text}`, right: "use", mode: "opaque" }, ...line.commands.map(screened)]
    : line.commands.map((words) => ({ resource: commandResource(words), right: "use" }));
  const known = new Set(line.commands.map(joinWords));
  return {
    needs: [
      ...commands,
      ...line.aliases.filter((words) => !known.has(joinWords(words))).map(screened),
      ...files.flatMap((plan) => plan.needs!),
    ],
    sinks: [...sinksOf(line), ...files.flatMap((plan) => plan.sinks!)],
    offers: line.opaque ? [] : offersFor(line),
  };
}

export function sinksOf({ commands, opaque }: Line): string[] {
  const programs = commands.map((words) => words.find((word) => !/^\w+=/.test(word)) ?? words[0]);
  // A program of the workspace must not pass for the system's of the same name.
  const names = programs.map((program) =>
    /^(\/usr)?\/bin$/.test(dirname(program)) ? basename(program) : program
  );
  return [...new Set([...names, ...opaque ? ["sh"] : []])].map((name) => `shell:${name}`);
}

function offersFor({ commands }: Line): Offer[] {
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
