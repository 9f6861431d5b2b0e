/** Sifts a folder with ripgrep. It only names files; what is read, and what is told, is decided elsewhere. */
import { dirname, join } from "node:path";
import { isUnder } from "../kit/context.ts";
import { exists } from "../kit/places.ts";
import { requiredLiterals } from "./literals.ts";
import { ripgrepPath } from "./ripgrep-path.ts";
import { ignoreTest } from "./walk.ts";

/** ripgrep reads huge files to their end. Past this, passing over them is the faster way. */
const RIPGREP_MS = 10_000;

/** The files that Git does not ignore, each ended by a NUL. */
const WALKING = [
  "--no-config",
  "--null",
  "--hidden",
  "--glob=!.[gG][iI][tT]",
  "--no-require-git",
  "--no-ignore-dot",
  "--no-ignore-global",
  "--no-ignore-parent",
  "--no-ignore-exclude",
];
const MATCHING = ["--files-with-matches", "--text", "--encoding=none", "--no-unicode"];

export interface Sieve {
  readonly root: string;
  readonly workspace: string;
  readonly pattern: RegExp;
  readonly signal: AbortSignal;
  /** Whether a file is wanted even if it cannot match. */
  keeps(path: string): boolean;
}

/**
 * Those files of `walkFiles` that may hold a match or are wanted anyway, in its order. Gives nothing
 * where ripgrep cannot tell, is missing, is fenced off or met an error.
 */
export async function siftFiles(sieve: Sieve): Promise<Iterable<string> | undefined> {
  const { root, workspace, pattern } = sieve;
  const literals = requiredLiterals(pattern);
  const ignoreFiles = ignoreFilesAbove(root, workspace);
  const program = await ripgrepPath();
  if (!literals || !ignoreFiles || !program) return undefined;
  const failed = new AbortController();
  const list = async (flags: readonly string[]): Promise<string[]> => {
    const rules = ignoreFiles.map((file) => `--ignore-file=${file}`);
    const { code, stdout } = await new Deno.Command(program, {
      args: [...WALKING, ...rules, ...flags, "--", root],
      cwd: workspace,
      clearEnv: true,
      stdin: "null",
      stderr: "null",
      signal: AbortSignal.any([sieve.signal, failed.signal, AbortSignal.timeout(RIPGREP_MS)]),
    }).output();
    if (code > 1) throw new Error("ripgrep failed");
    return new TextDecoder().decode(stdout).split("\0").slice(0, -1);
  };
  // One pass could tell both, but printing a line for each file as it is searched takes twice as long.
  const lists = await Promise.all([
    list(["--files", "--threads=1"]).then((paths) => paths.filter(sieve.keeps)),
    list([
      ...MATCHING,
      pattern.ignoreCase ? "--ignore-case" : "--case-sensitive",
      ...literals.flatMap(asBytes).map((bytes) => `--regexp=${bytes}`),
    ]),
  ]).catch(() => undefined);
  if (!lists) {
    failed.abort();
    return undefined;
  }
  const paths = [...new Set(lists.flat())];
  const isIgnored = ignoreTest(root, workspace);
  return paths.map((path) => path.replaceAll("/", "\0")).sort().values()
    .map((key) => key.replaceAll("\0", "/")).filter((path) => !isIgnored(path));
}

/** ASCII is the same bytes in every encoding that we read, but for UTF-16's zeros in between. */
function asBytes(literal: string): string[] {
  const bytes = [...literal].map((character) => `\\x${character.charCodeAt(0).toString(16)}`);
  return [bytes.join(""), bytes.join("\\x00")];
}

/** ripgrep can be told only of rules that start from the workspace's top. The last file wins. */
function ignoreFilesAbove(root: string, workspace: string): string[] | undefined {
  if (!isUnder(root, workspace)) return [];
  const names = [".git/info/exclude"];
  if (root !== workspace) {
    if (ignoreTest(workspace, workspace)(`${root}/`)) return [];
    for (let folder = dirname(root); folder !== workspace; folder = dirname(folder)) {
      if (exists(join(folder, ".gitignore"))) return undefined;
    }
    names.push(".gitignore");
  }
  return names.map((name) => join(workspace, name)).filter(exists);
}
