/** Takes a command line apart into what the rules can judge. Expands nothing and runs nothing. */
import { basename, isAbsolute, resolve } from "node:path";
import { forEachChild, parse } from "unbash";
import type { Assignment, Command, Redirection, SyntaxNode, Word, WordPart } from "unbash";
import { isFilter } from "./filters.ts";
import { CallError } from "../../runtime/errors.ts";

export const LINE_CHARS = 100_000;
const PARTS = 2000;

export interface Line {
  /** Each simple command's words, with the assignments before it. */
  readonly commands: string[][];
  /** Other readings of them, which no deny rule may match: without assignments, folders or wrappers. */
  readonly aliases: string[][];
  /** What redirections open, by absolute path. */
  readonly files: { path: string; right: "read" | "write" }[];
  /** Whether what it does is known only when it runs: a substitution, a variable, a loop. */
  opaque: boolean;
  /** Whether the name of some program is known only when it runs. */
  computed: boolean;
  /** Those of the commands that only read their pipe, and those that only move to a known folder. */
  readonly filters: Set<string[]>;
  readonly moves: Map<string[], string>;
  /** Why it could not be taken apart. It is then opaque, and any program's name may be computed. */
  problem?: string;
}

/** The working folder at a point of the line, while that is certain. */
interface Place {
  cwd?: string;
}

