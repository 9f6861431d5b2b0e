import type { Status } from "../runtime/mod.ts";

export const EXIT = {
  done: 0,
  failed: 1,
  usage: 2,
  waiting: 3,
  attention: 4,
  interrupted: 130,
} as const;

export const EXIT_OF: Readonly<Record<Status, number>> = {
  succeeded: EXIT.done,
  failed: EXIT.failed,
  cancelled: EXIT.failed,
  waiting_human: EXIT.waiting,
  needs_attention: EXIT.attention,
  paused: EXIT.interrupted,
  queued: EXIT.interrupted,
  running: EXIT.interrupted,
};
