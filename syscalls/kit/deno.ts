/** Starting Deno on one of our own modules. The launcher reads this too. */
import { join } from "node:path";

/** The folder that holds libos, unless it was loaded from a registry. */
export const OWN_FOLDER: string | undefined = import.meta.dirname &&
  join(import.meta.dirname, "..", "..");

/** The command that runs one of our modules in a Deno of its own, with these flags alone. */
export function denoCommand(module: string, flags: readonly string[]): string[] {
  const config = OWN_FOLDER ? ["--config", join(OWN_FOLDER, "deno.json")] : ["--no-config"];
  return [Deno.execPath(), "run", "--quiet", "--no-prompt", ...config, ...flags, module];
}

/** What such a Deno needs to find its cache. */
export const DENO_VARIABLES: readonly string[] = [
  "HOME",
  "DENO_DIR",
  "XDG_CACHE_HOME",
  "NPM_CONFIG_REGISTRY",
  "DENO_CERT",
  "HTTPS_PROXY",
  "NO_PROXY",
];
