// npm runs this under Node before it packs libos, and so when it installs from a Git URL. It makes dist/.
import { cpSync, existsSync, lstatSync, mkdirSync, realpathSync, rmSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { bundle, DIST } from "./bundle.js";
import { declarations } from "./declarations.js";
import { installLibraries } from "./libraries.js";
import { manifest, ROOT } from "./sources.js";

const { env } = process;

/**
 * npm prepares a Git dependency by running `npm install` in a clone. Under `npm i -g` that inner
 * install is global too: it replaces the package's folder by a link to the clone, which npm then
 * deletes. This puts the folder back. `bundleDependencies` makes npm unpack nothing into it meanwhile.
 */
function mendGlobalLink() {
  const installed = join(env.npm_config_global_prefix, "lib", "node_modules", manifest.name);
  const isLink = lstatSync(installed, { throwIfNoEntry: false })?.isSymbolicLink();
  if (!isLink || realpathSync(installed) !== realpathSync(ROOT)) return;
  rmSync(installed);
  mkdirSync(installed);
}

async function build() {
  const libraries = installLibraries(env.LIBOS_BUILD_CACHE);
  try {
    rmSync(DIST, { recursive: true, force: true });
    await bundle(libraries);
    declarations(libraries, join(DIST, "types"));
    for (const name of manifest.bundleDependencies) {
      const packed = join(ROOT, "node_modules", name);
      if (!existsSync(packed)) cpSync(join(libraries.modules, name), packed, { recursive: true });
    }
  } catch (error) {
    rmSync(DIST, { recursive: true, force: true });
    throw error;
  } finally {
    libraries.remove();
  }
}

// That inner install runs this script too. The build is left to the run that follows it.
const isInnerInstall = env._PACOTE_NO_PREPARE_ && env.npm_package_resolved !== ROOT;
if (!isInnerInstall) await build();
else if (env.npm_config_global === "true") mendGlobalLink();
