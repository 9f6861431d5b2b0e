import type { ProviderFactory } from "../setup.ts";

export const gitProvider: ProviderFactory = () => ({});
