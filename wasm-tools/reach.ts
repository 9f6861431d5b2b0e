import type { ReachOf } from "../syscalls/reach.ts";

export const wasmReach: ReachOf = () => ({});
