import type { ProviderFactory } from "../syscalls/setup.ts";

export const skillsProvider: ProviderFactory = () => ({});
