/** Reads the command line. It is read twice, on both sides of the fence, so this stays light. */
import { parseArgs, type ParseArgsOptionsConfig } from "node:util";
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

function tokenize(
  argv: readonly string[],
): { options: Option[]; words: string[]; beforeDashes: number } {
  const { tokens } = parseArgs({
    args: argv.map((arg) => NO_FLAG.test(arg) ? "text" : arg),
    options: optionsOf(
      Object.assign({}, META, flagsOf(CONVERSATION), ...COMMANDS.map(({ flags }) => flags)),
    ),
    strict: false,
    tokens: true,
  });
  const dashes = tokens.find(({ kind }) => kind === "option-terminator")?.index ?? Infinity;
  const positions = tokens.filter(({ kind }) => kind === "positional").map(({ index }) => index);
  return {
    words: positions.map((index) => argv[index]),
    beforeDashes: positions.filter((index) => index < dashes).length,
    options: tokens.filter((token) => token.kind === "option").map((token) => ({
      name: token.name,
      typed: token.rawName,
      value: token.value === undefined || token.inlineValue ? token.value : argv[token.index + 1],
    })),
  };
}

/** Checks the flags and the arguments against what the command takes. */
function invoke(command: CommandSpec, args: string[], options: readonly Option[]): Parsed {
  const topic = wordsOf(command);
  const mistake = (problem: string): Mistake => ({ is: "mistake", topic, problem });
  const known = optionsOf(flagsOf(command));
  const flags: Record<string, unknown> = {};
  for (const { name, typed, value } of options) {
    if (!Object.hasOwn(known, name)) {
      const valid = Object.keys(known).map((flag) => `--${flag}`);
      return { ...mistake(`unknown option '${typed}'`), near: { typed, valid } };
    }
    const key = name.replace(/^no-/, "").replace(/-(.)/g, (_, letter) => letter.toUpperCase());
    const { type, multiple } = known[name];
    if (type === "string" && value === undefined) return mistake(`${typed} needs a value`);
    if (type === "boolean" && value !== undefined) return mistake(`${typed} takes no value`);
    if (ONCE.includes(key) && key in flags) return mistake(`${typed} can be given only once`);
    flags[key] = multiple ? [...flags[key] as string[] ?? [], value] : value ?? !/^no-/.test(name);
  }

  const wanted = command.usage.match(/[<[]\S+/g) ?? [];
  if (args.length > wanted.length && !command.usage.endsWith("...]")) {
    return mistake(`too many arguments for '${topic}'. Put text with spaces in quotes`);
  }
  if (wanted[args.length]?.startsWith("<")) return mistake(`${topic} needs ${wanted[args.length]}`);
  return { is: "command", command, invocation: { args, flags } };
}

/** The parts of a flag's spelling, such as `-C, --workspace <dir>`. */
export function spellingOf(flag: string): { name: string; short?: string; value?: string } {
  const [, short, name, value] = /^(?:-(\w), )?--([\w-]+)(?: <(\w+)>)?/.exec(flag)!;
  return { name, short, value };
}

function optionsOf(flags: FlagTable): ParseArgsOptionsConfig {
  return Object.fromEntries(
    Object.keys(flags).map((flag) => {
      const { name, short, value } = spellingOf(flag);
      const type = value ? "string" : "boolean";
      return [name, { type, multiple: flag.endsWith("..."), ...short && { short } }];
    }),
  );
}
