import { Command, CommanderError, Option } from "commander";
import { distance } from "fastest-levenshtein";
import manifest from "../package.json" with { type: "json" };
import { RULE_KINDS } from "../runtime/authority/resource.ts";
import { HostError } from "../runtime/errors.ts";
import { EXIT } from "./exit.ts";
import { COMMON_FLAGS, EFFECTS, type Invocation, RULES_HELP, RUN_FLAGS } from "./flags.ts";
import { COMMANDS, type CommandSpec, GROUPS } from "./table.ts";
import { write } from "./terminal/print.ts";

const RULE_FLAGS = EFFECTS.flatMap((effect) =>
  RULE_KINDS.map((kind) => [`--${effect}-${kind} <x>...`, ""] as const)
);

/** A message such as "- yes, please" is no flag. It is marked, with what no argument can hold, to get it past the parser. */
const PROSE = /^-[^=]*\s/;
const MARK = "\0";

/** The command that was asked for, or the exit code when help or the version was printed. */
export function parseCommandLine(
  argv: readonly string[],
): { command: CommandSpec; invocation: Invocation } | number {
  const program = new Command("libos").description(manifest.description).version(manifest.version)
    .enablePositionalOptions().exitOverride()
    .configureOutput({
      writeOut: (text) => write("stdout", text),
      writeErr: (text) => write("stderr", text),
      outputError() {},
    })
    .addHelpText(
      "after",
      '\nStart with: libos demo\nThen:       libos run "fix the failing test" --allow-write src --allow-run "npm test"',
    );
  addFlags(program, COMMON_FLAGS);
  let parsed: { command: CommandSpec; invocation: Invocation } | undefined;
  for (const spec of COMMANDS) {
    const [first, ...rest] = spec.usage.split(" ");
    const group = first in GROUPS &&
      (program.commands.find((known) => known.name() === first) ??
        program.command(first).description(GROUPS[first]));
    const command = (group || program).command(group ? rest.join(" ") : spec.usage, {
      isDefault: spec.usual,
    }).description(spec.about);
    // Flags are declared only where they may be used, since that takes time on every start.
    if (!argv.includes(first)) continue;
    addFlags(command, [
      ...spec.flags ?? [],
      ...COMMON_FLAGS,
      ...spec.runFlags ? [...RUN_FLAGS, ...RULE_FLAGS] : [],
    ]);
    if (spec.runFlags) command.addHelpText("after", RULES_HELP);
    command.action(() => {
      parsed = {
        command: spec,
        invocation: {
          args: command.processedArgs.map((arg?: string) => arg?.replace(MARK, "")),
          flags: { ...typed(program), ...typed(command) },
        },
      };
    });
  }
  try {
    if (argv.length === 0) program.help();
    program.parse(
      argv.map((arg, i) => PROSE.test(arg) && !takesValue(argv[i - 1]) ? MARK + arg : arg),
      { from: "user" },
    );
    return parsed!;
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) return EXIT.done;
    if (error.code === "commander.help") return EXIT.usage;
    const known = COMMANDS.some(({ usage }) => usage.split(" ")[0] === argv[0]);
    const quote = error.code === "commander.excessArguments"
      ? " Put text with spaces in quotes."
      : "";
    const near = /^error: unknown option '(--[\w-]{1,40})'$/.exec(error.message)?.[1];
    const rule = near &&
      RULE_FLAGS.map(([flag]) => flag.split(" ")[0]).find((flag) => distance(near, flag) <= 1);
    throw new HostError(
      "usage",
      `${error.message.replace(/^error: /, "").replace("\n", " ")}${
        rule ? ` (Did you mean ${rule}?)` : quote
      }\nSee: libos ${known ? `${argv[0]} ` : ""}--help`,
    );
  }
}

function addFlags(command: Command, flags: readonly (readonly [string, string])[]): void {
  for (const [flag, about] of flags) {
    const option = new Option(flag.replace(/\.\.\.$/, ""), about).hideHelp(about === "");
    if (flag.endsWith("...")) {
      option.argParser((value, earlier: string[] = []) => [...earlier, value]);
    } // A second policy or config must not silently take the first one's place.
    else if (/^--(policy|config) /.test(flag)) {
      option.argParser((value, earlier) => {
        if (earlier !== undefined) {
          throw new HostError("usage", `${option.long} can be given only once.`);
        }
        return value;
      });
    }
    command.addOption(option);
  }
}

function typed(command: Command): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(command.opts()).filter(([name]) => command.getOptionValueSource(name) === "cli"),
  );
}

function takesValue(arg?: string): boolean {
  return [...COMMON_FLAGS, ...RUN_FLAGS, ...RULE_FLAGS].some(([flag]) => flag.includes(`${arg} <`));
}
