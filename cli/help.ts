/** What is said when a command line names nothing to do: help, the version, or what was wrong. */
import manifest from "../package.json" with { type: "json" };
import { HostError } from "../runtime/errors.ts";
import { nearest } from "../syscalls/kit/nearest.ts";
import { EXIT } from "./exit.ts";
import { COMMON_FLAGS, RULES_HELP } from "./flags.ts";
import { flagsOf, type Mistake, type Parsed, wordsOf } from "./parse.ts";
import { COMMANDS, GROUPS } from "./table.ts";
import { print, printNote } from "./terminal/print.ts";

const START = `Start with: libos demo
Then:       libos run "fix the failing test" --allow-write src --allow-run "npm test"
More:       libos COMMAND --help`;

export function respond(parsed: Exclude<Parsed, { is: "command" }>): number {
  if (parsed.is === "mistake") throw new HostError("usage", describeMistake(parsed));
  if (parsed.is === "version") print(manifest.version);
  else if (parsed.asked) print(helpOn(parsed.topic));
  else return printNote(helpOn(parsed.topic)), EXIT.usage;
  return EXIT.done;
}

function describeMistake({ problem, topic, near }: Mistake): string {
  const meant = near && nearest(...near);
  const hint = meant?.slip ? ` Did you mean ${meant.word}?` : "";
  return `${problem}.${hint}\nSee: libos ${topic && `${topic} `}--help`;
}

function helpOn(topic: string): string {
  const command = COMMANDS.find((spec) => wordsOf(spec) === topic);
  if (command) {
    return [
      `Usage: libos ${command.usage} [options]`,
      sentence(command.about),
      listing("Options", flagsOf(command)),
      ...command.runFlags ? [RULES_HELP] : [],
    ].join("\n\n");
  }
  const rows = COMMANDS.flatMap(({ usage, about }): [string, string][] => {
    const [first] = usage.split(" ");
    if (topic) return first === topic ? [[usage, about]] : [];
    return [Object.hasOwn(GROUPS, first) ? [first, GROUPS[first]] : [usage, about]];
  });
  return [
    `Usage: libos ${topic && `${topic} `}<command> [options]`,
    topic ? sentence(GROUPS[topic]) : manifest.description,
    listing("Commands", [...new Map(rows)]),
    ...topic
      ? []
      : [listing("Options", [...COMMON_FLAGS, ["-V, --version", "the version"]]), START],
  ].join("\n\n");
}

function listing(title: string, all: readonly (readonly [string, string])[]): string {
  const rows = all.filter(([, about]) => about !== "");
  const width = Math.max(...rows.map(([name]) => name.length));
  return [`${title}:`, ...rows.map(([name, about]) => `  ${name.padEnd(width)}  ${about}`)]
    .join("\n");
}

function sentence(about: string): string {
  return `${about[0].toUpperCase()}${about.slice(1)}.`;
}
