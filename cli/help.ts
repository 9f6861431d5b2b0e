/** What is said when a command line names nothing to do: help, the version, or what was wrong. */
import manifest from "../package.json" with { type: "json" };
import { HostError } from "../runtime/errors.ts";
import { nearest } from "../syscalls/kit/nearest.ts";
import { EXIT } from "./exit.ts";
import { COMMON_FLAGS, RULES_HELP } from "./flags.ts";
import { flagsOf, type Mistake, type Parsed, wordsOf } from "./parse.ts";
import { COMMANDS, type CommandSpec, GROUPS } from "./table.ts";
import { print, printNote } from "./terminal/print.ts";

const START = `Try it with no key:  libos demo
Talk to an agent:    libos
Give it one task:    libos run "fix the failing test" --allow-write src --allow-run "npm test"
More:                libos COMMAND --help`;

export function respond(parsed: Exclude<Parsed, { is: "command" }>): number {
  if (parsed.is === "mistake") throw new HostError("usage", describeMistake(parsed));
  if (parsed.is === "help" && !parsed.asked) {
    printNote(helpOn(parsed.topic));
    return EXIT.usage;
  }
  print(parsed.is === "version" ? manifest.version : helpOn(parsed.topic));
  return EXIT.done;
}

function describeMistake({ problem, topic, near }: Mistake): string {
  const meant = near && nearest(near.typed, near.valid);
  const hint = meant?.slip ? ` Did you mean ${meant.word}?` : "";
  return `${problem}.${hint}\nSee: libos ${topic && `${topic} `}--help`;
}

function helpOn(topic: string): string {
  const command = COMMANDS.find((spec) => wordsOf(spec) === topic);
  if (command) return commandHelp(command);
  return topic ? groupHelp(topic) : overview();
}

function commandHelp(command: CommandSpec): string {
  const { usage, about, runFlags } = command;
  const line = usage.includes(" -- ")
    ? usage.replace(" -- ", " [options] -- ")
    : `${usage} [options]`;
  return [
    `Usage: libos ${line}`,
    sentence(about),
    listing("Options", flagsOf(command)),
    ...runFlags ? [RULES_HELP] : [],
  ].join("\n\n");
}

function groupHelp(group: string): string {
  const members = COMMANDS.filter(({ usage }) => usage.startsWith(`${group} `));
  return [
    `Usage: libos ${group} <command> [options]`,
    sentence(GROUPS[group]),
    listing("Commands", Object.fromEntries(members.map(({ usage, about }) => [usage, about]))),
  ].join("\n\n");
}

function overview(): string {
  const commands = COMMANDS.map(({ usage, about }) => {
    const [first] = usage.split(" ");
    return Object.hasOwn(GROUPS, first) ? [first, GROUPS[first]] : [usage, about];
  });
  return [
    "Usage: libos [command] [options]",
    manifest.description,
    listing("Commands", {
      "(none)": "on a terminal, a conversation here; takes the flags of run",
      ...Object.fromEntries(commands),
    }),
    listing("Options", { ...COMMON_FLAGS, "-V, --version": "the version" }),
    START,
  ].join("\n\n");
}

function listing(title: string, all: Readonly<Record<string, string>>): string {
  const rows = Object.entries(all).filter(([, about]) => about !== "");
  const width = Math.max(...rows.map(([name]) => name.length));
  return [`${title}:`, ...rows.map(([name, about]) => `  ${name.padEnd(width)}  ${about}`)]
    .join("\n");
}

function sentence(about: string): string {
  return `${about[0].toUpperCase()}${about.slice(1)}.`;
}
