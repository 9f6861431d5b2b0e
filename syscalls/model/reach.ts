import type { ReachOf } from "../reach.ts";

export const modelReach: ReachOf = () => ({});
