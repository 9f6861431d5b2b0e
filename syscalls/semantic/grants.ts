import type { Run } from "../../runtime/mod.ts";

/** The table of canary grants that have not been settled, by request. */
export const GRANTS = "semantic_grant";

/** An approval that the Shadow gave: for one operation, for a short time, under one policy epoch. */
export interface CanaryGrant {
  readonly request: string;
  readonly operation: string;
  readonly epoch: string;
}

/** Ends a grant. Its row goes in the commit that records the settlement, so that happens once. */
export function settleGrant(run: Run, { request, operation, epoch }: CanaryGrant): void {
  const row = run.requests.get(request)!;
  const waiting = run.operations.get(row.slot);
  const unused = waiting?.phase === "open" && waiting.requests?.includes(request);
  // One that is left over, from a crash or from another epoch, must not admit anything later.
  if (unused) run.requests.set(request, { ...row, state: "void" });
  run.state.table(GRANTS).delete(request);
  run.state.record({
    type: "note",
    topic: "semantic_settlement",
    detail: { request, operation, epoch, outcome: unused ? "revoked" : "consumed" },
  });
}
