/** Finds a program, and the files that it needs to start. They may lie outside the Deno fence. */
import { basename, dirname, join, resolve } from "node:path";
import { HostError } from "../../runtime/mod.ts";
import { namesIn, onNames } from "../changes/disk.ts";
import { isUnder, type ProviderContext } from "../kit/context.ts";
import { homeOf } from "../kit/places.ts";
import { SYSTEM_FOLDERS, toolchainFolders } from "../shell/toolchain.ts";

/** Prints where a name is found, its real path, its `#!` line, and the nearest project above it. */
const FIND = `
cd "$1" || exit 0
case $3 in
  */*) found=$3 ;;
  *) IFS=:; set -f; for folder in $2; do
       found=\${folder:-.}/$3; [ -f "$found" ] && [ -x "$found" ] && break
     done ;;
esac
[ -f "$found" ] && [ -x "$found" ] || exit 0
real=$(readlink -f -- "$found")
printf '%s\\0%s\\0' "$found" "$real"
[ "$(head -c 2 "$real" | tr -d '\\0')" = '#!' ] && head -n 1 "$real" | head -c 256 | tr -d '\\0'
top=\${real%/*}
until [ -z "$top" ] || [ -f "$top/package.json" ] || [ -f "$top/pyvenv.cfg" ]; do top=\${top%/*}; done
printf '\\0%s\\0' "$top"`;

export interface Install {
  /** What to start inside the sandbox. */
  readonly command: string;
  readonly readable: readonly string[];
}

interface Found {
  readonly path: string;
  readonly real: string;
  readonly interpreter?: string;
  readonly project: string;
}

type Place = Pick<ProviderContext, "run" | "env" | "config" | "stateFolder">;

export function findInstall(context: Place, name: string): Install {
  const { run, env, config } = context;
  const program = find(context, name);
  if (!program) {
    const where = name.includes("/") ? "is not a program that you may run" : "is not on your PATH";
    throw new HostError("usage", `Cannot wrap ${name}: it ${where}.`);
  }
  const interpreter = program.interpreter ? find(context, program.interpreter) : undefined;
  const seen = [run.workspace, ...SYSTEM_FOLDERS, ...toolchainFolders(env, config.sandbox)];
  const readable = [program, ...interpreter ? [interpreter] : []]
    .filter(({ real }) => !isUnder(real, run.workspace))
    .flatMap((found) => filesOf(context, found));
  const isSeen = [...seen, ...readable].some((folder) => isUnder(program.path, folder));
  return { command: isSeen ? program.path : program.real, readable };
}

function find({ run, env }: Place, name: string): Found | undefined {
  const [path, real, line, project] = namesIn(
    onNames(FIND, run.workspace, env("PATH") ?? "/usr/local/bin:/usr/bin:/bin", name),
  );
  if (!real) return undefined;
  const words = line.slice(2).trim().split(/\s+/);
  const interpreter = basename(words[0]) === "env"
    ? words.slice(1).find((word) => !/^-|=/.test(word))
    : words[0];
  return { path: resolve(run.workspace, path), real, interpreter, project };
}

/** Its packages, its project or its prefix, but never a folder that holds the user's other things. */
function filesOf({ run, env, stateFolder }: Place, { real, project }: Found): string[] {
  const home = homeOf(env);
  const isOwn = (folder: string): boolean =>
    folder !== join(home, ".local") &&
    ![home, run.workspace, stateFolder].some((other) => isUnder(other, folder));
  const packages = /^.*?\/node_modules(?=\/)/.exec(real)?.[0];
  const whole = packages ?? project;
  if (whole && isOwn(whole)) return [whole];
  const prefix = dirname(dirname(real));
  const hasPrefix = basename(dirname(real)) === "bin" && isOwn(prefix);
  return [real, ...hasPrefix ? ["lib", "libexec"].map((name) => join(prefix, name)) : []];
}