const PLAIN_STRUCTURE = new Set([
  "Script",
  "Statement",
  "Pipeline",
  "Subshell",
  "BraceGroup",
  "CompoundList",
  "Negation",
  "Time",
]);
const PLAIN_FOLDER = /^[\w./][^*?[]*$/;
const STANDARD_FILES = new Set(["/dev/null", "/dev/stdin", "/dev/stdout", "/dev/stderr"]);
const MOVERS = new Set(["cd", "pushd", "popd", "eval", "source", ".", "builtin", "command"]);
const WRAPPERS = new Set([
  "env",
  "command",
  "builtin",
  "exec",
  "nohup",
  "sudo",
  "xargs",
  "nice",
  "timeout",
  "time",
  "setsid",
  "stdbuf",
]);
const GIT_VALUED = /^(-[Cc]|--git-dir|--work-tree|--namespace)$/;
const SHELLS = /^(ba|da|z)?sh$/;

export function parseLine(text: string, cwd: string): Line {
  const line = readLine(text, cwd);
  if (line.problem) {
    throw new CallError("invalid_arguments", `the command is not valid shell: ${line.problem}`);
  }
  return line;
}

/** Like {@link parseLine}, for a caller that can leave a line that we cannot read to the shell. */
export function readLine(text: string, cwd: string): Line {
  const line: Line = {
    commands: [],
    aliases: [],
    files: [],
    opaque: false,
    computed: false,
    filters: new Set(),
    moves: new Map(),
  };
  try {
    const script = parse(text);
    if (script.errors?.length) throw new Error(script.errors[0].message);
    visit(script, line, { cwd });
  } catch (error) {
    line.problem = error instanceof RangeError
      ? "it is nested too deeply"
      : (error as Error).message;
    line.computed = true;
  }
  if (line.commands.length === 0 || line.problem) line.opaque = true;
  return line;
}

function visit(node: SyntaxNode, line: Line, place: Place): void {
  if (line.commands.length + line.files.length > PARTS) {
    throw new Error(`it has more than ${PARTS} parts`);
  }
  if (node.type === "Command") return visitCommand(node, line, place);
  if (node.type === "Redirected") {
    for (const redirect of node.redirects) visitRedirect(redirect, line, place);
    return visit(node.command, line, place);
  }
  if (node.type === "Pipeline") {
    for (const [index, part] of node.commands.entries()) {
      const files = line.files.length;
      visit(part, line, place);
      const plain = part.type === "Command" && part.name && line.files.length === files &&
        part.args.every((word) => "parts" in word && isPlain(word.parts, false));
      const words = line.commands.at(-1)!;
      if (index > 0 && plain && isFilter(words)) line.filters.add(words);
    }
    return;
  }
  if (node.type === "AndOr") {
    // Only `cd x && …` says for sure where the rest runs, and only until the chain ends.
    const chain = { ...place };
    const certain = node.operators.every((operator) => operator === "&&");
    for (const part of node.commands) {
      const from = chain.cwd;
      visit(part, line, chain);
      const [name, to, ...more] = part.type === "Command" ? line.commands.at(-1) ?? [] : [];
      if (certain && from && name === "cd" && PLAIN_FOLDER.test(to ?? "") && !more.length) {
        chain.cwd = resolve(from, to);
      }
    }
    if (chain.cwd !== place.cwd) place.cwd = undefined;
    return;
  }
  if (!PLAIN_STRUCTURE.has(node.type) || ("errors" in node && node.errors?.length)) {
    line.opaque = true;
  }
  forEachChild(node, (child) => visit(child, line, place));
}

function visitCommand(node: Command, line: Line, place: Place): void {
  for (const redirect of node.redirects) visitRedirect(redirect, line, place);
  const read = (word: Word | Assignment): string => {
    if (word.type === "Assignment") {
      if (word.value.type === "Word" && !word.index && !word.append) {
        return `${word.name}=${read(word.value)}`;
      }
    } else if (isPlain(word.parts, word !== node.name)) return word.value;
    visit(word, line, place);
    return word.text;
  };
  const assignments = node.prefix.filter((item) => item.type === "Assignment").map(read);
  if (!node.name) {
    line.opaque ||= assignments.length > 0;
    return;
  }
  const words = [node.name, ...node.args].map(read);
  line.commands.push([...assignments, ...words]);
  if (
    words[0] === "cd" && words.length === 2 && assignments.length === 0 && place.cwd &&
    PLAIN_FOLDER.test(words[1])
  ) {
    line.moves.set(line.commands.at(-1)!, resolve(place.cwd, words[1]));
  }
  let at = 0;
  const onlyLooksUp = words[0] === "command" && /^-[vV]$/.test(words[1]);
  while (
    !onlyLooksUp && at < words.length - 1 &&
    (WRAPPERS.has(words[at]) || /^(-|\w+=|[\d.]+[smh]?$)/.test(words[at]))
  ) at++;
  const [name, ...args] = [words[at].slice(words[at].lastIndexOf("/") + 1), ...words.slice(at + 1)];
  line.aliases.push(words, [name, ...args], ...innerCommands(name, args));
  const nodes = [node.name, ...node.args];
  const isKnown = (index: number): boolean =>
    "parts" in nodes[index] && isPlain(nodes[index].parts, false);
  line.computed ||= !isKnown(at);
  const script = SHELLS.test(name) ? args.findIndex((word) => /^-\w*c$/.test(word)) + 1 : 0;
  if (name === "eval" || (script > 0 && script < args.length)) {
    // The rules that restrict see into a script that is given as text.
    const inner = readLine(name === "eval" ? args.join(" ") : args[script], "/");
    line.aliases.push(...inner.commands, ...inner.aliases);
    line.computed ||= inner.computed ||
      !args.every((_, index) => (name !== "eval" && index !== script) || isKnown(at + 1 + index));
  }
  if (MOVERS.has(words[0])) place.cwd = undefined;
}

/** What `find` would run, and a Git command without the options before its verb. */
function innerCommands(name: string, args: readonly string[]): string[][] {
  if (name === "find") {
    return args.flatMap((word, at) => {
      if (!/^-(exec|ok)(dir)?$/.test(word) || at + 1 === args.length) return [];
      const end = args.findIndex((other, index) => index > at + 1 && /^[;+]$/.test(other));
      return [[basename(args[at + 1]), ...args.slice(at + 2, end < 0 ? undefined : end)]];
    });
  }
  let at = 0;
  while (name === "git" && args[at]?.startsWith("-")) at += GIT_VALUED.test(args[at]) ? 2 : 1;
  return at > 0 ? [["git", ...args.slice(at)]] : [];
}

function visitRedirect(node: Redirection, line: Line, place: Place): void {
  if (node.descriptor?.type === "FileDescriptorVariable") line.opaque = true;
  if (node.type === "HereDoc") {
    if (!node.delimiter?.quoted && /[$`]/.test(node.body.text)) visit(node.body, line, place);
    return;
  }
  const { target, operator } = node;
  if (!target || !isPlain(target.parts, false) || /[$]|^~/.test(target.text)) {
    return visit(target ?? node, line, place);
  }
  if (operator === "<<<" || STANDARD_FILES.has(target.value)) return;
  if ((operator === ">&" || operator === "<&") && /^(\d+-?|-)$/.test(target.value)) return;
  if (place.cwd === undefined && !isAbsolute(target.value)) return void (line.opaque = true);
  const path = resolve(place.cwd ?? "/", target.value);
  if (operator.startsWith("<")) line.files.push({ path, right: "read" });
  if (operator.includes(">")) line.files.push({ path, right: "write" });
}

function isPlain(parts: readonly WordPart[] | undefined, mayGlob: boolean): boolean {
  return (parts ?? []).every((part) =>
    part.type === "Literal" || part.type === "SingleQuoted" ||
    (part.type === "SimpleExpansion" && part.text === "$?" && mayGlob) ||
    (part.type === "DoubleQuoted" && isPlain(part.parts, mayGlob)) ||
    (part.type === "Glob" && mayGlob && isPlain(part.parts, true))
  );
}
