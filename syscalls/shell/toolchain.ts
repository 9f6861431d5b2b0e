/** What every sandboxed command sees besides the workspace. The launcher reads this too. */
import { basename, dirname, join } from "node:path";
import { type Env, homeOf } from "../kit/places.ts";
import type { SandboxConfig } from "./config.ts";

export const SYSTEM_FOLDERS: readonly string[] = [
  "/usr",
  "/bin",
  "/sbin",
  "/lib",
  "/lib32",
  "/lib64",
  "/etc",
  "/opt",
  "/nix/store",
  "/snap",
];

/** What root could read in those, and nobody's build needs. */
export const SYSTEM_SECRETS: readonly string[] = [
  "/etc/shadow",
  "/etc/shadow-",
  "/etc/gshadow",
  "/etc/gshadow-",
  "/etc/ssh",
  "/etc/ssl/private",
  "/etc/sudoers",
  "/etc/sudoers.d",
  "/etc/npmrc",
  "/usr/etc/npmrc",
  "/usr/local/etc/npmrc",
  "/usr/local/cargo/credentials.toml",
  "/etc/apt/auth.conf",
  "/etc/apt/auth.conf.d",
];

/** Under the home folder. Where a tool keeps credentials beside its programs, only the programs. */
const IN_HOME = [
  ".nvm/versions",
  ".volta",
  ".fnm",
  ".bun/bin",
  ".deno/bin",
  ".rustup",
  ".pyenv",
  ".rbenv",
  ".asdf",
  ".sdkman/candidates",
  "go/bin",
  ".local/bin",
  ".local/lib",
  ".ghcup",
  ".dotnet",
  ".local/share/mise/installs",
  ".local/share/mise/shims",
  ".local/share/uv/python",
  ".local/share/uv/tools",
  ".local/share/fnm",
  ".local/share/pipx",
];

/** Downloaded packages. A command may add to them, in a layer that never lands. */
const CACHES = [
  "go/pkg",
  ".m2/repository",
  ".gradle/caches",
  ".gradle/wrapper",
  ".npm/_cacache",
  ".bun/install/cache",
  ".nuget/packages",
  ".cache/go-build",
  ".cache/ccache",
  ".cache/pip",
  ".cache/uv",
  ".cache/yarn",
  ".cache/node/corepack",
  ".cache/ms-playwright",
  ".local/share/pnpm",
];

/** Variables whose whole folder is a toolchain. */
const HOMES = ["RUSTUP_HOME", "PYENV_ROOT", "JAVA_HOME", "GOROOT", "VIRTUAL_ENV", "CONDA_PREFIX"];

/** Variables that name a company's certificates. */
const CERTIFICATES = [
  "SSL_CERT_FILE",
  "SSL_CERT_DIR",
  "NODE_EXTRA_CA_CERTS",
  "REQUESTS_CA_BUNDLE",
  "CURL_CA_BUNDLE",
  "GIT_SSL_CAINFO",
  "PIP_CERT",
  "DENO_CERT",
  "CARGO_HTTP_CAINFO",
];

/** Variables that say where a toolchain or a mirror is, and those that shape output. */
export const PASSED_VARIABLES: readonly string[] = [
  "PATH",
  "HOME",
  "USER",
  "LANG",
  "LC_ALL",
  "TZ",
  ...HOMES,
  ...CERTIFICATES,
  "CARGO_HOME",
  "RUSTUP_TOOLCHAIN",
  "NVM_DIR",
  "PYENV_VERSION",
  "GOPATH",
  "GOMODCACHE",
  "GOFLAGS",
  "GOTOOLCHAIN",
  "GOPROXY",
  "GOPRIVATE",
  "GONOSUMDB",
  "GOSUMDB",
  "NPM_CONFIG_REGISTRY",
  "npm_config_registry",
  "PIP_INDEX_URL",
  "UV_INDEX_URL",
  "GIT_AUTHOR_NAME",
  "GIT_AUTHOR_EMAIL",
  "GIT_COMMITTER_NAME",
  "GIT_COMMITTER_EMAIL",
];

/** The folders and files that commands may read, whether or not they exist. */
export function toolchainFolders(env: Env, config: SandboxConfig = {}): string[] {
  const home = homeOf(env);
  const nvm = env("NVM_DIR");
  return usable(home, [
    ...IN_HOME.map((path) => join(home, path)),
    join(cargoHome(env), "bin"),
    ...[...HOMES, ...CERTIFICATES].flatMap((name) => env(name) ?? []),
    ...nvm ? [join(nvm, "versions")] : [],
    ...(env("PATH") ?? "").split(":").flatMap((folder) => installAround(folder, home)),
    Deno.execPath(),
    ...configuredFolders(env, config),
  ]);
}

export function configuredFolders(env: Env, { read = [] }: SandboxConfig = {}): string[] {
  return usable(homeOf(env), read.map((path) => path.replace(/^~/, () => homeOf(env))));
}

export function cacheFolders(env: Env): string[] {
  const home = homeOf(env);
  const go = env("GOPATH")?.split(":")[0];
  return usable(home, [
    ...CACHES.map((path) => join(home, path)),
    join(cargoHome(env), "registry"),
    join(cargoHome(env), "git"),
    ...go ? [join(go, "pkg")] : [],
    ...env("GOMODCACHE") ? [env("GOMODCACHE")!] : [],
  ]);
}

export function cargoHome(env: Env): string {
  return env("CARGO_HOME") ?? join(homeOf(env), ".cargo");
}

/** A `bin` on the `PATH`, with the libraries that its programs expect beside it. */
function installAround(folder: string, home: string): string[] {
  if (!["bin", "shims"].includes(basename(folder))) return [];
  const prefix = dirname(folder);
  if ([home, join(home, ".local"), "/"].includes(prefix)) return [folder];
  return [folder, ...["lib", "libexec", "include", "pyvenv.cfg"].map((name) => join(prefix, name))];
}

function usable(home: string, paths: readonly string[]): string[] {
  return [...new Set(paths.filter((path) => path.startsWith("/")).map((path) => join(path, ".")))]
    .filter((path) => path !== home && path !== "/");
}
