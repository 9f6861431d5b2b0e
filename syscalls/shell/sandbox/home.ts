/** The user's settings that a command's private home starts with, less every credential. */
import { dirname, join, relative } from "node:path";
import { makeFolder, namesIn, onNames } from "../../changes/disk.ts";
import type { ProviderContext } from "../../kit/context.ts";
import { homeOf } from "../../kit/places.ts";
import { pickEnv } from "../../kit/process-group.ts";
import { cargoHome } from "../toolchain.ts";

const GIT_SETTINGS =
  "^(user\\.(name|email)|init\\.defaultbranch|core\\.(autocrlf|eol)|pull\\.(rebase|ff)|merge\\.conflictstyle)$";
const CREDENTIAL = /token|auth|passw|secret|username|key|proxy|:\/\/[^/\s]*@/i;

/** Prints Git's settings, Git's ignore file and then each named file, each ended by a NUL. */
const READ = `
git=$1 workspace=$2; HOME=$3 XDG_CONFIG_HOME=$4; export HOME XDG_CONFIG_HOME; shift 4
cd "$workspace" 2>/dev/null
"$git" config --get-regexp '${GIT_SETTINGS}' 2>/dev/null; printf '\\0'
head -c 65536 "$("$git" config --global --path core.excludesFile 2>/dev/null || echo "$XDG_CONFIG_HOME/git/ignore")" 2>/dev/null; printf '\\0'
for file; do head -c 65536 "$file" 2>/dev/null | tr -d '\\0'; printf '\\0'; done`;

/** Fills a new home folder. Nothing has run in it yet, so it holds no link. */
export function furnishHome({ env, run }: ProviderContext, folder: string, git = "git"): void {
  const home = homeOf(env);
  const config = env("XDG_CONFIG_HOME") ?? join(home, ".config");
  const files = [
    ".npmrc",
    ".config/pip/pip.conf",
    ".pip/pip.conf",
    ".config/go/env",
    relative(home, join(cargoHome(env), "config.toml")),
  ]
    .filter((name) => !name.startsWith(".."));
  const [settings, ignored, ...texts] = namesIn(
    onNames(READ, git, run.workspace, home, config, ...files.map((name) => join(home, name))),
  );
  const write = (name: string, text: string): void => {
    if (text.trim() === "") return;
    makeFolder(dirname(join(folder, name)));
    Deno.writeTextFileSync(join(folder, name), text);
  };
  const sections = [...settings.matchAll(/^(\w+)\.(\w+) (.*)$/gm)].map(([, section, key, value]) =>
    `[${section}]\n\t${key} = ${JSON.stringify(value)}\n`
  );
  // Upkeep in the background would be ended half way with its command.
  write(
    ".gitconfig",
    `${
      sections.join("")
    }[safe]\n\tdirectory = *\n[gc]\n\tauto = 0\n[maintenance]\n\tauto = false\n`,
  );
  write(".config/git/ignore", ignored);
  for (const [index, name] of files.entries()) {
    write(name, harmlessLines(texts[index]));
  }
}

export function harmlessLines(settings: string): string {
  return settings.split("\n").filter((line) => !CREDENTIAL.test(line)).join("\n");
}

/** Those of the variables that are set, less any address with a password in it. */
export function withoutCredentials(
  env: ProviderContext["env"],
  names: readonly string[],
): Record<string, string> {
  return Object.fromEntries(
    Object.entries(pickEnv(env, names)).filter(([, value]) => !/:\/\/[^/\s]*@/.test(value)),
  );
}
