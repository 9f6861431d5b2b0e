import { dirname, resolve } from "node:path";
import type { Config } from "../syscalls/kit/config.ts";
import { checkDocument, readDocument } from "../syscalls/kit/documents.ts";

export { checkDocument };

const schema = async () => (await import("./config-schema.ts")).configSchema;

export async function checkConfig(config: unknown): Promise<Config> {
  return checkDocument(config, await schema(), "config");
}

/** Reads a config file. One that was not asked for by name may be missing. */
export async function readConfigFile(file: string, required: boolean): Promise<Config> {
  try {
    Deno.lstatSync(file);
  } catch (error) {
    if (
      !required &&
      (error instanceof Deno.errors.NotFound || error instanceof Deno.errors.NotADirectory)
    ) return {};
  }
  const config = await readDocument(file, await schema(), "config");
  const modules = config.modules?.map((module) =>
    module.path ? { ...module, path: resolve(dirname(file), module.path) } : module
  );
  return { ...config, modules };
}
