/** Completion scripts, made from the table of commands. They start no program while completing. */
import { type FlagTable, type Invocation, oneOf } from "../flags.ts";
import { flagsOf, spellingOf, wordsOf } from "../parse.ts";
import { COMMANDS, CONVERSATION, GROUPS } from "../table.ts";
import { print } from "../terminal/print.ts";

const SHELLS = { bash, zsh, fish };

/** What may be typed after some words. `words` is empty for the start of the line. */
interface Place {
  readonly words: string;
  /** The words that may follow, each with what it means. */
  readonly next: Readonly<Record<string, string>>;
  readonly flags: FlagTable;
}

export function completions({ args: [shell] }: Invocation): void {
  print(SHELLS[oneOf(shell, ["bash", "zsh", "fish"], "The shell")](places()));
}

function places(): Place[] {
  const commands = COMMANDS.map((command): Place => {
    const words = wordsOf(command);
    const shells = words === "completions" ? Object.keys(SHELLS) : [];
    const next = Object.fromEntries(shells.map((shell) => [shell, "a shell"]));
    return { words, next, flags: flagsOf(command) };
  });
  const groups = Object.keys(GROUPS).map((group): Place => {
    const members = COMMANDS.filter(({ usage }) => usage.startsWith(`${group} `));
    const usual = members.find((member) => member.usual);
    const next = Object.fromEntries(
      members.map(({ usage, about }) => [usage.split(" ")[1], about]),
    );
    return { words: group, next, flags: usual ? flagsOf(usual) : {} };
  });
  const first = Object.fromEntries(COMMANDS.map(({ usage, about }) => {
    const [word] = usage.split(" ");
    return [word, GROUPS[word] ?? about];
  }));
  const start = { words: "", next: first, flags: { ...flagsOf(CONVERSATION), "--version": "" } };
  return [start, ...groups, ...commands]
    .map((place) => ({ ...place, flags: { ...place.flags, "--help": "" } }));
}

/** A `case` pattern for the flags that take the next word as their value. */
function takingValues(all: readonly Place[]): string[] {
  const spellings = all.flatMap(({ flags }) => Object.keys(flags).map(spellingOf));
  const names = spellings.filter(({ value }) => value)
    .flatMap(({ name, short }) => short ? [`-${short}`, `--${name}`] : `--${name}`);
  return [...new Set(names)];
}

function flagNames(flags: FlagTable): string {
  return Object.keys(flags).map((flag) => `--${spellingOf(flag).name}`).join(" ");
}

function quoted(text: string): string {
  return `'${text.replaceAll("'", `'"'"'`)}'`;
}

/** Shell code that sets `at` to the command's words in `$@`, and `value` if a flag waits for one. */
function locating(all: readonly Place[]): string {
  const known = all.filter(({ words }) => words).map(({ words }) => quoted(words)).join("|");
  return `_libos_locate() {
  local word
  for word in "$@"; do
    if [[ $word == '=' ]]; then value=1; continue; fi
    if [[ -n $value ]]; then value=; continue; fi
    case $word in
      --) at=--; return ;;
      ${takingValues(all).join("|")}) value=1 ;;
      -*) ;;
      *) case "\${at:+$at }$word" in
           ${known}) at="\${at:+$at }$word" ;;
         esac ;;
    esac
  done
}`;
}

function bash(all: readonly Place[]): string {
  const cases = all.map(({ words, next, flags }) =>
    `    ${quoted(words)}) next="${Object.keys(next).join(" ")}" flags="${flagNames(flags)}" ;;`
  );
  return `${locating(all)}
_libos() {
  local at= value= next= flags= current=\${COMP_WORDS[COMP_CWORD]}
  COMPREPLY=()
  _libos_locate "\${COMP_WORDS[@]:1:COMP_CWORD-1}"
  [[ -n $value ]] && return
  case $at in
${cases.join("\n")}
  esac
  [[ $current == -* ]] && next=$flags
  COMPREPLY=($(compgen -W "$next" -- "$current"))
  return 0
}
complete -o default -F _libos libos`;
}

function zsh(all: readonly Place[]): string {
  const cases = all.map(({ words, next, flags }) => {
    const described = Object.entries(next).map(([word, about]) => quoted(`${word}:${about}`));
    return `    ${quoted(words)}) next=(${described.join(" ")}) flags=(${flagNames(flags)}) ;;`;
  });
  return `#compdef libos
${locating(all)}
_libos() {
  local at= value=
  local -a next flags
  _libos_locate "\${(@)words[2,CURRENT-1]}"
  case $at in
${cases.join("\n")}
  esac
  if [[ -n $value || $at == -- ]] || compset -P '--*='; then _files
  elif [[ $PREFIX == -* ]]; then compadd -a flags
  elif (( $#next )); then _describe command next
  else _files
  fi
}
if [[ $funcstack[1] == _libos ]]; then _libos "$@"; else compdef _libos libos; fi`;
}

function fish(all: readonly Place[]): string {
  const lines = all.flatMap(({ words, next, flags }) => {
    const start = `complete -c libos -n ${quoted(`__libos_at "${words}"`)}`;
    const options = Object.entries(flags).map(([flag, about]) => {
      const { name, short, value } = spellingOf(flag);
      const parts = [
        short && `-s ${short}`,
        `-l ${name}`,
        value && "-r",
        about && `-d ${quoted(about)}`,
      ];
      return `${start} ${parts.filter(Boolean).join(" ")}`;
    });
    const followers = Object.entries(next)
      .map(([word, about]) => `${start} -f -a ${word} -d ${quoted(about)}`);
    return [...followers, ...options];
  });
  return `function __libos_at
  set -l at ''
  set -l value
  for word in (commandline -opc)[2..]
    set -l longer (string trim -- "$at $word")
    if test -n "$value"
      set value
    else if test "$word" = --
      return 1
    else if contains -- $word $__libos_values
      set value 1
    else if contains -- $longer $__libos_commands
      set at $longer
    end
  end
  test "$at" = "$argv[1]"
end
set -g __libos_values ${takingValues(all).join(" ")}
set -g __libos_commands ${all.map(({ words }) => quoted(words)).join(" ")}
${lines.join("\n")}`;
}
