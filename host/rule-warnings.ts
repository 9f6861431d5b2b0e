/** Rules that do less than they read. Each keeps its meaning; the user is told what to write. */
import { domainToASCII } from "node:url";
import { describeRule, type Rule } from "../runtime/authority/capability.ts";
import { covers, matchesWildcard } from "../runtime/authority/pattern.ts";
import { isFileKind } from "../runtime/authority/resource.ts";
import type { Syscall } from "../runtime/operation/syscall.ts";
import type { Run } from "../runtime/run/run.ts";
import { BUILT_IN } from "../skills/builtin.ts";
import { discover } from "../skills/catalog.ts";
import { readSmall } from "../syscalls/changes/disk.ts";
import { isGitPath } from "../syscalls/files/locate.ts";
import type { RunSettings } from "../syscalls/kit/context.ts";
import { nearest } from "../syscalls/kit/nearest.ts";
import type { Host } from "./host.ts";
import { commandMiss, commandProblem, hasStrayStar } from "./near-commands.ts";
import { type Miss, pathMiss } from "./near-paths.ts";

/** Past this many, a policy was written by a program, and looking at each would hold the run up. */
const CHECKED = 200;

const MODEL_PREFIX = /^(?:llm|anthropic|openai|gemini|openrouter|ollama):(.+)/;
const NOUNS: { readonly [Kind in Rule["kind"]]?: string } = {
  tool: "Tool",
  model: "profile",
  skill: "Skill",
};

/** Other agents' names for our Tools. */
const FOREIGN_TOOLS = [
  { name: /^(bash|shell|exec|terminal|run_shell_command)$/i, meant: ["run_command"] },
  { name: /^(write|edit|multiedit|replace|apply_patch)$/i, meant: ["write_file", "edit_file"] },
  { name: /^(web_?fetch|fetch)$/i, meant: ["fetch_url"] },
];

/** Tools that are only one of the ways to use a kind of rule. */
const ONE_WAY: Readonly<Record<string, { what: string; kind: Rule["kind"] }>> = {
  read_file: { what: "searches and commands from reading", kind: "read" },
  write_file: { what: "other Tools and commands from writing", kind: "write" },
  edit_file: { what: "other Tools and commands from writing", kind: "write" },
};

/** What rules are held against. */
interface Setting {
  readonly run: Run;
  readonly rules: readonly Rule[];
  /** The names that exist, for the kinds that some rule has. */
  readonly known: { readonly [Kind in Rule["kind"]]?: readonly string[] };
}

/** A sentence for each restriction, label or `run` rule that probably misses what its author meant. */
export function ruleWarnings(host: Host, run: Run): Promise<string[]> {
  const judged = run.manifest.capabilities.filter((rule) =>
    isRestriction(rule) || hasStrayStar(rule)
  );
  return warningsOf(host, run, judged);
}

/** The same, and one for each allow that can never match. */
export function allRuleWarnings(host: Host, run: Run): Promise<string[]> {
  return warningsOf(host, run, run.manifest.capabilities);
}

async function warningsOf(host: Host, run: Run, judged: readonly Rule[]): Promise<string[]> {
  const { capabilities: rules, labels, workspace } = run.manifest;
  const setting = { run, rules, known: await namesFor(host, run, judged) };
  const checked = new Set(judged.filter(isRestriction).slice(0, CHECKED));
  const warnings = judged.flatMap((rule) => {
    if (isRestriction(rule) && !checked.has(rule)) return [];
    const subject = `The rule "${describeRule(rule)}"`;
    const miss = isRestriction(rule) || hasStrayStar(rule) ? missOf(setting, rule) : undefined;
    const isMended = miss && isRestriction(rule) && miss.meant.length > 0 &&
      miss.meant.every((pattern) =>
        isRestricted(setting, { ...rule, kind: miss.kind ?? rule.kind, pattern })
      );
    if (miss) return isMended ? [] : sentenceOf(subject, miss, rule.effect);
    const reason = whyDead(setting, rule);
    if (reason) return `${subject} can never match: ${reason}.`;
    const gap = isRestriction(rule) && gapOf(setting, rule);
    return gap ? `${subject} ${gap}.` : [];
  });
  for (const { path, sensitivity = "normal" } of labels.slice(0, CHECKED)) {
    const miss = pathMiss(path, workspace);
    const isMended = miss && miss.meant.length > 0 &&
      miss.meant.every((meant) => labels.some((other) => other.path === meant));
    if (miss && !isMended) warnings.push(sentenceOf(`The label "${sensitivity} ${path}"`, miss));
  }
  return warnings;
}

function sentenceOf(subject: string, { problem, meant, kind }: Miss, effect?: string): string {
  const start = kind ? `${effect} ${kind} ` : "";
  const rules = meant.map((pattern) => `"${start}${pattern}"`).join(" and ");
  return `${subject} ${problem}.${rules && ` Did you mean ${rules}?`}`;
}

