import { z } from "zod";

/** Host code that runs inside the runtime: a file pinned by its hash, or one that ships with libos. */
export interface ModuleConfig {
  readonly path?: string;
  readonly sha256?: string;
  readonly builtin?: "pty";
  /** The variables that it may read. */
  readonly env?: readonly string[];
}

export const moduleSchema: z.ZodType<ModuleConfig> = z.strictObject({
  path: z.string().optional(),
  sha256: z.string().regex(/^[\da-f]{64}$/, "expected 64 hex digits, as sha256sum prints")
    .optional(),
  builtin: z.literal("pty").optional(),
  env: z.array(z.string()).optional(),
}).refine(
  ({ path, sha256, builtin }) => builtin ? !path : path && sha256,
  "a module has a path and its sha256, or is builtin",
);
