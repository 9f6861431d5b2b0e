import type { ReachOf } from "../reach.ts";

export const gitReach: ReachOf = () => ({});
