import type { ProviderFactory } from "../setup.ts";

export const modulesProvider: ProviderFactory = () => ({});
