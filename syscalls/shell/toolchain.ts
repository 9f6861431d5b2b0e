/** What every sandboxed command sees besides the workspace. The launcher reads this too. */
import { join } from "node:path";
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
  ...["shadow", "shadow-", "gshadow", "gshadow-", "ssh", "ssl/private", "sudoers", "sudoers.d"].map(
    (name) => `/etc/${name}`,
  ),
  ...[
    "/etc/npmrc",
    "/usr/etc/npmrc",
    "/usr/local/etc/npmrc",
    "/etc/apt/auth.conf",
    "/etc/apt/auth.conf.d",
  ],
];

/** Under the home folder. Where a tool keeps credentials beside its programs, only the programs. */
const IN_HOME = [
  ...[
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
  ],
  ...["go/bin", "go/pkg", ".local/bin", ".local/lib", ".ghcup", ".m2/repository", ".dotnet"],
  ...["mise/installs", "mise/shims", "uv/python", "uv/tools", "pnpm", "fnm", "pipx"].map((name) =>
    `.local/share/${name}`
  ),
];

/** Variables that say where a toolchain is, and those that shape output. None holds a credential. */
export const PASSED_VARIABLES: readonly string[] = [
  ...["PATH", "HOME", "USER", "LANG", "LC_ALL", "TZ"],
  ...["RUSTUP_HOME", "CARGO_HOME", "PYENV_ROOT", "NVM_DIR", "JAVA_HOME", "GOROOT", "VIRTUAL_ENV"],
];

export function toolchainFolders(env: Env, config: SandboxConfig = {}): string[] {
  const home = homeOf(env);
  const cargo = env("CARGO_HOME") ?? join(home, ".cargo");
  const nvm = env("NVM_DIR");
  return [
    ...IN_HOME.map((path) => join(home, path)),
    ...["bin", "registry", "git"].map((name) => join(cargo, name)),
    ...["RUSTUP_HOME", "PYENV_ROOT", "JAVA_HOME", "GOROOT"].flatMap((name) => env(name) ?? []),
    ...nvm ? [join(nvm, "versions")] : [],
    Deno.execPath(),
    ...(config.read ?? []).map((path) => join(path.replace(/^~/, () => home), ".")),
  ].filter((path) => path.startsWith("/") && path !== home && path !== "/");
}
