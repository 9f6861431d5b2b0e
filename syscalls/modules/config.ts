import { z } from "zod";

export type ModuleConfig = Readonly<Record<string, unknown>>;

export const moduleSchema: z.ZodType<ModuleConfig> = z.record(z.string(), z.unknown());
