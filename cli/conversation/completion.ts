/** What the editor offers: commands after `/`, and the workspace's files after `@`. */
import { join, posix } from "node:path";
import {
  type AutocompleteItem,
  type AutocompleteProvider,
  CombinedAutocompleteProvider,
  fuzzyFilter,
  type SlashCommand,
} from "@earendil-works/pi-tui";
import type { Ignore } from "ignore";
import { safe } from "../terminal/print.ts";

const MOST_FILES = 50_000;
const OFFERED = 30;
/** A listing serves for this long. */
const FRESH_MS = 5000;
const MENTION = /(?:^|\s)(@(?:"[^"]*|[^\s"]*))$/;

export function completionOf(
  commands: readonly SlashCommand[],
  workspace: string,
): AutocompleteProvider {
  const standard = new CombinedAutocompleteProvider([...commands], workspace);
  let listing: { readonly at: number; readonly paths: Promise<string[]> } | undefined;
  return {
    applyCompletion: (...args) => standard.applyCompletion(...args),
    shouldTriggerFileCompletion: (...args) => standard.shouldTriggerFileCompletion(...args),
    async getSuggestions(lines, line, column, options) {
      const prefix = MENTION.exec(lines[line].slice(0, column))?.[1];
      if (prefix === undefined) {
        const found = await standard.getSuggestions(lines, line, column, options);
        return found && { ...found, items: found.items.filter(({ value }) => isPlain(value)) };
      }
      if (!listing || Date.now() - listing.at > FRESH_MS) {
        listing = { at: Date.now(), paths: listPaths(workspace) };
      }
      return { prefix, items: matches(await listing.paths, prefix.replace(/^@"?/, "")) };
    },
  };
}

/** Paths whose own name starts with the query come first, then the rest that hold its letters. */
function matches(paths: string[], query: string): AutocompleteItem[] {
  const start = query.toLowerCase();
  const direct = paths.filter((path) =>
    path !== query &&
    [path, posix.basename(path)].some((name) => name.toLowerCase().startsWith(start))
  );
  const loose = direct.length >= OFFERED ? [] : fuzzyFilter(paths, query, String);
  const whole = paths.includes(query) && !query.endsWith("/") ? [query] : [];
  return [...new Set([...whole, ...direct, ...loose])].slice(0, OFFERED).map((path) => ({
    label: path,
    value: /\s/.test(path) ? `@"${path}"` : `@${path}`,
  }));
}

/** A name with a control character in it could redraw the screen. */
function isPlain(name: string): boolean {
  return safe(name) === name && !/[\n\t]/.test(name);
}

interface Folder {
  /** From the workspace, with a slash at its end. */
  readonly path: string;
  readonly ignores: readonly { readonly base: string; readonly rules: Ignore }[];
}

/** Shallow paths first, without what Git ignores. Links are not followed. */
async function listPaths(workspace: string): Promise<string[]> {
  const { default: ignore } = await import("ignore");
  const paths: string[] = [];
  const folders: Folder[] = [{ path: "", ignores: [] }];
  for (const folder of folders) {
    if (paths.length >= MOST_FILES) break;
    const real = join(workspace, folder.path);
    const entries = await Array.fromAsync(Deno.readDir(real)).catch(() => []);
    const ignores = [...folder.ignores];
    if (entries.some(({ name, isFile }) => isFile && name === ".gitignore")) {
      const text = await Deno.readTextFile(join(real, ".gitignore")).catch(() => "");
      ignores.push({ base: folder.path, rules: ignore({ allowRelativePaths: true }).add(text) });
    }
    for (const { name, isDirectory } of entries.sort((a, b) => a.name < b.name ? -1 : 1)) {
      const path = folder.path + name + (isDirectory ? "/" : "");
      if (name === ".git" || name === "node_modules" || !isPlain(name)) continue;
      if (ignores.some(({ base, rules }) => rules.ignores(path.slice(base.length)))) continue;
      paths.push(path);
      if (isDirectory) folders.push({ path, ignores });
    }
  }
  return paths;
}
