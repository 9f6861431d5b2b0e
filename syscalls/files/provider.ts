import type { ProviderFactory } from "../setup.ts";

export const filesProvider: ProviderFactory = () => ({});
