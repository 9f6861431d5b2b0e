/**
 * The files that starting a server runs. A server has the user's own rights, so an agent that could
 * change one of them would have those rights in the next run.
 */
import { dirname, extname, join, resolve } from "node:path";
import type { Config } from "../kit/config.ts";
import { isUnder } from "../kit/context.ts";
import { type Env, realPathOf } from "../kit/places.ts";
import { readTextFile } from "../kit/text.ts";
import { readServers, serverReads, startOf } from "./servers.ts";

/** Of one server: how many files are searched for imports, and how large one may be. */
const SOURCES = 500;
const SOURCE_BYTES = 2 * 1024 * 1024;

const SCRIPT = /\.([cm]?[jt]sx?|py|rb|php|pl|lua|go|jar|dll|wasm|ps1|(ba|z)?sh)$/i;
/** What a server is given to work on, rather than to run. */
const DATA = /\.(db|sqlite3?|duckdb|md|txt|log|[ct]sv|jsonl|parquet|pdf|xlsx?)$/i;
const RUNS_A_FOLDER = /^(node|bun|tsx|python[\d.]*|go)$/;
const PACKAGE_MANAGER = /^(npm|pnpm|yarn|bun)$/;
const JS_ENDINGS = [".js", ".ts", ".mjs", ".cjs", ".tsx", ".json", "/index.js", "/index.ts"];
const JS_IMPORT = /\b(?:from|import|require)\s*\(?\s*["'`](\.\.?\/[^"'`\n]*)["'`]/g;
const PYTHON_IMPORT = /^[ \t]*(?:from[ \t]+([\w.]+)[ \t]+)?import[ \t]+(\([^)]*|[\w., \t]+)/gm;

/** Absolute paths. Some do not exist: making them would change what runs. */
export async function serverFiles(
  config: Config,
  mcpConfigs: readonly string[] | undefined,
  env: Env,
  workspace: string,
): Promise<string[]> {
  const servers = [...(await readServers(config, mcpConfigs, workspace)).values()];
  const started = servers.flatMap((server) => {
    const start = startOf(server, env, workspace);
    if (!start) return [];
    const { words, cwd, path } = start;
    return withImports(namedBy(words, cwd, path), cwd, workspace);
  });
  return [...new Set([...started, ...serverReads(servers, env, workspace)])];
}

/** The files that a command line names, inside a shell's line and a package's script too. */
function namedBy(given: readonly string[], start: string, path: string, depth = 0): string[] {
  const words = given.flatMap((word) => [word, ...wordsOf(word).filter((part) => part !== word)]);
  const files: string[] = [];
  let cwd = start;
  for (const [index, word] of words.entries()) {
    const before = words[index - 1]?.split("/").at(-1) ?? "";
    const full = resolve(cwd, word);
    if (/^(cd|--directory|--prefix|--cwd|-C)$/.test(before)) cwd = full;
    else if (before === "-m") files.push(...pythonModule(cwd, word, "__main__.py"));
    else if (isFolder(full)) {
      if (RUNS_A_FOLDER.test(before)) files.push(...entryPointsOf(full));
    } else if (isFile(full) ? !DATA.test(word) : SCRIPT.test(word) && !/[\s:]/.test(word)) {
      files.push(full);
    } else if (RUNS_A_FOLDER.test(before)) files.push(...[`${full}.js`].filter(isFile));
    const script = packageOf(cwd, words.slice(0, index))?.scripts?.[word];
    if (typeof script === "string" && depth < 3) {
      files.push(join(cwd, "package.json"), ...namedBy(wordsOf(script), cwd, path, depth + 1));
    }
    if (/^(npx|bunx|exec|-y|--yes)$/.test(before) || (depth > 0 && index === 0)) {
      files.push(...[join(cwd, "node_modules/.bin", word)].filter(isFile));
    }
  }
  return [...programOf(given[0] ?? "", start, path), ...files];
}

function wordsOf(line: string): string[] {
  return line.split(/[\s"';&|=()]+/).filter(Boolean);
}

/** The program, and each place on `PATH` where one of its name would be found before it. */
function programOf(command: string, cwd: string, path: string): string[] {
  if (command.includes("/")) return [resolve(cwd, command)];
  const places = path.split(":").map((folder) => resolve(cwd, folder, command));
  const found = places.findIndex(isFile);
  return found < 0 ? places : places.slice(0, found + 1);
}

interface Package {
  readonly main?: unknown;
  readonly scripts?: Record<string, unknown>;
}

/** The package whose scripts the next word may name, if a package manager came before it. */
function packageOf(folder: string, earlier: readonly string[]): Package | undefined {
  const isManaged = earlier.some((word) => PACKAGE_MANAGER.test(word.split("/").at(-1)!));
  return isManaged ? readPackage(folder) : undefined;
}

function readPackage(folder: string): Package | undefined {
  try {
    return JSON.parse(sourceOf(join(folder, "package.json"))) ?? undefined;
  } catch {
    return undefined;
  }
}

function entryPointsOf(folder: string): string[] {
  const { main } = readPackage(folder) ?? {};
  const names = ["package.json", "index.js", "__main__.py"];
  return [...names, ...typeof main === "string" ? [main] : []].map((name) => resolve(folder, name));
}

/** The files, and all in the workspace that they import by a name that is written out. */
function withImports(files: readonly string[], cwd: string, workspace: string): string[] {
  const all = new Set(files);
  const roots = new Set([cwd, ...files.filter((file) => file.endsWith(".py")).map(dirname)]);
  let searched = 0;
  for (const file of all) {
    const real = realPathOf(file);
    const isOwn = isUnder(real, workspace) && !real.includes("/node_modules/") && isFile(real);
    if (!isOwn || ++searched > SOURCES) continue;
    for (const imported of importsOf(real, [...roots])) all.add(imported);
  }
  return [...all];
}

function importsOf(file: string, roots: readonly string[]): string[] {
  const [source, folder] = [sourceOf(file), dirname(file)];
  if (extname(file) === ".py" || /^#!.*python/.test(source)) {
    return [...source.matchAll(PYTHON_IMPORT)].flatMap(([, from, list]) => {
      const names = list.split(",").flatMap((item) => /[\w.]+/.exec(item)?.[0] ?? []);
      const dots = /^\.*/.exec(from ?? "")![0].length;
      const bases = dots > 0 ? [resolve(folder, "../".repeat(dots - 1))] : [folder, ...roots];
      const modules = from ? [from, ...names.map((name) => `${from}.${name}`)] : names;
      return bases.flatMap((base) => modules.flatMap((name) => pythonModule(base, name)));
    });
  }
  if (file.endsWith("sh") || /^#!.*sh\b/.test(source)) {
    // A wrapper's variable is most often its own folder.
    const words = wordsOf(source.replace(/^\s*#.*/gm, ""))
      .map((word) => word.replace(/^(\$\{?\w+\}?)?\//, "./"));
    return [folder, ...roots].flatMap((base) => words.map((word) => resolve(base, word)))
      .filter((path) => SCRIPT.test(path) && isFile(path));
  }
  return [...source.matchAll(JS_IMPORT)].flatMap(([, name]) => {
    const path = resolve(folder, name);
    const others = [path.replace(/js$/, "ts"), ...JS_ENDINGS.map((ending) => path + ending)];
    return [...isFolder(path) ? [] : [path], ...others.filter(isFile)];
  });
}

/** Python looks beside the script first, so a new `json.py` there would take the library's place. */
function pythonModule(base: string, name: string, ...more: string[]): string[] {
  const files: string[] = [];
  let folder = base;
  for (const part of name.split(".").filter(Boolean)) {
    folder = join(folder, part);
    files.push(`${folder}.py`, join(folder, "__init__.py"));
    if (!isFolder(folder)) break;
  }
  return [...files, ...more.map((file) => join(folder, file))];
}

function sourceOf(path: string): string {
  try {
    return readTextFile(path, SOURCE_BYTES);
  } catch {
    return "";
  }
}

function isFile(path: string): boolean {
  return statOf(path)?.isFile ?? false;
}

function isFolder(path: string): boolean {
  return statOf(path)?.isDirectory ?? false;
}

function statOf(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch {
    return undefined;
  }
}
