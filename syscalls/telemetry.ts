import type { ProviderFactory } from "./setup.ts";

export const telemetryProvider: ProviderFactory = () => ({});
