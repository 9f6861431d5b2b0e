import type { ReachOf } from "../reach.ts";

export const mcpReach: ReachOf = () => ({});
