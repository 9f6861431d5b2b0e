import type { ProviderFactory } from "../kit/context.ts";
import { systemResolver } from "./address.ts";
import { fetchUrl } from "./fetch.ts";

const syscalls = [fetchUrl(systemResolver)];

export const webProvider: ProviderFactory = () => ({ syscalls });
