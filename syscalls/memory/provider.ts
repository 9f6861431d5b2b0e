import type { ProviderFactory } from "../kit/context.ts";
import { OBJECT_CALLS } from "./objects.ts";
import { SHARED_CALLS } from "./shared.ts";
import { transferCalls } from "./transfer.ts";

export const memoryProvider: ProviderFactory = (context) => ({
  syscalls: [...OBJECT_CALLS, ...transferCalls(context), ...SHARED_CALLS],
});
