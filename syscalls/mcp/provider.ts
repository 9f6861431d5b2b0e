import type { ProviderFactory } from "../setup.ts";

export const mcpProvider: ProviderFactory = () => ({});
