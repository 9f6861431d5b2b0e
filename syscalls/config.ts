import { dirname, resolve } from "node:path";
import type { SinkRule } from "../runtime/flow/sink.ts";
import { checkDocument, readDocument } from "./documents.ts";
import type { McpServerConfig } from "./mcp/config.ts";
import type { ModelProfile } from "./model/config.ts";
import type { ModuleConfig } from "./modules/config.ts";
import type { RpcEndpoint } from "./rpc/config.ts";
import type { SemanticConfig } from "./semantic/config.ts";
import type { SandboxConfig } from "./shell/config.ts";

/** What exists on this Host: the contents of a config file. It grants no right. */
export interface Config {
  readonly version?: 1;
  readonly models?: Readonly<Record<string, ModelProfile>>;
  readonly mcpServers?: Readonly<Record<string, McpServerConfig>>;
  readonly rpc?: Readonly<Record<string, RpcEndpoint>>;
  readonly sinks?: readonly SinkRule[];
  readonly sandbox?: SandboxConfig;
  readonly modules?: readonly ModuleConfig[];
  readonly semantic?: SemanticConfig;
}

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
