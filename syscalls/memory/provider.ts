import type { ProviderFactory } from "../setup.ts";

export const memoryProvider: ProviderFactory = () => ({});
