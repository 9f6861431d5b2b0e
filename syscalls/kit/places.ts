/** Where a Host keeps its things. The launcher reads this too, so it imports nothing heavy. */
import { basename, dirname, join, resolve } from "node:path";
import { HostError, messageOf } from "../../runtime/errors.ts";

export type Env = (name: string) => string | undefined;

/** Inside the fence `TMPDIR` is a folder of our own, and the user's setting is kept under this name. */
export const USER_TMPDIR = "LIBOS_USER_TMPDIR";

/** The environment as the user set it. An empty variable counts as unset. */
export const processEnv: Env = (name) =>
  ((name === "TMPDIR" ? Deno.env.get(USER_TMPDIR) : undefined) ?? Deno.env.get(name)) || undefined;

export function isDatabaseUrl(state: string): boolean {
  return /^postgres(ql)?:\/\//i.test(state);
}

/** The store to use: a folder, or a PostgreSQL URL. */
export function stateOf(given: string | undefined, env: Env): string {
  const state = given ?? env("LIBOS_STATE");
  if (state !== undefined && /^[a-z][a-z+]+:\/\//i.test(state) && !isDatabaseUrl(state)) {
    throw new HostError(
      "usage",
      "The store must be a folder, or an address that starts with postgres://",
    );
  }
  if (state === undefined) return defaultStateFolder(env);
  return isDatabaseUrl(state) ? state : resolve(state);
}

/** The Host's private folder. With PostgreSQL it is the default one, and holds no runs. */
export function stateFolderOf(state: string, env: Env): string {
  return isDatabaseUrl(state) ? defaultStateFolder(env) : state;
}

function defaultStateFolder(env: Env): string {
  return resolve(env("XDG_STATE_HOME") ?? join(homeOf(env), ".local", "state"), "libos");
}

export function defaultConfigFile(env: Env): string {
  return resolve(env("XDG_CONFIG_HOME") ?? join(homeOf(env), ".config"), "libos", "config.yaml");
}

/** The home folder. Never the current one, which may be a workspace that the agent can write. */
export function homeOf(env: Env): string {
  return env("HOME") ?? "/nonexistent";
}

/** A path with its links resolved, as far as it exists and can be seen. */
export function realPathOf(path: string): string {
  try {
    return Deno.realPathSync(path);
  } catch {
    const parent = dirname(path);
    return parent === path ? path : join(realPathOf(parent), basename(path));
  }
}

export function exists(path: string): boolean {
  try {
    return Boolean(Deno.lstatSync(path));
  } catch {
    return false;
  }
}

/** The files that a run names, and more. New ones take the place of those that are gone. */
export function withFiles(old: readonly string[] = [], added: readonly string[] = []): string[] {
  const kept = old.filter((path) => added.length === 0 || exists(path));
  return [...new Set([...kept, ...added.map((path) => resolve(path))])];
}

export function workspaceOf(given: string | undefined): string {
  try {
    const workspace = Deno.realPathSync(given ?? Deno.cwd());
    if (Deno.statSync(workspace).isDirectory) return workspace;
    throw new Error("it is not a folder");
  } catch (cause) {
    const why = cause instanceof Deno.errors.NotFound ? "it does not exist" : messageOf(cause);
    throw new HostError("usage", `Cannot use ${given ?? "."} as the workspace: ${why}.`, { cause });
  }
}

/** Where temporary files go. Inside the fence it is private, and is removed when libos exits. */
export function temporaryFolder(env: Env): string {
  const given = env("TMPDIR");
  // A socket's path may have about a hundred bytes, so a long `TMPDIR` will not do.
  return env("LIBOS_TEMP") ?? (given && given.length < 40 ? resolve(given) : "/tmp");
}
