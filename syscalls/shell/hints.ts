/** What the sandbox had to do with a command's failure. A hint is given only where it is true. */
import { basename, dirname, resolve } from "node:path";
import { nameFrom, onNames, read } from "../changes/disk.ts";
import { isUnder, type ProviderContext } from "../kit/context.ts";
import { homeOf } from "../kit/places.ts";
import type { Admitted } from "./admit.ts";
import type { Ended, Sight } from "./command.ts";
import { hoistedPackages } from "./fence.ts";
import { listOf } from "./result.ts";
import { jobsOf } from "./state.ts";
import { isHidden, look, type View } from "./sandbox/view.ts";
import { joinWords, workspacePath } from "../../runtime/mod.ts";

const NAMED = 5;
const LINK_HOPS = 8;
const MISSING =
  /No such file or directory|ENOENT|[Cc]annot (find|open|access)|[Cc]an't open|not found|does not exist/;
const FAILS_AS_ANSWER = /^(grep|rg|test|diff|git|\[|ls|cat)$/;
const NEEDS_NO_SECRET =
  /^(cd|echo|printf|exit|true|false|git|ls|cat|head|tail|grep|rg|find|sed|wc|diff|cp|mv|rm|mkdir|touch|chmod|ln|sleep)$/;
const NO_ROUTE =
  /\b(EAI_AGAIN|ENOTFOUND|ENETUNREACH)\b|[Cc]ould not resolve host|[Nn]etwork is unreachable|failure in name resolution/;
const NO_MODULE =
  /Cannot find (?:module|package) ['"]((?:@[\w.-]+\/)?\w[\w.-]*)|: (\w[\w.-]*): (?:command )?not found/g;

export interface Outcome {
  readonly admitted: Admitted;
  readonly cwd: string;
  readonly sight: Sight;
  readonly ended: Ended;
  readonly output: string;
  readonly background?: boolean;
}

export function hintsFor(context: ProviderContext, outcome: Outcome): string[] {
  const { admitted: { grant, text }, ended, output, background } = outcome;
  const failed = ended.exitCode !== 0;
  const hints = [...absences(context, outcome, failed), ...aboutHistory(context, outcome)];
  for (const [host, why] of [...ended.refusedHosts].slice(0, NAMED)) {
    hints.push(`The connection to ${host} was refused: ${why.replace(/\.$/, "")}.`);
  }
  if (failed && ended.refusedHosts.size === 0 && NO_ROUTE.test(output)) {
    hints.push(
      "The sandbox reaches only hosts that --allow-net names, and only through the proxy in HTTP_PROXY, which this program did not use.",
    );
  }
  const readOnly = pathsIn(output, /Read-only file system|EROFS/, outcome.cwd).find((path) =>
    !isUnder(path, context.run.workspace)
  );
  if (readOnly) {
    hints.push(
      `Outside the workspace, a command can write only /tmp and its own home. To allow it: ${
        joinWords(["--allow-write", readOnly])
      }`,
    );
  }
  // Programs keep things in the home too, so only what the line itself names is worth a word.
  const strays = (ended.strays ?? []).filter((path) =>
    text.includes(`/${basename(path)}`) ||
    (/~|\$\{?HOME|\.\./.test(text) &&
      outcome.admitted.line.commands.some((words) => words.slice(1).includes(basename(path))))
  );
  if (strays.length > 0) {
    hints.push(
      `Only commands see ${
        listOf(strays.slice(0, NAMED))
      }: the user will not find it there. To write the real one: ${
        joinWords(["--allow-write", strays[0]])
      }`,
    );
  }
  if (
    failed && !readOnly && /(mkdir|EROFS|ENOENT).*['"]\/(usr|opt)\//.test(output) &&
    /\s(-g|--global)\b/.test(text)
  ) {
    hints.push("System folders are read-only. Install into the workspace, or under /tmp.");
  }
  const running = jobsOf(context.run).values().filter(({ ended, terminal }) => !ended && !terminal)
    .map(({ id }) => id).toArray();
  if (
    running.length > 0 &&
    outcome.admitted.line.aliases.some(([name]) =>
      /^(p?kill(all)?|pgrep|lsof|fuser|ps)$/.test(name)
    )
  ) {
    hints.push(
      `No command sees the processes of another, such as ${
        running.join(", ")
      }. End one with stop_command.`,
    );
  } else if (running.length > 0 && failed && MISSING.test(output)) {
    hints.push(
      `What ${
        running.join(", ")
      } writes outside /tmp shows only when it ends. command_output has what it printed.`,
    );
  }
  if (failed && grant.narrowed) {
    hints.push(
      "What a rule adds to its command's sandbox holds only when that command runs alone.",
    );
  }
  if (
    !background &&
    /(?<![&>|<])&(?![&>])\s*($|[\s\w])/.test(text.replace(/'[^']*'|"[^"]*"|<<[^]*/g, "")) &&
    !/\bwait\b|\bkill\b/.test(text)
  ) {
    hints.push(
      'What a command starts with & ends when the command does. To keep a server running, call run_command with "background": true.',
    );
  }
  return hints;
}

/** The paths that lines of this kind name. */
function pathsIn(output: string, kind: RegExp, cwd: string): string[] {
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

function absences(
  { run, env }: ProviderContext,
  { sight, cwd, output, admitted }: Outcome,
  failed: boolean,
): string[] {
  const { view, history, access, toolchain, told } = sight;
  const shown = (path: string): string => workspacePath(run.workspace, path);
  const hints: string[] = [];
  const missing = pathsIn(output, MISSING, cwd).map((path) => throughLinks(view, path));
  // The model may know of a secret file, as list_files shows it. It may not know what a rule hides.
  const secrets = [...view.hidden].filter(([path, why]) =>
    why !== "rule" && !history.shown.has(path)
  ).map(([path]) => path);
  const words = new Set(
    failed ? `${admitted.text} ${output.slice(-20_000)}`.split(/[\s/'"`‘’:;,()<>=]+/) : [],
  );
  const named = secrets.filter((path) =>
    missing.some((other) => isUnder(other, path)) ||
    words.has(basename(path))
  );
  const unsaid = failed && named.length === 0 && output.trim() !== "" && missing.length === 0 &&
      admitted.line.commands.some(([name]) => !NEEDS_NO_SECRET.test(name)) &&
      !FAILS_AS_ANSWER.test(admitted.line.commands.at(-1)![0])
    ? secrets.filter((path) => !told.has(path))
    : [];
  for (const path of [...named, ...unsaid]) told.add(path);
  const lend = admitted.grant.narrowed
    ? "A rule lends a secret only to a command that runs alone, with no pipe"
    : 'The user can lend one to a command, with "secrets" in its run rule';
  if (named.length > 0) {
    hints.push(
      `Hidden from commands, because it is secret: ${
        named.slice(0, NAMED).map(shown).join(", ")
      }. ${lend}.`,
    );
  }
  if (unsaid.length > 0) {
    hints.push(
      `In case it needs one of them, these secret files are hidden from commands: ${
        unsaid.slice(0, NAMED).map(shown).join(", ")
      }. ${lend}.`,
    );
  }
  const open = [...view.roots, ...view.readOnly, ...toolchain, "/tmp", "/var/tmp", "/proc", "/dev"];
  // This goes by the rules alone, so it says the same whether or not the path exists.
  const unreadable = missing.filter((path) => {
    if (isHidden(new Set(secrets), path) || history.shown.has(path) || access.mayRead(path)) {
      return false;
    }
    const ownHome = isUnder(path, homeOf(env)) && !admitted.text.includes(basename(path));
    return isUnder(path, run.workspace) ||
      (!ownHome &&
        (!open.some((folder) => isUnder(path, folder)) || access.isDenied(path) ||
          (isUnder(path, "/tmp") && admitted.text.includes(`../${basename(path)}`))));
  }).slice(0, NAMED);
  for (const path of unreadable) {
    const fix = access.isDenied(path)
      ? ""
      : ` To allow it: ${joinWords(["--allow-read", shown(path)])}`;
    hints.push(
      `The rules do not let a command read ${
        shown(path)
      }, so it is absent whether or not it exists.${fix}`,
    );
  }
  const hoisted = failed
    ? hoistedPackages(run.workspace).filter((folder) =>
      !access.mayRead(folder) && !access.isDenied(folder)
    )
    : [];
  const wanted = hoisted.length > 0
    ? Array.from(output.matchAll(NO_MODULE), ([, name, program]) => name ?? `.bin/${program}`)
    : [];
  const holder = hoisted.find((folder) => wanted.some((name) => look(`${folder}/${name}`)));
  if (holder) {
    hints.push(
      `That package is installed above the workspace, where commands cannot read. To allow it: ${
        joinWords(["--allow-read", holder])
      }`,
    );
  }
  return hints;
}

function aboutHistory(
  { run }: ProviderContext,
  { sight, output, admitted, ended, cwd }: Outcome,
): string[] {
  const usesGit = admitted.line.aliases.some(([name]) => name === "git");
  const said = new Set(`${admitted.text} ${output.slice(-20_000)}`.split(/[\s/'"`:;,()<>=&|]+/));
  const withheld = sight.history.withheldTops.filter((top) =>
    isUnder(cwd, top) || said.has(basename(top))
  );
  if (withheld.length > 0 && (usesGit || (ended.exitCode !== 0 && /\bgit\b/i.test(output)))) {
    const name = withheld[0] === run.workspace
      ? ""
      : ` in ${listOf([workspacePath(run.workspace, withheld[0])])}`;
    return [
      `The repository${name} is hidden from this command, because its history holds files that a rule or a label hides. To allow it: --allow-git history`,
    ];
  }
  const borrowed = /unable to normalize alternate object path: (\/.+)/.exec(output)?.[1];
  if (borrowed && !sight.access.mayRead(borrowed)) {
    return [
      `The repository borrows objects from a folder that commands cannot read. To allow it: ${
        joinWords(["--allow-read", borrowed])
      }`,
    ];
  }
  if (usesGit && /not a git repository/.test(output) && !look(`${run.workspace}/.git`)) {
    const top = repositoryAbove(run.workspace);
    if (!top || sight.access.mayRead(`${top}/.git`) || sight.access.isDenied(top)) return [];
    return [
      `The repository begins above the workspace, where commands cannot read. The Tools of the Skill "git" reach it. To let commands read it: ${
        joinWords(["--allow-read", top])
      }`,
    ];
  }
  return [];
}

/** The shell looks, since the fence may not let us. */
function repositoryAbove(workspace: string): string {
  const script =
    `p=$1; while p=\${p%/*}; [ -n "$p" ]; do [ -e "$p/.git" ] && break; done; printf %s "$p"`;
  return nameFrom(onNames(script, workspace));
}
