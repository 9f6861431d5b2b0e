import type { ReachOf } from "../reach.ts";

export const shellReach: ReachOf = () => ({});
