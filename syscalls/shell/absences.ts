/** The hints for a command that missed something which the sandbox leaves out. */
import { basename, dirname, resolve } from "node:path";
import { nameFrom, onNames, read } from "../changes/disk.ts";
import { isUnder, type ProviderContext } from "../kit/context.ts";
import { homeOf } from "../kit/places.ts";
import type { Outcome } from "./command.ts";
import { hoistedPackages } from "./fence.ts";
import { listOf } from "./result.ts";
import { isHidden, look, type View } from "./sandbox/view.ts";
import { toolchainFolders } from "./toolchain.ts";
import { joinWords, workspacePath } from "../../runtime/mod.ts";

export const NAMED = 5;
export const MISSING: RegExp =
  /No such file or directory|ENOENT|[Cc]annot (find|open|access)|[Cc]an't open|not found|does not exist/;
const LINK_HOPS = 8;
const FAILS_AS_ANSWER = /^(grep|rg|test|diff|git|\[|ls|cat)$/;
const NEEDS_NO_SECRET =
  /^(cd|echo|printf|exit|true|false|git|ls|cat|head|tail|grep|rg|find|sed|wc|diff|cp|mv|rm|mkdir|touch|chmod|ln|sleep)$/;
const NO_MODULE = /Cannot find (?:module|package) ['"]((?:@[\w.-]+\/)?\w[\w.-]*)/g;
const NO_PROGRAM = /: (\w[\w.-]*): (?:command )?not found/g;

/** A line that sends its errors into a pipe has the exit code of the pipe's end. */
export function mayHaveFailed({ ended, admitted }: Outcome): boolean {
  return ended.exitCode !== 0 || /2>&1|\|&/.test(admitted.text);
}

export function absences(context: ProviderContext, outcome: Outcome): string[] {
  const { sight: { view }, cwd, output } = outcome;
  const named = (pattern: RegExp): string[] =>
    [...new Set(Array.from(output.matchAll(pattern), ([, name]) => name))].slice(0, NAMED);
  const [modules, programs] = mayHaveFailed(outcome)
    ? [NO_MODULE, NO_PROGRAM].map(named)
    : [[], []];
  const written = [
    ...pathsIn(output, MISSING, cwd),
    ...modules.map((name) => `${cwd}/node_modules/${name}`),
  ];
  const missing = written.map((path) => throughLinks(view, path));
  const linked = missing.filter((path, index) => path !== written[index]);
  return [
    ...hiddenSecrets(context, outcome, missing),
    ...unreadable(context, outcome, missing, linked),
    ...hoisted(context, outcome, [...modules, ...programs.map((name) => `.bin/${name}`)]),
    ...programs.flatMap((name) => installedElsewhere(context, outcome, name)),
  ];
}

/** The paths that lines of this kind name. */
export function pathsIn(output: string, kind: RegExp, cwd: string): string[] {
  const lines = output.split("\n").filter((line) => line.length < 2000 && kind.test(line)).slice(
    0,
    50,
  );
  return [
    ...new Set(lines.flatMap((line) => {
      const quoted = Array.from(line.matchAll(/['‘"`]([^'’"`]+)['’"`]/g), ([, name]) => name);
      const bare =
        /(?:^|: |open )([^\s:]+): (?:No such file|Read-only|not found)/.exec(line)?.slice(1) ?? [];
      return [...quoted, ...bare].map((name) => resolve(cwd, name));
    })),
  ];
}

/** Where a path leads by the links that the command could read itself. */
function throughLinks(view: View, path: string, hops = 0): string {
  let at = "";
  for (const name of hops < LINK_HOPS ? path.split("/").slice(1) : []) {
    at += `/${name}`;
    if (!view.roots.some((root) => isUnder(at, root))) continue;
    if (view.hidden.has(at)) break;
    if (look(at)?.type !== "link") continue;
    const target = resolve(dirname(at), nameFrom(read(at, "link")));
    return throughLinks(view, target + path.slice(at.length), hops + 1);
  }
  return path;
}

/** The model may know of a secret file, as list_files shows it. It may not know what a rule hides. */
function hiddenSecrets(
  { run }: ProviderContext,
  outcome: Outcome,
  missing: readonly string[],
): string[] {
  const { sight: { view, history, told }, output, admitted, ended } = outcome;
  const secrets = [...view.hidden].filter(([path, why]) =>
    why !== "rule" && !history.shown.has(path)
  ).map(([path]) => path);
  const said = ended.exitCode === 0 ? "" : `${admitted.text} ${output.slice(-20_000)}`;
  const words = new Set(said.split(/[\s/'"`‘’:;,()<>=]+/));
  const named = secrets.filter((path) =>
    missing.some((other) => isUnder(other, path)) || words.has(basename(path))
  );
  const { commands } = admitted.line;
  const unexplained = ended.exitCode !== 0 && output.trim() !== "" && missing.length === 0 &&
    commands.some(([name]) => !NEEDS_NO_SECRET.test(name)) &&
    !FAILS_AS_ANSWER.test(commands.at(-1)![0]);
  const paths = named.length > 0 ? named : secrets.filter((path) => unexplained && !told.has(path));
  if (paths.length === 0) return [];
  for (const path of paths) told.add(path);
  const opening = named.length > 0
    ? "Hidden from commands, because it is secret"
    : "In case it needs one of them, these secret files are hidden from commands";
  const lend = admitted.grant.narrowed
    ? "A rule lends a secret only to a command that runs alone, with no pipe"
    : 'The user can lend one to a command, with "secrets" in its run rule';
  const names = paths.slice(0, NAMED).map((path) => workspacePath(run.workspace, path));
  return [`${opening}: ${listOf(names)}. ${lend}.`];
}

/** This goes by the rules alone, so it says the same whether or not a path exists. */
function unreadable(
  { run, env, config }: ProviderContext,
  { sight: { view, history, access, toolchain }, admitted: { text } }: Outcome,
  missing: readonly string[],
  linked: readonly string[],
): string[] {
  const secrets = new Set(
    [...view.hidden].filter(([, why]) => why !== "rule").map(([path]) => path),
  );
  const free = [
    ...view.readOnly,
    ...toolchain,
    ...toolchainFolders(env, config.sandbox),
    ...view.linked ? [view.linked.common] : [],
  ];
  const isIn = (folders: readonly string[], path: string): boolean =>
    folders.some((folder) => isUnder(path, folder));
  const isMeant = (path: string): boolean => {
    if (isUnder(path, run.workspace)) return true;
    if (isIn(free, path)) return access.isDenied(path);
    if (linked.includes(path)) return true;
    if (isUnder(path, homeOf(env))) return text.includes(basename(path));
    return isIn(view.roots, path) || access.isDenied(path) ||
      !isIn(["/tmp", "/var/tmp", "/proc", "/dev"], path) ||
      (text.includes("../") && text.includes(basename(path)));
  };
  return missing.filter((path) =>
    !isHidden(secrets, path) && !history.shown.has(path) && !access.mayRead(path) && isMeant(path)
  ).slice(0, NAMED).map((path) => {
    const name = workspacePath(run.workspace, path);
    const fix = access.isDenied(path) ? "" : ` To allow it: ${joinWords(["--allow-read", name])}`;
    return `The rules do not let a command read ${name}, so it is absent whether or not it exists.${fix}`;
  });
}

function hoisted(
  { run }: ProviderContext,
  { sight: { access } }: Outcome,
  wanted: readonly string[],
): string[] {
  const holder = (wanted.length > 0 ? hoistedPackages(run.workspace) : []).find((folder) =>
    !access.mayRead(folder) && !access.isDenied(folder) &&
    wanted.some((name) => look(`${folder}/${name}`))
  );
  if (!holder) return [];
  const fix = joinWords(["--allow-read", holder]);
  return [
    `That package is installed above the workspace, where commands cannot read. To allow it: ${fix}`,
  ];
}

/** A program that the user has on their PATH, where the sandbox does not show it or what it links to. */
function installedElsewhere(
  { env, run }: ProviderContext,
  { sight: { access, toolchain } }: Outcome,
  name: string,
): string[] {
  const script =
    `IFS=:; for d in $1; do [ -f "$d/$2" ] && [ -x "$d/$2" ] && exec readlink -fn "$d/$2"; done; :`;
  const real = nameFrom(onNames(script, env("PATH") ?? "", name));
  const isShown = [run.workspace, ...toolchain].some((folder) => isUnder(real, folder));
  if (!real || isShown || access.mayRead(real) || access.isDenied(real)) return [];
  const above = dirname(dirname(real));
  const install = basename(dirname(real)) === "bin" && above !== homeOf(env) ? above : real;
  const fix = joinWords(["--allow-read", install]);
  return [`${name} is installed where commands cannot read. To allow it: ${fix}`];
}
