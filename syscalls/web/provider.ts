import type { ProviderFactory } from "../kit/context.ts";
import { systemResolver } from "./address.ts";
import { fetchUrl } from "./fetch.ts";

export const webProvider: ProviderFactory = ({ env }) => ({
  syscalls: [fetchUrl(systemResolver, env)],
});