async function namesFor(host: Host, run: Run, rules: readonly Rule[]): Promise<Setting["known"]> {
  const kinds = new Set(rules.map(({ kind }) => kind));
  const known: { [Kind in Rule["kind"]]?: string[] } = {};
  if (kinds.has("tool")) {
    await run.loadDeferred();
    known.tool = syscallsOf(run).map(({ name }) => name);
  }
  if (kinds.has("git")) known.git = remotesOf(run.workspace);
  if (kinds.has("skill")) {
    const { stateFolder, env } = host;
    const named = (run.settings as RunSettings).skills;
    const { packages } = await discover({ workspace: run.workspace, named, stateFolder, env });
    known.skill = [...packages.keys(), ...BUILT_IN.keys()];
  }
  if (!kinds.has("mcp") && !kinds.has("rpc") && !kinds.has("model")) return known;
  const settings = run.settings as RunSettings;
  const { config } = await host.readConfig(settings);
  if (kinds.has("mcp")) {
    const { readServers } = await import("../syscalls/mcp/servers.ts");
    known.mcp = [...(await readServers(config, settings.mcpConfigs, run.workspace)).keys()];
  }
  return {
    ...known,
    rpc: Object.keys(config.rpc ?? {}),
    model: ["default", ...Object.keys(config.models ?? {})],
  };
}

/** As far as the workspace's own `.git/config` tells. */
function remotesOf(workspace: string): string[] {
  const config = readSmall(`${workspace}/.git/config`) ?? "";
  return [...config.matchAll(/^\s*\[remote "(.+)"\]/gm)].map(([, name]) => name);
}

/** Where a restriction's pattern is not the one that was meant. */
function missOf({ run, rules, known }: Setting, rule: Rule): Miss | undefined {
  const { kind, pattern, literal } = rule;
  if (literal) return undefined;
  if (isFileKind(kind)) return pathMiss(pattern, run.workspace);
  if (kind === "run") return commandMiss(pattern);
  if (kind === "git") return remoteMiss(pattern, known.git ?? []);
  if (kind === "net" && pattern.startsWith(".")) {
    const meant = [pattern.slice(1), `*${pattern}`];
    return { problem: "can never match: no host starts with a dot", meant };
  }
  if (kind === "net" && /\P{ASCII}/u.test(pattern)) {
    const meant = [pattern.replace(/[^*.:][^:]*/, (name) => domainToASCII(name))];
    return { problem: "can never match: hosts are matched in their ASCII form", meant };
  }
  if (kind === "net" && /^(\*\.)?[a-z]/i.test(pattern) && pattern.includes(".")) {
    const isWild = pattern.startsWith("*.");
    const other = { ...rule, pattern: isWild ? pattern.slice(2) : `*.${pattern}` };
    const isOpen = rules.some((held) => !isRestriction(held) && covers(held, other, run.workspace));
    const problem = `does not match ${isWild ? `${other.pattern} itself` : "its subdomains"}`;
    return isOpen ? { problem, meant: [pattern, other.pattern] } : undefined;
  }
  const [server] = pattern.split("/");
  const names = known[kind] ?? [];
  if (kind === "tool" && pattern.includes("*")) return builtInMiss(run, pattern);
  if (names.length === 0 || names.some((name) => matchesWildcard(server, name))) return undefined;
  const [, prefix, item] = /^(?:mcp__)?(.+?)(?:__|[.:])(.+)$/.exec(pattern) ?? [];
  const { word, slip } = nearest(server, names);
  if (kind === "mcp" || kind === "rpc") {
    const problem = `can never match: no ${
      kind === "mcp" ? "server" : "endpoint"
    } is called ${server}`;
    if (names.includes(prefix)) return { problem, meant: [`${prefix}/${item}`] };
    if (slip) return { problem, meant: [word + pattern.slice(server.length)] };
    return { problem, meant: pattern === server ? [`*/${pattern}`] : [] };
  }
  // A Tool may come later, and a model need not have a profile.
  const problem = `names no ${NOUNS[kind]} that exists now`;
  const foreign = kind === "tool" && FOREIGN_TOOLS.find(({ name }) => name.test(pattern));
  if (foreign) return { problem, meant: foreign.meant };
  const bare = kind === "model" && MODEL_PREFIX.exec(pattern)?.[1];
  if (bare) {
    const meant = [bare === "*" ? "default" : bare];
    return { problem: "matches a profile's name or a model's id, and neither has a prefix", meant };
  }
  if (slip) return { problem, meant: [word] };
  return kind === "tool" && !item ? { problem, meant: [] } : undefined;
}

/** As in `push:main`, which reads as if it named a branch. */
function remoteMiss(pattern: string, remotes: readonly string[]): Miss | undefined {
  const [, action, remote] = /^(push|fetch):(.+)$/s.exec(pattern) ?? [];
  if (!remote || remotes.length === 0) return undefined;
  if (remotes.some((name) => matchesWildcard(remote, name))) return undefined;
  return {
    problem: `takes a remote, not a branch or an address, and none is called ${remote}`,
    meant: [`${action}:${nearest(remote, remotes).word}`],
  };
}

