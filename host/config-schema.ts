import { z } from "zod";
import { sinkRuleSchema } from "../runtime/flow/sink.ts";
import { STATUSES } from "../runtime/state/summary.ts";
import type { Config } from "../syscalls/kit/config.ts";
import { mcpServerSchema } from "../syscalls/mcp/config.ts";
import { modelProfileSchema } from "../syscalls/model/config.ts";
import { moduleSchema } from "../syscalls/modules/config.ts";
import { rpcEndpointSchema } from "../syscalls/rpc/config.ts";
import { semanticSchema } from "../syscalls/semantic/config.ts";
import { sandboxSchema } from "../syscalls/shell/config.ts";

export { policySchema } from "../runtime/authority/policy.ts";

/** Rules name these as `NAME/…`, so a name has no slash and no wildcard. */
const name = z.string().regex(/^[^/*]+$/, "a name cannot be empty, or have / or * in it");

const texts = z.record(z.string().min(1), z.string());

/** YAML reads the 5 of `[sleep, 5]` as a number. */
const word = z.union([z.string(), z.number()]).pipe(z.coerce.string());

const notifyHookSchema = z.strictObject({
  command: z.array(word, 'expected a list, such as [notify-send, "libos"]')
    .refine(([program]) => Boolean(program), "expected a program first").optional(),
  env: texts.optional(),
  url: z.string().regex(/^(https?:\/\/|\$\{)/i, "expected an http or https address").optional(),
  headers: texts.optional(),
  on: z.array(z.enum(STATUSES)).optional(),
  timeoutMs: z.number().int().min(1).max(600_000).optional(),
}).refine(
  ({ command, env, url, headers }) => command ? !url && !headers : url && !env,
  "expected either a command, with its env, or a url, with its headers",
);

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
  notify: z.array(notifyHookSchema).max(20).optional(),
});
