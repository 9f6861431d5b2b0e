import type { ProviderFactory } from "./setup.ts";

export const clockProvider: ProviderFactory = () => ({});
