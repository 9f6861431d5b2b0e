import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";

export const ROOT = dirname(dirname(fileURLToPath(import.meta.url)));
export const manifest = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));

const FOLDERS = ["cli", "host", "runtime", "skills", "syscalls", "wasm-tools"];

/** The text of each module that libos runs, by its path from the root. */
export function sources() {
  const paths = FOLDERS.flatMap((folder) =>
    readdirSync(join(ROOT, folder), { recursive: true }).map((path) => join(folder, path))
  ).filter((path) => /\.(ts|js)$/.test(path) && !/\/build\.js$|^cli\/console\/app\//.test(path));
  return new Map(
    ["mod.ts", ...paths].map((path) => [path, readFileSync(join(ROOT, path), "utf8")]),
  );
}

/** `import name from "file" with { type: "text" }`, which only Deno understands. */
export const TEXT_IMPORT = /from "([^"]+)" with \{\s*type: "text",?\s*\}/g;

/** How our code names a module that it runs in a Deno of its own. */
export const SPAWNED_MODULE = /import\.meta\.resolve\(\s*"(\.[^"]+\.ts)",?\s*\)/g;
