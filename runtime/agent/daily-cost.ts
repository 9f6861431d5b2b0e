/** What all runs of a store spend on models in a day. It is one shared row a day, changed by swap. */
import { CallError } from "../errors.ts";
import type { Operation } from "../operation/syscall.ts";
import type { Run } from "../run/run.ts";
import { updateShared } from "../store/shared.ts";

const DAILY_COST = "daily_cost";
/** A claim that was not renewed for this long is a dead run's. It stays charged, and nobody waits for it. */
const STALE_MS = 5000;
const RENEW_MS = 2000;
const POLL_MS = 200;

interface Day {
  /** Open claims included. */
  readonly spent: number;
  /** When each open claim was last renewed, by operation. */
  readonly claims: Readonly<Record<string, number>>;
}

export interface DailyClaim {
  readonly day: string;
  readonly operation: string;
  readonly dollars: number;
  readonly renewal: ReturnType<typeof setInterval>;
}

/** The most that a call could get of today's cap. Calls in flight may give back what they hold. */
export async function dailyRoom(run: Run, cap: number): Promise<number> {
  const [row] = await run.platform.store.getShared(DAILY_COST, [dayOf(run)]);
  const today = row?.value as Day | undefined;
  return !today || isHeld(run, today) ? cap : cap - today.spent;
}

/** Takes as much of `most` as is left of today's cap, and at least `least`. */
export async function claimDailyCost(
  run: Run,
  { id, signal }: Operation,
  cap: number,
  least: number,
  most: number,
): Promise<DailyClaim> {
  while (true) {
    const day = dayOf(run);
    let dollars = 0;
    const after = await updateShared<Day>(run.platform.store, DAILY_COST, day, (old) => {
      const { spent = 0, claims = {} } = old ?? {};
      dollars = Math.min(most, cap - spent);
      if (dollars < least) return old;
      return { spent: spent + dollars, claims: { ...claims, [id]: run.now() } };
    });
    if (dollars >= least) {
      const renewal = setInterval(() => renew(run, day, id), RENEW_MS);
      return { day, operation: id, dollars, renewal };
    }
    if (!after || !isHeld(run, after) || signal.aborted) {
      const left = `$${Math.max(0, dollars).toFixed(4)} of today's $${cap} is left`;
      const mend = "Raise dailyCost in the config, or resume after midnight UTC";
      const message = `${left}, and this call may take $${least.toFixed(4)}. ${mend}`;
      throw new CallError("budget_exhausted", message, "not_started");
    }
    await run.changedOr(run.now() + POLL_MS, signal);
  }
}

/** Adds what a call cost, in place of its claim if it had one. */
export async function chargeDailyCost(run: Run, cost: number, claim?: DailyClaim): Promise<void> {
  clearInterval(claim?.renewal);
  await updateShared<Day>(run.platform.store, DAILY_COST, claim?.day ?? dayOf(run), (old) => {
    const open = Object.entries(old?.claims ?? {}).filter(([id]) => id !== claim?.operation);
    const spent = (old?.spent ?? 0) - (claim?.dollars ?? 0) + cost;
    return { spent, claims: Object.fromEntries(open) };
  });
}

/** One that fails only makes another run stop sooner than it had to. */
function renew(run: Run, day: string, operation: string): void {
  updateShared<Day>(run.platform.store, DAILY_COST, day, (old) => {
    if (!old || !Object.hasOwn(old.claims, operation)) return old;
    return { ...old, claims: { ...old.claims, [operation]: run.now() } };
  }).catch(() => {});
}

function isHeld(run: Run, { claims }: Day): boolean {
  return Object.values(claims).some((at) => run.now() - at < STALE_MS);
}

function dayOf(run: Run): string {
  return new Date(run.now()).toISOString().slice(0, 10);
}
