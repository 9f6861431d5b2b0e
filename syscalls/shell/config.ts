import { z } from "zod";

export interface SandboxConfig {
  /** More toolchain folders that every command may read. */
  readonly read?: readonly string[];
}

export const sandboxSchema: z.ZodType<SandboxConfig> = z.strictObject({
  read: z.array(z.string().regex(/^(\/|~\/)./, "expected a path that starts with / or ~/"))
    .optional(),
});