/** A pattern binds only the Tools that need a `tool` rule. A bare star is taken to mean just those. */
function builtInMiss(run: Run, pattern: string): Miss | undefined {
  const meant = syscallsOf(run).filter(({ name, shownFor }) =>
    matchesWildcard(pattern, name) && Object(shownFor).resource !== `tool:${name}`
  ).map(({ name }) => name);
  const server = /^(?:mcp__)?([^*]+?)__(.+)$/.exec(pattern)?.slice(1).join("/");
  if (server) return { problem: "binds no Tool of a server", meant: [server], kind: "mcp" };
  if (pattern === "*" || meant.length === 0) return undefined;
  const problem = "binds no built-in Tool, since those must be named whole";
  const isAllGit = /^git_?\*$/.test(pattern);
  return isAllGit ? { problem, meant: ["*"], kind: "git" } : { problem, meant };
}

function syscallsOf(run: Run): Syscall[] {
  return run.bindings.providers.flatMap(({ syscalls = [] }) => syscalls).filter(({ hidden }) =>
    !hidden
  );
}

/** Another way to the same effect, which the restriction leaves open. */
function gapOf(setting: Setting, rule: Rule): string | undefined {
  const { run, rules } = setting;
  const { effect, kind, pattern } = rule;
  const allows = (kind: Rule["kind"], pattern?: string): boolean =>
    rules.some((held) =>
      held.effect === "allow" && held.kind === kind &&
      (pattern === undefined || covers(held, { kind, pattern }, run.workspace))
    );
  if (kind === "write" && allows("delete", pattern)) {
    if (!isRestricted(setting, { ...rule, kind: "delete" })) {
      return `does not hold for deleting. Add "${effect} delete ${pattern}"`;
    }
  }
  const isUnconfined = (run.settings as RunSettings).sandbox === false && allows("run");
  if (isUnconfined && (isFileKind(kind) || kind === "net")) {
    return "does not bind what commands do, because they run without a sandbox";
  }
  const command = /^(push|fetch)\b/.exec(pattern)?.[1] ?? (pattern === "write" && "commit");
  if (kind === "git" && command && allows("run", `git ${command} x`)) {
    const meant: Rule = { effect, kind: "run", pattern: `git ${command} *` };
    if (!isRestricted(setting, meant)) {
      return `binds the Git Tools, not commands. Add "${describeRule(meant)}"`;
    }
  }
  const action = kind === "run" && /^git (push|fetch) \*$/.exec(pattern)?.[1];
  const typed: Rule = { effect, kind: "git", pattern: action || "" };
  const isTypedOpen = action &&
    rules.some((held) =>
      held.effect === "allow" && held.kind === "git" &&
      (held.pattern === "*" || held.pattern.startsWith(action))
    );
  if (isTypedOpen && !isRestricted(setting, typed)) {
    return `binds commands, not the Git Tools. Add "${describeRule(typed)}"`;
  }
  const way = kind === "tool" && Object.hasOwn(ONE_WAY, pattern) && ONE_WAY[pattern];
  if (way && allows(way.kind)) {
    const meant: Rule = { effect, kind: way.kind, pattern: "." };
    if (!isRestricted(setting, meant)) {
      return `does not keep ${way.what}. "${describeRule(meant)}" does`;
    }
  }
  if (kind === "skill" && BUILT_IN.has(pattern)) {
    return "hides that Skill, but its Tools can be called by name. Restrict them, or what they use";
  }
  return undefined;
}

function whyDead({ run, rules, known }: Setting, rule: Rule): string | undefined {
  const { kind, pattern, effect } = rule;
  const stronger = effect === "allow" &&
    rules.find((other) =>
      isRestriction(other) && other.expires === undefined &&
      covers(other, rule, run.workspace)
    );
  if (stronger) return `"${describeRule(stronger)}" beats it everywhere`;
  if (rule.uses === 0) return "it has no uses";
  if (rule.expires !== undefined && rule.expires <= run.now()) return "it has expired";
  if (effect !== "deny" && run.manifest.effects?.length === 0) {
    return "the policy's effects are empty";
  }
  if (kind === "read" && effect !== "deny" && isGitPath(pattern)) {
    return "file tools never reach .git";
  }
  if (isFileKind(kind) && /\\[^*?[{]/.test(pattern)) return "folders are parted by /, not \\";
  if (kind === "run") return commandProblem(pattern);
  const [server] = pattern.split("/");
  const isRemote = kind === "mcp" || kind === "rpc";
  if (isRemote && !known[kind]?.some((name) => matchesWildcard(server, name))) {
    return `no ${kind === "mcp" ? "server" : "endpoint"} is called ${server}`;
  }
  return undefined;
}

/** Whether some rule at least as strict covers this one. */
function isRestricted({ run, rules }: Setting, rule: Rule): boolean {
  return rules.some((held) =>
    (held.effect === "deny" || held.effect === rule.effect) && covers(held, rule, run.workspace)
  );
}

function isRestriction({ effect }: Rule): boolean {
  return effect !== "allow";
}
