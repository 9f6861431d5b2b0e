import type { ReachOf } from "../reach.ts";

export const rpcReach: ReachOf = () => ({});
