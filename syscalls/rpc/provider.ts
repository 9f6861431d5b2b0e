import type { ProviderFactory } from "../setup.ts";

export const rpcProvider: ProviderFactory = () => ({});
