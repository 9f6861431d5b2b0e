/** How long one call goes on trying, by the kind of its failures. */
import type { Failure, FailureKind } from "./failure.ts";

interface Patience {
  /** How often the failure is met before the call fails. */
  readonly attempts: number;
  /** The longest pause of our own choosing. */
  readonly pauseMs: number;
}

const PATIENCE: Partial<Record<FailureKind, Patience>> = {
  transient: { attempts: 5, pauseMs: 2000 },
  unreachable: { attempts: 3, pauseMs: 1000 },
  busy: { attempts: 9, pauseMs: 8000 },
  loading: { attempts: 64, pauseMs: 2000 },
};
/** Long enough for a server to restart, or a network to come back. */
const OUTAGE: Patience = { attempts: 7, pauseMs: 4000 };
const FIRST_PAUSE_MS = 200;
/** A provider that asks for a longer wait stops the run, which can be resumed. */
const LONGEST_WAIT_MS = 65_000;

export function mayPass({ kind }: Failure): boolean {
  return kind in PATIENCE;
}

/** How long to wait after the `count`th failure of its kind. Nothing means to give up. */
export function waitAfter(failure: Failure, count: number, wasUp: boolean): number | undefined {
  const { kind, status } = failure;
  const isOutage = (kind === "unreachable" && wasUp) || status === 502 || status === 504;
  const patience = isOutage && mayPass(failure) ? OUTAGE : PATIENCE[kind];
  if (!patience || count >= patience.attempts) return undefined;
  const waitMs = failure.waitMs ?? Math.min(FIRST_PAUSE_MS * 2 ** (count - 1), patience.pauseMs);
  return waitMs > LONGEST_WAIT_MS ? undefined : waitMs;
}
