import type { ReachOf } from "../syscalls/reach.ts";

export const skillsReach: ReachOf = () => ({});
