import type { ProviderFactory } from "../setup.ts";

export const processProvider: ProviderFactory = () => ({});
