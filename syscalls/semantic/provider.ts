import type { ProviderFactory } from "../setup.ts";

export const semanticProvider: ProviderFactory = () => ({});
