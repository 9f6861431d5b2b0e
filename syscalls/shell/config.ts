import { z } from "zod";

export interface SandboxConfig {
  /** More toolchain folders that every command may read. */
  readonly read?: readonly string[];
  /** `copy` never tries an overlay. @default {"overlay"} */
  readonly layer?: "overlay" | "copy";
  /** The most that one command may put on the disk. @default 10 GiB */
  readonly diskBytes?: number;
  /** The most processes that one command may have at once. @default {1024} */
  readonly processes?: number;
}

export const sandboxSchema: z.ZodType<SandboxConfig> = z.strictObject({
  read: z.array(z.string().regex(/^(\/|~\/)./, "expected a path that starts with / or ~/"))
    .optional(),
  layer: z.enum(["overlay", "copy"]).optional(),
  diskBytes: z.number().int().min(1024 * 1024).optional(),
  processes: z.number().int().min(8).optional(),
});
