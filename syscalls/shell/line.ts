/** Takes a command line apart into what the rules can judge. Expands nothing and runs nothing. */
import { isAbsolute, resolve } from "node:path";
import { forEachChild, parse } from "unbash";
import type { Assignment, Command, Redirection, SyntaxNode, Word, WordPart } from "unbash";
import { CallError } from "../../runtime/errors.ts";

export const LINE_CHARS = 100_000;
const PARTS = 200;

export interface Line {
  /** Each simple command's words, with the assignments before it. */
  readonly commands: string[][];
  /** Other readings of them, which no deny rule may match: without assignments, folders or wrappers. */
  readonly aliases: string[][];
  /** What redirections open, by absolute path. */
  readonly files: { path: string; right: "read" | "write" }[];
  /** Whether what it does is known only when it runs: a substitution, a variable, a loop. */
  opaque: boolean;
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
const STANDARD_FILES = new Set(["/dev/null", "/dev/stdin", "/dev/stdout", "/dev/stderr"]);
const MOVERS = new Set(["cd", "pushd", "popd", "eval", "source", ".", "builtin", "command"]);
const WRAPPERS = new Set(["env", "command", "builtin", "exec", "nohup", "sudo", "xargs", "nice"]);

export function parseLine(text: string, cwd: string): Line {
  const line: Line = { commands: [], aliases: [], files: [], opaque: false };
  try {
    const script = parse(text);
    if (script.errors?.length) throw new Error(script.errors[0].message);
    visit(script, line, { cwd });
  } catch (error) {
    const why = error instanceof RangeError ? "it is nested too deeply" : (error as Error).message;
    throw new CallError("invalid_arguments", `the command is not valid shell: ${why}`);
  }
  if (line.commands.length === 0) line.opaque = true;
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
  if (node.type === "AndOr") {
    // Only `cd x && …` says for sure where the rest runs, and only until the chain ends.
    const chain = { ...place };
    const certain = node.operators.every((operator) => operator === "&&");
    for (const part of node.commands) {
      const from = chain.cwd;
      visit(part, line, chain);
      const [name, to, ...more] = part.type === "Command" ? line.commands.at(-1) ?? [] : [];
      if (certain && from && name === "cd" && /^[\w./][^*?[]*$/.test(to ?? "") && !more.length) {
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
  let bare = words;
  while (bare.length > 1 && (WRAPPERS.has(bare[0]) || /^(-|\w+=)/.test(bare[0]))) {
    bare = bare.slice(1);
  }
  line.aliases.push(words, [bare[0].slice(bare[0].lastIndexOf("/") + 1), ...bare.slice(1)]);
  if (MOVERS.has(words[0])) place.cwd = undefined;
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
