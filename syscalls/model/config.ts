import { z } from "zod";

export type ModelProfile = Readonly<Record<string, unknown>>;

export const modelProfileSchema: z.ZodType<ModelProfile> = z.record(z.string(), z.unknown());
