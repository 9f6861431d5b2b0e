/** What a `run` rule was probably meant to be, where it matches less than it reads. */
import { basename } from "node:path";
import type { Rule } from "../runtime/authority/capability.ts";
import { joinWords, splitWords } from "../runtime/authority/resource.ts";
import type { Miss } from "./near-paths.ts";

export function commandMiss(pattern: string): Miss | undefined {
  if (pattern === "*") return undefined;
  const wrapped = /^(?:Bash|Shell|run_shell_command)\((.+?)(?::\*| \*)?\)$/s.exec(pattern)?.[1];
  if (wrapped) return { problem: "takes all of that as a program's name", meant: [`${wrapped} *`] };
  if (/^[\w.-]+(, ?[\w.-]+)+( \*)?$/.test(pattern)) {
    const meant = pattern.replace(/ \*$/, "").split(/, ?/).map((program) => `${program} *`);
    return { problem: "is one program's name with a comma in it", meant };
  }
  const words = splitWords(pattern);
  const starred = words.slice(0, words.at(-1) === "*" ? -1 : undefined)
    .findIndex((word) => word.includes("*"));
  if (starred >= 0) {
    const start = pattern.slice(0, pattern.indexOf("*")).replace(/[:\s]+$/, "").replace(
      /\s+\S*\W$/,
      "",
    );
    const problem = "takes a star as a wildcard only as the last word, after a space";
    const named = start.endsWith("/") ? `${start}PROGRAM` : start;
    return { problem, meant: named ? [`${named} *`] : [] };
  }
  if (commandProblem(pattern)) return undefined;
  if (words.at(-1) === "*") return spellingMiss(words.slice(0, -1));
  return {
    problem: "matches only that very line, with no more arguments",
    meant: [`${pattern} *`],
  };
}

/** A line that the same effect need not start with. */
function spellingMiss(words: readonly string[]): Miss | undefined {
  const [program, ...args] = words;
  if (/^\/(usr\/(local\/)?)?s?bin\/[^/]+$/.test(program)) {
    const meant = [`${joinWords([basename(program), ...args])} *`];
    return { problem: "does not match the program's bare name", meant };
  }
  const option = args.findIndex((word) => word.startsWith("-"));
  // After a subcommand an option may stand anywhere, as in `git push origin --force`.
  if (option < 1) return undefined;
  return {
    problem: `matches ${args[option]} only in that place and spelling`,
    meant: [`${joinWords(words.slice(0, option + 1))} *`],
  };
}

/** As in `git*`, `.venv/bin/*` or `npm test:*`, which other tools take for wildcards. */
export function hasStrayStar({ kind, pattern, literal }: Rule): boolean {
  return kind === "run" && !literal && /^\S+\*|\S:\*$|^Bash\(/.test(pattern);
}

export function commandProblem(pattern: string): string | undefined {
  const expanded = pattern.replace(/\\.|'[^']*'/gs, "");
  if (/\$[\w({]|`/.test(expanded)) return "a variable or a substitution matches no rule";
  const isCompound = /[|&;<>]/.test(expanded.replace(/"[^"]*"/g, ""));
  return isCompound ? "each part of a line is judged alone, so each needs its own rule" : undefined;
}
