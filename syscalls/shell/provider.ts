import type { ProviderFactory } from "../setup.ts";

export const shellProvider: ProviderFactory = () => ({});
