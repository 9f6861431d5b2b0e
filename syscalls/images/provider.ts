import type { ProviderFactory } from "../setup.ts";

export const imagesProvider: ProviderFactory = () => ({});
