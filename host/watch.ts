import { drive } from "../runtime/run/drive.ts";
import type { RunEvent } from "../runtime/run/events.ts";
import type { Run } from "../runtime/run/run.ts";
import type { RunSummary } from "../runtime/state/summary.ts";

/** Events that wait for a reader who has not come yet. The oldest go first. */
const BACKLOG = 10_000;

/**
 * A run under way. Iterate it for its events, from the first. While you do, it waits for your answers;
 * if you do not, a run that needs a person parks, and `result` says what it waits for.
 */
export interface RunHandle extends AsyncIterable<RunEvent> {
  readonly id: string;
  /** How it stood when it ended, parked or paused. */
  readonly result: Promise<RunSummary>;
}

/** Drives a run in the background, and lets go of it when it stops. */
export function watch(run: Run): RunHandle {
  const options = { hold: false };
  const events: RunEvent[] = [];
  let arrived = Promise.withResolvers<void>();
  let over = false;
  run.listen((event) => {
    if (event.type !== "records" && events.push(event) > BACKLOG && !options.hold) events.shift();
    arrived.resolve();
  });
  // The caller gets its handle, and can begin to iterate, before the run can park.
  const result = new Promise((resolve) => setTimeout(resolve)).then(() => drive(run, options))
    .finally(async () => {
      await run.close();
      over = true;
      arrived.resolve();
    });
  return {
    id: run.id,
    result,
    async *[Symbol.asyncIterator]() {
      options.hold = true;
      try {
        while (events.length > 0 || !over) {
          if (events.length === 0) await (arrived = Promise.withResolvers()).promise;
          yield* events.splice(0);
        }
        await result;
      } finally {
        options.hold = false;
      }
    },
  };
}
