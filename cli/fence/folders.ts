/** The files and folders that the runtime may read and write. */
import { dirname, isAbsolute, resolve } from "node:path";
import { isFileKind, workspacePath } from "../../runtime/authority/resource.ts";
import { userSkillFolders } from "../../skills/places.ts";
import { OWN_FOLDER } from "../../syscalls/kit/deno.ts";
import {
  exists,
  homeOf,
  isDatabaseUrl,
  processEnv as env,
  realPathOf,
  stateFolderOf,
} from "../../syscalls/kit/places.ts";
import { commandFolders, linkedRepository } from "../../syscalls/shell/fence.ts";
import type { FencePlan } from "./plan.ts";
import { postgresReach } from "./postgres.ts";
import { pathFolders } from "./programs.ts";

interface Folders {
  readonly read: string[];
  readonly write: string[];
}

/** The variables that name a certificate or a key. */
const CERTIFICATE_FILES = [
  "SSL_CERT_FILE",
  "SSL_CERT_DIR",
  "NODE_EXTRA_CA_CERTS",
  "DENO_CERT",
  ...["OTEL_EXPORTER_OTLP", "OTEL_EXPORTER_OTLP_TRACES"].flatMap((prefix) =>
    ["CERTIFICATE", "CLIENT_CERTIFICATE", "CLIENT_KEY"].map((name) => `${prefix}_${name}`)
  ),
];

export function foldersOf(plan: FencePlan, temporary: string, programs: string[]): Folders {
  const { root, state, files, config, may } = plan;
  const stateFolder = stateFolderOf(state, env);
  const keyFile = env("LIBOS_KEY_FILE");
  try {
    Deno.mkdirSync(stateFolder, { recursive: true, mode: 0o700 });
  } catch {
    // The runtime says what is wrong with it.
  }
  const database = isDatabaseUrl(state) ? postgresReach(state, env) : undefined;
  const hostFiles = [...files, ...userSkillFolders(env)];
  const ruled = namedByRules(plan);
  const commands = neededByCommands(plan);
  const read = [
    ...plan.typedRoots,
    ...hostFiles,
    // A Skill in a folder that was named may be a link to where it is really kept.
    ...hostFiles.flatMap((folder) => entriesIn(folder, "isSymlink")),
    ...OWN_FOLDER ? [OWN_FOLDER] : [],
    Deno.execPath(),
    ...programs,
    ...commands.read,
    ...trustedLinks(plan),
    ...may("run") || programs.length > 0 || may("mcp") || may("git") ? pathFolders() : [],
    ...(config.modules ?? []).flatMap(({ path }) => path ? dirname(path) : []),
    ...CERTIFICATE_FILES.flatMap((name) => env(name) ?? []).map((path) => resolve(path)),
    ...database?.files ?? [],
    ...ruled.read,
  ];
  const write = [
    root,
    stateFolder,
    temporary,
    ...keyFile ? [dirname(resolve(keyFile))] : [],
    ...database?.sockets ?? [],
    ...commands.write,
    // `undo` keeps and restores what the Git Tools change there.
    ...may("git") ? repositoryAround(root) : [],
    ...ruled.write,
  ];
  return { read: read.flatMap(spellings), write: write.flatMap(spellings) };
}

function repositoryAround(folder: string): string[] {
  const own = resolve(folder, ".git");
  if (exists(own)) return [linkedRepository(folder)?.common ?? own];
  return dirname(folder) === folder ? [] : repositoryAround(dirname(folder));
}

function neededByCommands({ basis, root, config, may }: FencePlan): Folders {
  if (!may("run")) return { read: [], write: [] };
  const { read, write } = commandFolders(root, env, config.sandbox);
  const hosted = basis === "root" ? entriesIn(root, "isDirectory") : [];
  const repositories = hosted.flatMap((workspace) => linkedRepository(workspace)?.common ?? []);
  return { read, write: [...write, ...repositories] };
}

/**
 * Files that say what runs outside the sandbox, where a link leads to them. The runtime guards those
 * that lie where an agent can write, and could not tell without following the link.
 */
function trustedLinks({ config, servers, may }: FencePlan): string[] {
  const gitConfigs = [
    "/etc/gitconfig",
    "~/.gitconfig",
    `${env("XDG_CONFIG_HOME") ?? "~/.config"}/git/config`,
    env("GIT_CONFIG_GLOBAL"),
    env("GIT_CONFIG_SYSTEM"),
  ];
  const words = [
    ...may("git") ? gitConfigs : [],
    ...servers.flatMap(({ command, args = [], cwd }) => [command, ...args, cwd]),
    ...(config.notify ?? []).flatMap(({ command = [] }) => command),
  ];
  return words.map((word = "") => word.replace(/^(~|\$HOME|\$\{HOME\})(?=\/)/, () => homeOf(env)))
    .filter((path) => isAbsolute(path) && realPathOf(path) !== resolve(path));
}

/** What the rules name outside the workspace. */
function namedByRules({ root, rules }: FencePlan): Folders {
  const folders: Folders = { read: [], write: [] };
  for (const { effect, kind, pattern, sandbox = {} } of rules) {
    const add = (pattern: string, writes: boolean): void => {
      const path = workspacePath(root, pattern.replace(/^~(?=\/|$)/, () => homeOf(env)));
      if (!isAbsolute(path)) return;
      const start = path.replace(/\/[^/]*[*?[{].*/s, "") || "/";
      // The runtime must see a denied link to know what else is denied.
      if (effect === "deny" && realPathOf(start) === start) return;
      // An atomic write needs its whole folder.
      if (writes && effect !== "deny") folders.write.push(nearestFolder(start));
      else folders.read.push(start);
    };
    if (isFileKind(kind)) add(pattern, kind !== "read");
    for (const path of [...sandbox.read ?? [], ...sandbox.secrets ?? []]) add(path, false);
    for (const path of sandbox.write ?? []) add(path, true);
  }
  return folders;
}

/**
 * A path as written and as it resolves. Deno's flags cannot hold a comma, so a name that has one is
 * reached through the folder above it.
 */
function spellings(path: string): string[] {
  return [path, realPathOf(path)].map((one) => one.replace(/\/[^/,]*,.*/s, "") || "/");
}

function nearestFolder(path: string): string {
  try {
    if (Deno.statSync(path).isDirectory) return path;
  } catch {
    // It does not exist yet.
  }
  return nearestFolder(dirname(path));
}

function entriesIn(folder: string, kind: "isSymlink" | "isDirectory"): string[] {
  try {
    const entries = [...Deno.readDirSync(folder)].filter((entry) => entry[kind]);
    return entries.map(({ name }) => resolve(folder, name));
  } catch {
    return [];
  }
}
