/** The workspace's repository: where it is, and how Git is run in it. */
import { join, resolve } from "node:path";
import { CallError, type KernelOperation } from "../../runtime/mod.ts";
import { statOrNothing } from "../files/locate.ts";
import { isUnder, type ProviderContext } from "../kit/context.ts";
import { realPathOf } from "../kit/places.ts";
import { pickEnv, SHELL } from "../kit/process-group.ts";
import { type Config, disarm, INERT, type Overrides, promisorsOf, type Setting } from "./config.ts";
import { exec, type Limits, type Ran } from "./exec.ts";
import { type Meter, overBudget } from "./meter.ts";
import type { Place } from "./paths.ts";
import { agentMayWrite, findProgram, trustedFolders } from "../shell/programs.ts";
import { needToFetch, type Route, routeTo, unsafeKey } from "./route.ts";
import { GIT_VARIABLES, LOGIN_VARIABLES } from "./variables.ts";

/** Managed worktrees live here, under the workspace. */
export const WORKTREES = ".libos/worktrees";

/** Where Git LFS is sent while it may not connect. */
const NO_LFS_SERVER = { key: "lfs.url", value: "file:///dev/null" };
const MISSING_OBJECT = /promisor remote|lazy fetch|transport '\w+' not allowed/;

export interface GitOptions {
  readonly input?: Uint8Array;
  readonly settings?: Overrides;
  /** It changes the repository, so no budget stops it halfway. */
  readonly changes?: boolean;
  /** Lets it reach this remote. */
  readonly route?: Route;
  readonly limits?: Limits;
  readonly maxBytes?: number;
}

export interface Location extends Place {
  readonly gitDir: string;
  readonly commonDir: string;
  /** More variables for Git. */
  readonly variables?: Readonly<Record<string, string>>;
}

/** On whose behalf Git runs. Recovery has no operation. */
export interface Runner {
  readonly context: ProviderContext;
  readonly operation?: KernelOperation;
  readonly meter?: Meter;
}

export interface Repository extends Location {
  readonly runner: Runner;
  readonly config: Config;
  /** Never throws for Git's exit code. */
  attempt(args: readonly string[], options?: GitOptions): Promise<Ran>;
  git(args: readonly string[], options?: GitOptions): Promise<Ran>;
  /** The output as trimmed text. */
  text(...args: string[]): Promise<string>;
  /** Runs one of our own scripts. The fence keeps Deno out of a `.git` outside the workspace. */
  shell(script: string, args: readonly string[], input?: Uint8Array): Promise<Ran>;
}

const known = new WeakMap<ProviderContext, Location>();

export async function openRepository(runner: Runner, worktree?: string): Promise<Repository> {
  const { workspace } = runner.context.run;
  const main = known.get(runner.context) ?? await locate(runner, workspace);
  known.set(runner.context, main);
  if (!worktree) return attach(runner, main);
  const top = join(workspace, WORKTREES, worktree);
  const found = statOrNothing(join(top, ".git"))?.isFile ? await locate(runner, top) : undefined;
  if (found?.top !== top || found.commonDir !== main.commonDir || found.gitDir === main.gitDir) {
    throw new CallError("not_found", `there is no managed worktree ${worktree}`);
  }
  return attach(runner, { ...found, mainTop: main.top });
}

async function locate(runner: Runner, folder: string): Promise<Location> {
  const found = await runGit(runner, folder, [
    "rev-parse",
    "--path-format=absolute",
    "--show-toplevel",
    "--git-dir",
    "--git-common-dir",
  ]);
  if (found.code !== 0) {
    throw new CallError(
      "not_found",
      `the workspace is not in a Git work tree (${found.stderr.split("\n")[0]})`,
    );
  }
  const [top, gitDir, commonDir] = found.stdout.toString().split("\n");
  if (!isUnder(folder, top)) {
    throw new CallError("denied", "the repository's config points its work tree elsewhere");
  }
  return { top, gitDir, commonDir, workspace: runner.context.run.workspace };
}

