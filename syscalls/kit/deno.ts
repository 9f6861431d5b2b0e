/** Starting Deno on one of our own modules. The launcher reads this too. */
import { join } from "node:path";

/** An installed libos is a bundle: one flat folder of JavaScript. */
export const IS_BUNDLE: boolean = !import.meta.url.endsWith(".ts");

/** The folder that holds our code and its `deno.json`, unless it was loaded from a registry. */
export const OWN_FOLDER: string | undefined = import.meta.dirname &&
  join(import.meta.dirname, IS_BUNDLE ? "." : "../..");

/** The first argument with which a compiled libos runs one of its other modules. */
export const MODULE_FLAG = "--libos-module";

/**
 * The command that runs one of our modules in a Deno of its own, with these flags alone. Name the
 * module with `import.meta.resolve` and a literal path, which is how the bundler finds it.
 */
export function denoCommand(module: string, flags: readonly string[]): string[] {
  if (Deno.build.standalone) return binaryCommand(Deno.execPath(), module, flags);
  // With no config named, Deno would take one from the workspace, which could remap our imports.
  const config = OWN_FOLDER
    ? ["--config", join(OWN_FOLDER, "deno.json")]
    : ["--no-config", "--no-lock", "--node-modules-dir=none"];
  return [Deno.execPath(), "run", "--quiet", "--no-prompt", ...config, ...flags, module];
}

/** A compiled binary takes none of Deno's flags. It knows what each module may do. */
export function binaryCommand(binary: string, module: string, flags: readonly string[]): string[] {
  const v8 = flags.find((flag) => flag.startsWith("--v8-flags="))?.replace("--v8-flags=", "");
  const command = [binary, MODULE_FLAG, module];
  return v8 ? ["/usr/bin/env", `DENO_V8_FLAGS=${v8}`, ...command] : command;
}

/** What such a Deno needs to find its cache. */
export const DENO_VARIABLES: readonly string[] = [
  "HOME",
  "DENO_DIR",
  "XDG_CACHE_HOME",
  "NPM_CONFIG_REGISTRY",
  "JSR_URL",
  "DENO_CERT",
  "DENO_TLS_CA_STORE",
  "HTTPS_PROXY",
  "NO_PROXY",
];

/**
 * Deno trusts only the authorities that it was built with. This adds the system's, which are those
 * of `SSL_CERT_FILE` and `SSL_CERT_DIR` where set. It must come before the first connection.
 */
export function trustSystemCertificates(): void {
  if (Deno.env.get("DENO_TLS_CA_STORE")) return;
  try {
    const named = [
      Deno.env.get("SSL_CERT_FILE"),
      ...Deno.env.get("SSL_CERT_DIR")?.split(":") ?? [],
    ];
    for (const path of named) if (path !== undefined) Deno.openSync(path).close();
    Deno.env.set("DENO_TLS_CA_STORE", "mozilla,system");
  } catch {
    // A store that cannot be read would make Deno refuse every connection.
  }
}
