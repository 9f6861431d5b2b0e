import { z } from "zod";
import { sinkRuleSchema } from "../runtime/flow/sink.ts";
import type { Config } from "../syscalls/kit/config.ts";
import { mcpServerSchema } from "../syscalls/mcp/config.ts";
import { modelProfileSchema } from "../syscalls/model/config.ts";
import { moduleSchema } from "../syscalls/modules/config.ts";
import { rpcEndpointSchema } from "../syscalls/rpc/config.ts";
import { semanticSchema } from "../syscalls/semantic/config.ts";
import { sandboxSchema } from "../syscalls/shell/config.ts";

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
  dailyCost: z.number().nonnegative().optional(),
});