/** Reads the config as it is now. A checkout can change it, through an include, so attach again after one. */
export async function attach(runner: Runner, location: Location): Promise<Repository> {
  const { top, gitDir, variables } = location;
  const pinned = [`--git-dir=${gitDir}`, `--work-tree=${top}`];
  const config = await readConfig(runner, location, pinned);
  const inert = disarm(config);
  const lazy = lazyRoute(runner, config);

  const attempt: Repository["attempt"] = (args, options = {}) => {
    const route = options.route ?? lazy;
    const settings = [
      ...inert,
      ...route?.settings ?? [],
      ...options.route ? [] : [NO_LFS_SERVER],
      ...options.settings ?? [],
    ];
    return runGit(runner, top, [...pinned, ...args], { ...options, route, settings }, variables);
  };
  const git: Repository["git"] = async (args, options) => {
    const ran = await attempt(args, options);
    if (ran.cut && !options?.maxBytes) {
      throw new CallError("failed", `git ${args[0]} has too much output to judge`);
    }
    if (ran.code === 0) return ran;
    throw failureOf(config, args[0], ran, options?.changes);
  };
  return {
    ...location,
    runner,
    config,
    attempt,
    git,
    text: async (...args) => (await git(args)).stdout.toString().trim(),
    shell: (script, args, input) =>
      exec([SHELL, "-c", script, "sh", ...args], {
        cwd: top,
        env: { PATH: programsOf(runner).path, LC_ALL: "C" },
        input,
        signal: runner.operation?.signal,
      }),
  };
}

export function failureOf(config: Config, command: string, ran: Ran, changes = false): CallError {
  if (ran.code > 129) {
    // A change that was killed halfway may have done anything.
    return new CallError("timeout", `git ${command} was stopped`, changes ? "unknown" : "failed");
  }
  const [promisor] = promisorsOf(config);
  if (promisor && MISSING_OBJECT.test(ran.stderr)) {
    return new CallError(
      "failed",
      `this is a partial clone, and git ${command} needs objects that only ${promisor} has. ` +
        `Git gets them by itself under --allow-git fetch:${promisor}, with no netBytes budget ` +
        `(${ran.stderr.split("\n")[0]})`,
    );
  }
  const said = (ran.stderr || ran.stdout.toString()).replace(/^hint:.*\n?/gm, "").trim();
  return new CallError("failed", `git ${command}: ${said.slice(0, 4000)}`);
}

/** The route by which a partial clone may get objects as it goes, which no budget could bound. */
function lazyRoute({ operation, meter }: Runner, config: Config): Route | undefined {
  const promisors = promisorsOf(config);
  const allowed = promisors.length > 0 && meter?.left("netBytes") === Infinity &&
    !unsafeKey(config) &&
    promisors.every((remote) => operation?.permits(needToFetch(remote)) === "allow");
  return allowed ? routeTo(config, promisors[0], "fetch") : undefined;
}

async function readConfig(runner: Runner, location: Location, pinned: string[]): Promise<Config> {
  const { top, variables } = location;
  const args = [...pinned, "config", "--list", "--show-scope", "--show-origin", "-z"];
  const listed = await runGit(runner, top, args, {}, variables);
  if (listed.code !== 0) throw failureOf([], "config", listed);
  const parts = listed.stdout.toString().split("\0");
  const exposed = new Map<string, boolean>();
  const config: Setting[] = [];
  for (let at = 0; at + 2 < parts.length; at += 3) {
    const [scope, origin, entry] = parts.slice(at, at + 3);
    if (scope === "command") continue;
    if (!exposed.has(origin)) {
      const file = realPathOf(resolve(top, origin.replace(/^file:/, "")));
      exposed.set(origin, isUnder(file, top) || agentMayWrite(runner.context, file));
    }
    const [key, value = "true"] = entry.split(/\n(.*)/s);
    const local = (scope !== "global" && scope !== "system") || exposed.get(origin)!;
    config.push({ local, key, value });
  }
  if (config.some(({ key }) => key.includes("\ufffd"))) {
    throw new CallError(
      "denied",
      "the repository's config has a key that is not UTF-8, so it cannot be made safe",
    );
  }
  return config;
}

