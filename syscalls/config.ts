import { dirname, resolve } from "node:path";
import { z } from "zod";
import { type SinkRule, sinkRuleSchema } from "../runtime/flow/sink.ts";
import { readDocument } from "./documents.ts";
import { type McpServerConfig, mcpServerSchema } from "./mcp/config.ts";
import { type ModelProfile, modelProfileSchema } from "./model/config.ts";
import { type ModuleConfig, moduleSchema } from "./modules/config.ts";
import { type RpcEndpoint, rpcEndpointSchema } from "./rpc/config.ts";
import { type SemanticConfig, semanticSchema } from "./semantic/config.ts";
import { type SandboxConfig, sandboxSchema } from "./shell/config.ts";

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

/** Rules name these as `NAME/…`, so a name has no slash and no wildcard. */
const name = z.string().regex(/^[^/*]+$/, "a name cannot be empty, or have / or * in it");

export const configSchema: z.ZodType<Config> = z.strictObject({
  version: z.literal(1).optional(),
  models: z.record(z.string().min(1), modelProfileSchema).optional(),
  mcpServers: z.record(name, mcpServerSchema).optional(),
  rpc: z.record(name, rpcEndpointSchema).optional(),
  sinks: z.array(sinkRuleSchema).optional(),
  sandbox: sandboxSchema.optional(),
  modules: z.array(moduleSchema).optional(),
  semantic: semanticSchema.optional(),
});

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
  const config = await readDocument(file, configSchema, "config");
  const modules = config.modules?.map((module) =>
    module.path ? { ...module, path: resolve(dirname(file), module.path) } : module
  );
  return { ...config, modules };
}
