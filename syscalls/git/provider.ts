import type { ProviderFactory } from "../kit/context.ts";
import { CHANGES } from "./changes.ts";
import { EXTRAS } from "./extras.ts";
import { READS } from "./reads.ts";
import { REMOTES } from "./remotes.ts";

export const gitProvider: ProviderFactory = (context) => ({
  syscalls: [...READS, ...CHANGES, ...REMOTES, ...EXTRAS].map((make) => make(context)),
});
