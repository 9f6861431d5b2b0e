// Installs what the bundle is made of and with, at the versions of deno.lock, outside the checkout.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { manifest, ROOT, sources } from "./sources.js";

const TOOLS = { rolldown: "1.5.1", typescript: "7.1.2" };
/** The settings of the npm that runs us which must not reach the one that we run. */
const OUTER_SETTING = /^npm_config_(global|location|prefix|dry_run|omit|json|workspaces?)$/i;

/** `cache` is a folder in which to keep them for the next build. */
export function installLibraries(cache) {
  const folder = cache ? resolve(cache) : mkdtempSync(join(tmpdir(), "libos-build-"));
  const remove = () => cache || rmSync(folder, { recursive: true, force: true });
  const [wanted, stamp] = [JSON.stringify(lockedManifest()), join(folder, "installed.json")];
  if (!existsSync(stamp) || readFileSync(stamp, "utf8") !== wanted) {
    mkdirSync(folder, { recursive: true });
    writeFileSync(join(folder, "package.json"), wanted);
    const env = Object.entries(process.env).filter(([name]) => !OUTER_SETTING.test(name));
    const flags = ["--ignore-scripts", "--no-audit", "--no-fund", "--loglevel=error"];
    try {
      execFileSync("npm", ["install", "--prefer-offline", "--include=optional", ...flags], {
        cwd: folder,
        env: Object.fromEntries(env),
        // The output of `npm pack` is read by scripts.
        stdio: ["ignore", "ignore", "inherit"],
      });
    } catch (error) {
      remove();
      throw error;
    }
    writeFileSync(stamp, wanted);
  }
  const require = createRequire(join(folder, "package.json"));
  return {
    modules: join(folder, "node_modules"),
    load: (name) => import(pathToFileURL(require.resolve(name))),
    remove,
  };
}

function lockedManifest() {
  const lock = JSON.parse(readFileSync(join(ROOT, "deno.lock"), "utf8"));
  const code = [...sources().values()].join("\n");
  const dependencies = { ...TOOLS };
  for (const [specifier, version] of Object.entries(lock.specifiers)) {
    const [, name] = /^npm:(@?[^@]+)/.exec(specifier) ?? [];
    const isDeclared = name in manifest.dependencies || name in manifest.devDependencies;
    const isImported = new RegExp(`(from|import|import\\()\\s*"${name}["/]`).test(code);
    if (isDeclared && isImported) dependencies[name] = version.split("_")[0];
  }
  // What those depend on is pinned too, unless the lock holds two versions of it.
  const versions = new Map();
  for (const key of Object.keys(lock.npm)) {
    const [, name, version] = /^(@?[^@]+)@([^_]+)/.exec(key);
    versions.set(name, (versions.get(name) ?? new Set()).add(version));
  }
  const overrides = [...versions].filter(([name, all]) => all.size === 1 && !dependencies[name])
    .map(([name, [version]]) => [name, version]);
  return { private: true, dependencies, overrides: Object.fromEntries(overrides) };
}
