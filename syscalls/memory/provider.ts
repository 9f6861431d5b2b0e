import type { ProviderFactory } from "../setup.ts";
import { OBJECT_CALLS } from "./objects.ts";
import { SHARED_CALLS } from "./shared.ts";
import { transferCalls } from "./transfer.ts";

export const memoryProvider: ProviderFactory = (setup) => ({
  syscalls: [...OBJECT_CALLS, ...transferCalls(setup), ...SHARED_CALLS],
});
