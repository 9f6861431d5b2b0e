import { z } from "zod";

export type SemanticConfig = Readonly<Record<string, unknown>>;

export const semanticSchema: z.ZodType<SemanticConfig> = z.record(z.string(), z.unknown());
