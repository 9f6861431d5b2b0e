/** What the sandbox had to do with a command's failure. A hint is given only where it is true. */
import { basename } from "node:path";
import { nameFrom, onNames } from "../changes/disk.ts";
import { isUnder, type ProviderContext } from "../kit/context.ts";
import { absences, mayHaveFailed, MISSING, NAMED, pathsIn } from "./absences.ts";
import type { Outcome } from "./command.ts";
import { listOf } from "./result.ts";
import { look } from "./sandbox/view.ts";
import { jobsOf } from "./state.ts";
import { joinWords, workspacePath } from "../../runtime/mod.ts";

const NO_ROUTE =
  /\b(EAI_AGAIN|ENOTFOUND|ENETUNREACH)\b|[Cc]ould not resolve host|[Nn]etwork is unreachable|failure in name resolution/;
const AS_ROOT = /^(sudo|apt(-get)?|dpkg|dnf|yum|apk|pacman)$/;
const NEEDS_ROOT =
  /^sudo: |sudo: (command )?not found|are you root|\/var\/lib\/(apt|dpkg)|superuser/m;
const INSTALL_ELSEWHERE = "Install into the workspace, or under /tmp.";
const STARTS_JOB = /(?<![&>|<])&(?![&>])\s*($|[\s\w])/;
const QUOTED = /'[^']*'|"[^"]*"|<<[^]*/g;

export function hintsFor(context: ProviderContext, outcome: Outcome): string[] {
  const hints = [absences, aboutHistory, aboutNetwork, aboutWrites, aboutJobs].flatMap((about) =>
    about(context, outcome)
  );
  if (outcome.ended.exitCode !== 0 && outcome.admitted.grant.narrowed) {
    hints.push(
      "What a rule adds to its command's sandbox holds only when that command runs alone.",
    );
  }
  return hints;
}

function aboutNetwork(_: ProviderContext, outcome: Outcome): string[] {
  const { ended: { refusedHosts }, output } = outcome;
  if (refusedHosts.size === 0 && mayHaveFailed(outcome) && NO_ROUTE.test(output)) {
    return [
      "The sandbox reaches only hosts that --allow-net names, and only through the proxy in HTTP_PROXY, which this program did not use.",
    ];
  }
  return [...refusedHosts].slice(0, NAMED).map(([host, why]) =>
    `The connection to ${host} was refused: ${why.replace(/\.$/, "")}.`
  );
}

function aboutWrites({ run }: ProviderContext, outcome: Outcome): string[] {
  const { admitted: { text, line }, sight: { toolchain }, ended, output, cwd } = outcome;
  const hints: string[] = [];
  const readOnly = pathsIn(output, /Read-only file system|EROFS/, cwd).find((path) =>
    !isUnder(path, run.workspace)
  );
  const installsGlobally = /\s(-g|--global)\b/.test(text) &&
    /(mkdir|EROFS|ENOENT).*['"]\/(usr|opt)\//.test(output);
  const programs = readOnly && toolchain.find((folder) => isUnder(readOnly, folder));
  if (programs) {
    hints.push(`${programs} is read-only. ${INSTALL_ELSEWHERE}`);
  } else if (readOnly) {
    const fix = joinWords(["--allow-write", readOnly]);
    hints.push(
      `Outside the workspace, a command can write only /tmp and its own home. To allow it: ${fix}`,
    );
  } else if (installsGlobally && mayHaveFailed(outcome)) {
    hints.push(`System folders are read-only. ${INSTALL_ELSEWHERE}`);
  } else if (NEEDS_ROOT.test(output) && line.aliases.some(([name]) => AS_ROOT.test(name))) {
    hints.push(
      "No command can use sudo or install a system package. Install into the workspace or under /tmp, or ask the user to.",
    );
  }
  // Programs keep things in the home too, so only what the line itself names is worth a word.
  const leavesWorkspace = /~|\$\{?HOME|\.\./.test(text);
  const strays = (ended.strays ?? []).filter((path) =>
    text.includes(`/${basename(path)}`) ||
    (leavesWorkspace && line.commands.some((words) => words.slice(1).includes(basename(path))))
  );
  if (strays.length > 0) {
    const names = listOf(strays.slice(0, NAMED));
    const fix = joinWords(["--allow-write", strays[0]]);
    hints.push(
      `Only commands see ${names}: the user will not find it there. To write the real one: ${fix}`,
    );
  }
  return hints;
}

function aboutJobs({ run }: ProviderContext, outcome: Outcome): string[] {
  const { admitted: { text, line }, output, background } = outcome;
  const hints: string[] = [];
  const running = jobsOf(run).values().filter(({ ended, terminal }) => !ended && !terminal)
    .map(({ id }) => id).toArray().join(", ");
  if (running && line.aliases.some(([name]) => /^(p?kill(all)?|pgrep|lsof|fuser|ps)$/.test(name))) {
    hints.push(
      `No command sees the processes of another, such as ${running}. End one with stop_command.`,
    );
  } else if (running && mayHaveFailed(outcome) && MISSING.test(output)) {
    hints.push(
      `What ${running} writes outside /tmp shows only when it ends. command_output has what it printed.`,
    );
  }
  if (!background && STARTS_JOB.test(text.replace(QUOTED, "")) && !/\b(wait|kill)\b/.test(text)) {
    hints.push(
      'What a command starts with & ends when the command does. To keep a server running, call run_command with "background": true.',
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
