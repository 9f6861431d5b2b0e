import { z } from "zod";

export type McpServerConfig = Readonly<Record<string, unknown>>;

export const mcpServerSchema: z.ZodType<McpServerConfig> = z.record(z.string(), z.unknown());
