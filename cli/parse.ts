/** Reads the command line. It is read twice, on both sides of the fence, so this stays light. */
import { parseArgs, type ParseArgsOptionsConfig } from "node:util";
import { COMMON_FLAGS, type Invocation, RULE_FLAGS, RUN_FLAGS } from "./flags.ts";
import { COMMANDS, type CommandSpec, GROUPS } from "./table.ts";

export type Parsed =
  | { readonly is: "command"; readonly command: CommandSpec; readonly invocation: Invocation }
  | { readonly is: "version" }
  /** `topic` is the words of a command or a group, or empty. */
  | { readonly is: "help"; readonly topic: string; readonly asked: boolean }
  /** With the word that was wrong, and those that would have been right. */
  | Mistake;

export interface Mistake {
  readonly is: "mistake";
  readonly topic: string;
  readonly problem: string;
  readonly near?: readonly [typed: string, valid: readonly string[]];
}

type FlagList = readonly (readonly [flag: string, about: string])[];

/** A negative number, or a message such as "- yes, please", is no flag. */
const NO_FLAG = /^-([^=]*\s|[\d.]+$)/;
/** A second policy or config must not silently take the first one's place. */
const ONCE = ["policy", "config"];
const META: FlagList = [["-h, --help", ""], ["-V, --version", ""]];

export function wordsOf({ usage }: CommandSpec): string {
  return usage.replace(/ [<[].*/, "");
}

export function flagsOf({ flags = [], runFlags }: CommandSpec): FlagList {
  return [...flags, ...COMMON_FLAGS, ...runFlags ? [...RUN_FLAGS, ...RULE_FLAGS] : []];
}

export function parseCommandLine(argv: readonly string[]): Parsed {
  const { tokens } = parseArgs({
    args: argv.map((arg) => NO_FLAG.test(arg) ? "text" : arg),
    options: optionsOf([
      ...[META, COMMON_FLAGS, RUN_FLAGS, RULE_FLAGS].flat(),
      ...COMMANDS.flatMap(({ flags = [] }) => flags),
    ]),
    strict: false,
    tokens: true,
  });
  const options = tokens.filter((token) => token.kind === "option");
  const words = tokens.filter(({ kind }) => kind === "positional").map(({ index }) => argv[index]);
  const asked = options.some(({ name }) => name === "help") || words[0] === "help";
  if (words[0] === "help") words.shift();
  if (options.some(({ name }) => name === "version")) return { is: "version" };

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
    return { is: "mistake", topic: group, problem, near: [typed, valid] };
  }
  const topic = wordsOf(command);
  if (asked) return { is: "help", topic, asked };

  const known = optionsOf(flagsOf(command));
  const flags: Record<string, unknown> = {};
  for (const { name, rawName, value: read, inlineValue, index } of options) {
    const value = read === undefined || inlineValue ? read : argv[index + 1];
    const key = name.replace(/^no-/, "").replace(/-(.)/g, (_, letter) => letter.toUpperCase());
    if (!Object.hasOwn(known, name)) {
      const near = [rawName, Object.keys(known).map((flag) => `--${flag}`)] as const;
      return { is: "mistake", topic, problem: `unknown option '${rawName}'`, near };
    }
    const { type, multiple } = known[name];
    const problem = (type === "string") !== (value !== undefined)
      ? value === undefined ? "needs a value" : "takes no value"
      : ONCE.includes(key) && key in flags && "can be given only once";
    if (problem) return { is: "mistake", topic, problem: `${rawName} ${problem}` };
    flags[key] = multiple ? [...flags[key] as string[] ?? [], value] : value ?? !/^no-/.test(name);
  }

  const args = words.slice(named && group ? 2 : 1);
  const wanted = command.usage.slice(topic.length).split(" ").slice(1);
  const problem = args.length > wanted.length
    ? `too many arguments for '${topic}'. Put text with spaces in quotes`
    : wanted[args.length]?.startsWith("<") && `${topic} needs ${wanted[args.length]}`;
  if (problem) return { is: "mistake", topic, problem };
  return { is: "command", command, invocation: { args, flags } };
}

function optionsOf(flags: FlagList): ParseArgsOptionsConfig {
  return Object.fromEntries(flags.map(([flag]) => {
    const [, short, name, value] = /^(?:-(\w), )?--([\w-]+)( <)?/.exec(flag)!;
    const type = value ? "string" : "boolean";
    return [name, { type, multiple: flag.endsWith("..."), ...short && { short } }];
  }));
}
