import type { ProviderFactory } from "./setup.ts";

export const instructionsProvider: ProviderFactory = () => ({});
