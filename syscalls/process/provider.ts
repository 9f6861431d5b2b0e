import type { ProviderFactory } from "../setup.ts";
import { CHILD_CALLS } from "./children.ts";
import { controlCalls } from "./control.ts";
import { MESSAGE_CALLS } from "./messages.ts";
import { RIGHTS_CALLS } from "./rights.ts";

export const processProvider: ProviderFactory = (setup) => ({
  syscalls: [...CHILD_CALLS, ...controlCalls(setup), ...MESSAGE_CALLS, ...RIGHTS_CALLS],
});
