/** Reads the command line. It is read twice, on both sides of the fence, so this stays light. */
import { COMMON_FLAGS, type FlagTable, type Invocation, RULE_FLAGS, RUN_FLAGS } from "./flags.ts";
import { COMMANDS, type CommandSpec, CONVERSATION, GROUPS } from "./table.ts";

export type Parsed =
  | { readonly is: "command"; readonly command: CommandSpec; readonly invocation: Invocation }
  | { readonly is: "version" }
  /** `topic` is the words of a command or a group, or empty. */
  | { readonly is: "help"; readonly topic: string; readonly asked: boolean }
  | Mistake;

export interface Mistake {
  readonly is: "mistake";
  readonly topic: string;
  readonly problem: string;
  /** The word that was wrong, and those that would have been right. */
  readonly near?: { readonly typed: string; readonly valid: readonly string[] };
}

/** One flag, as it was typed. */
interface Option {
  readonly name: string;
  readonly typed: string;
  readonly value?: string;
}

interface Tokens {
  readonly options: readonly Option[];
  readonly words: string[];
  /** How many of the words stand before a `--`. */
  readonly beforeDashes: number;
}

/** The parts of a flag's spelling, such as `-C, --workspace <dir>`. */
export interface Spelling {
  readonly name: string;
  readonly short?: string;
  /** What its value is called, if it takes one. */
  readonly value?: string;
  readonly repeats: boolean;
}

const LONG_FLAG = /^(--.[^=]*)(?:=(.*))?$/s;
const SHORT_FLAG = /^(-.)(.+)?$/s;
/** A negative number, or a message such as "- yes, please", is no flag. */
const NO_FLAG = /^-([^=]*\s|[\d.]+$)/;
/** A second policy or config must not silently take the first one's place. */
const ONCE = ["policy", "config"];
const META: FlagTable = { "-h, --help": "", "-V, --version": "" };

export function wordsOf({ usage }: CommandSpec): string {
  return usage.replace(/ [<[-].*/, "");
}

export function flagsOf({ flags, runFlags }: CommandSpec): FlagTable {
  return { ...flags, ...COMMON_FLAGS, ...runFlags && { ...RUN_FLAGS, ...RULE_FLAGS } };
}

export function parseCommandLine(
  argv: readonly string[],
  onTerminal: () => boolean = () => Deno.stdin.isTerminal() && Deno.stdout.isTerminal(),
): Parsed {
  const { options, words, beforeDashes } = tokenize(argv);
  const asked = options.some(({ name }) => name === "help") || words[0] === "help";
  if (words[0] === "help") words.shift();
  if (options.some(({ name }) => name === "version")) return { is: "version" };
  if (words.length === 0 && !asked && onTerminal()) return invoke(CONVERSATION, [], options);

  const [first = "", second] = words;
  const group = Object.hasOwn(GROUPS, first) ? first : "";
  const family = COMMANDS.filter(({ usage }) => usage.split(" ")[0] === first);
  const named = family.find((spec) => !group || wordsOf(spec) === `${group} ${second}`);
  const usual = family.find(({ usual, usage }) => usual && (!second || usage.includes("[")));
  const command = named ?? (asked ? undefined : usual);
  if (!command) {
    const typed = group ? second : words[0];
    if (typed === undefined) return { is: "help", topic: group, asked: asked || !argv.length };
    const valid = (group ? family : COMMANDS).map(({ usage }) => usage.split(" ")[group ? 1 : 0]);
    const problem = `unknown command '${`${group} ${typed}`.trim()}'`;
    return { is: "mistake", topic: group, problem, near: { typed, valid } };
  }
  const topic = wordsOf(command);
  if (asked) return { is: "help", topic, asked };
  // Without the dashes, libos would take the flags that were meant for the program.
  if (command.usage.includes(" -- ") && beforeDashes > 1) {
    const problem = `put -- before the program, as in: libos ${topic} -- ${words[1]}`;
    return { is: "mistake", topic, problem };
  }
  return invoke(command, words.slice(named && group ? 2 : 1), options);
}

/** `parseArgs` would do, but loading `node:util` is a quarter of the launcher's start. */
function tokenize(argv: readonly string[]): Tokens {
  const all = [META, flagsOf(CONVERSATION), ...COMMANDS.map(({ flags }) => flags)];
  const known = Object.keys(Object.assign({}, ...all)).map(spellingOf);
  const rest = [...argv];
  const options: Option[] = [];
  const words: string[] = [];
  while (rest.length > 0 && rest[0] !== "--") {
    const arg = rest.shift()!;
    const [, typed, attached] = LONG_FLAG.exec(arg) ?? SHORT_FLAG.exec(arg) ?? [];
    if (typed === undefined || NO_FLAG.test(arg)) {
      words.push(arg);
      continue;
    }
    const flag = known.find(({ name, short }) => typed === `--${name}` || typed === `-${short}`);
    const value = attached ?? (flag?.value ? rest.shift() : undefined);
    options.push({ name: flag?.name ?? typed, typed, value });
  }
  return { options, words: [...words, ...rest.slice(1)], beforeDashes: words.length };
}

/** Checks the flags and the arguments against what the command takes. */
function invoke(command: CommandSpec, args: string[], options: readonly Option[]): Parsed {
  const topic = wordsOf(command);
  const mistake = (problem: string): Mistake => ({ is: "mistake", topic, problem });
  const known = Object.keys(flagsOf(command)).map(spellingOf);
  const flags: Record<string, unknown> = {};
  for (const { name, typed, value } of options) {
    const flag = known.find((spelling) => spelling.name === name);
    if (!flag) {
      const valid = known.map((spelling) => `--${spelling.name}`);
      return { ...mistake(`unknown option '${typed}'`), near: { typed, valid } };
    }
    const key = name.replace(/^no-/, "").replace(/-(.)/g, (_, letter) => letter.toUpperCase());
    if (flag.value && value === undefined) return mistake(`${typed} needs a value`);
    if (!flag.value && value !== undefined) return mistake(`${typed} takes no value`);
    if (ONCE.includes(key) && key in flags) return mistake(`${typed} can be given only once`);
    if (flag.repeats) flags[key] = [...flags[key] as string[] ?? [], value];
    else flags[key] = value ?? !name.startsWith("no-");
  }

  const wanted = command.usage.match(/[<[]\S+/g) ?? [];
  if (args.length > wanted.length && !command.usage.endsWith("...]")) {
    return mistake(`too many arguments for '${topic}'. Put text with spaces in quotes`);
  }
  if (wanted[args.length]?.startsWith("<")) return mistake(`${topic} needs ${wanted[args.length]}`);
  return { is: "command", command, invocation: { args, flags } };
}

export function spellingOf(flag: string): Spelling {
  const [, short, name, value] = /^(?:-(\w), )?--([\w-]+)(?: <(\w+)>)?/.exec(flag)!;
  return { name, short, value, repeats: flag.endsWith("...") };
}
