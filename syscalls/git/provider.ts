import type { ProviderFactory } from "../setup.ts";
import { CHANGES } from "./changes.ts";
import { EXTRAS } from "./extras.ts";
import { READS } from "./reads.ts";
import { REMOTES } from "./remotes.ts";

export const gitProvider: ProviderFactory = (setup) => ({
  syscalls: [...READS, ...CHANGES, ...REMOTES, ...EXTRAS].map((make) => make(setup)),
});
