import type { ProviderFactory } from "../kit/context.ts";
import { CHILD_CALLS } from "./children.ts";
import { controlCalls } from "./control.ts";
import { MESSAGE_CALLS } from "./messages.ts";
import { RIGHTS_CALLS } from "./rights.ts";

export const processProvider: ProviderFactory = (context) => ({
  syscalls: [...CHILD_CALLS, ...controlCalls(context), ...MESSAGE_CALLS, ...RIGHTS_CALLS],
});
