import type { ProviderFactory } from "./setup.ts";

export const humanProvider: ProviderFactory = () => ({});
