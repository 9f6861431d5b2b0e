import type { ProviderFactory } from "../setup.ts";

export const webProvider: ProviderFactory = () => ({});
