import { z } from "zod";

export type SandboxConfig = Readonly<Record<string, unknown>>;

export const sandboxSchema: z.ZodType<SandboxConfig> = z.record(z.string(), z.unknown());