const programs = new WeakMap<Runner, { git?: string; path: string }>();

/** Looked up once a call, since the rules that decide it may change between calls. */
function programsOf(runner: Runner): { git?: string; path: string } {
  if (!programs.has(runner)) {
    const { context } = runner;
    programs.set(runner, {
      git: findProgram(context, "git"),
      path: trustedFolders(context).join(":"),
    });
  }
  return programs.get(runner)!;
}

async function runGit(
  runner: Runner,
  cwd: string,
  args: readonly string[],
  options: GitOptions = {},
  variables: Location["variables"] = {},
): Promise<Ran> {
  const { context, operation, meter } = runner;
  const { git: program, path } = programsOf(runner);
  if (!program) {
    throw new CallError(
      "failed",
      "git is not installed, or only in a folder that the agent may write",
      "not_started",
    );
  }
  const { changes, route, input, maxBytes } = options;
  const cpuMs = meter?.left("cpuMs") ?? Infinity;
  const memoryBytes = meter?.left("memoryBytes") ?? Infinity;
  if (cpuMs <= 0 && !changes) throw overBudget("cpuMs", 0);
  const ran = await exec([program, ...args], {
    cwd,
    env: { ...environmentOf(context, options), ...variables, PATH: path },
    input,
    maxBytes,
    grouped: changes || route !== undefined || cpuMs < Infinity,
    limits: { ...changes ? {} : { cpuMs, memoryBytes }, ...options.limits },
    signal: operation?.signal,
  });
  if (cpuMs < Infinity) meter!.add("cpuMs", ran.cpuMs);
  if (changes || ran.code === 0) return ran;
  // The kernel's count and the shell's differ by a few ticks.
  if (ran.code > 129 && ran.cpuMs >= 0.9 * cpuMs) throw overBudget("cpuMs", cpuMs);
  const isStopped = operation?.signal.aborted;
  if (
    memoryBytes < Infinity && !isStopped &&
    (ran.code === 127 || ran.code > 129 || /memory|mmap|malloc/i.test(ran.stderr))
  ) {
    throw overBudget("memoryBytes", memoryBytes);
  }
  return ran;
}

function environmentOf(context: ProviderContext, options: GitOptions): Record<string, string> {
  const settings = [...INERT, ...options.settings ?? []];
  const names = GIT_VARIABLES.filter((name) => options.route || !LOGIN_VARIABLES.includes(name));
  const env: Record<string, string> = {
    ...pickEnv(context.env, names),
    LC_ALL: "C",
    GIT_TERMINAL_PROMPT: "0",
    GIT_OPTIONAL_LOCKS: "0",
    GIT_NO_REPLACE_OBJECTS: "1",
    GIT_PAGER: "cat",
    GIT_EDITOR: "true",
    GIT_SEQUENCE_EDITOR: "true",
    GIT_ALLOW_PROTOCOL: options.route ? "file:ssh:https:http:git" : "none",
    GIT_CONFIG_COUNT: String(settings.length),
  };
  settings.forEach(({ key, value }, at) => {
    env[`GIT_CONFIG_KEY_${at}`] = key;
    env[`GIT_CONFIG_VALUE_${at}`] = value;
  });
  return env;
}

/** The object that a name stands for, if any. */
export async function objectOf(repository: Repository, name: string): Promise<string | undefined> {
  const args = ["rev-parse", "--verify", "--quiet", "--end-of-options", name];
  const { code, stdout } = await repository.attempt(args);
  return code === 0 ? stdout.toString().trim() : undefined;
}

export async function commitOf(repository: Repository, name: string): Promise<string> {
  const commit = await objectOf(repository, `${name}^{commit}`);
  if (commit && !commit.startsWith("^")) return commit;
  throw new CallError("not_found", `there is no commit, branch or tag ${name}`);
}

export function emptyTree(repository: Repository): Promise<string> {
  return repository.text("hash-object", "-t", "tree", "/dev/null");
}

export function linesOf(text: string): string[] {
  return text.split("\n").filter(Boolean);
}
