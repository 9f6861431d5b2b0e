import { type Admission, type Ask, type Decision, deny, type Request } from "../authority/admit.ts";
import { exactRules } from "../authority/capability.ts";
import { type Need, tupleOf } from "../authority/resource.ts";
import { digestOf } from "../digest.ts";
import { LIMITS } from "../limits.ts";
import type { Run } from "../run/run.ts";
import { withReason } from "../state/request.ts";
import { requestsOf } from "../state/tables.ts";
import type { Call, Frame } from "./frame.ts";
import { openRequest, voidRequests } from "./requests.ts";
import { recordDecision } from "./settle.ts";
import { type Offer, type Plan, type Preview, Suspended } from "./syscall.ts";

/** The version of the target, and what a person would be shown of the call. */
export interface Seen {
  readonly version?: string;
  readonly preview?: Preview;
}

/**
 * Turns an `ask` into the person's decision. An answer counts only for the binding that it was given
 * for: if anything in that has changed, the person is asked again. Suspends until they answer.
 */
export function consent(
  frame: Frame,
  call: Call,
  admission: Admission,
  request: Request,
  inspection: Seen,
  plans: readonly Plan[],
): Decision {
  const { run, row } = frame;
  if (admission.asks.length === 0 && !row.requests) return admission;
  const made = requestsOf(run, row);
  const refused = made.find(({ kind, state }) => kind !== "question" && state === "denied");
  if (refused) {
    const code = refused.kind === "release" ? "flow_denied" : "denied";
    const resources = refused.needs.map(([resource]) => resource);
    return { ...deny(code, withReason("the user denied it", refused)), resources };
  }
  for (const ask of admission.asks) {
    const binding = bindingOf(frame, ask, request, inspection.version);
    const earlier = made.findLast((other) =>
      other.binding === binding && other.state !== "void" &&
      (other.expires === undefined || run.now() < other.expires)
    );
    if (earlier?.state === "approved") continue;
    if (earlier) throw new Suspended({ on: "human" });
    if (!canAsk(run, call)) {
      const code = ask.kind === "release" ? "flow_denied" : "denied";
      return {
        ...deny(code, `${ask.reason}, and nobody can be asked`, ask.fix),
        resources: ask.needs.map(({ resource }) => resource),
      };
    }
    voidRequests(run, row);
    recordDecision(run, row, admission, request, "pending");
    const offered = ask.unmatched && run.manifest.otherwise === "default" &&
      // Nothing short of `*` would admit such a line again.
      !ask.needs.some(({ mode }) => mode === "wildcard");
    const preview = inspection.preview ??
      { format: "text", text: JSON.stringify(call.args, null, 2) };
    const again = made.some(({ kind, state }) => kind === ask.kind && state === "approved");
    openRequest(run, frame.row, {
      kind: ask.kind,
      resource: ask.resource,
      reason: again ? `${ask.reason}; it is no longer as it was when you approved it` : ask.reason,
      needs: ask.needs.map(tupleOf),
      binding,
      preview,
      offers: offered ? [exactOffer(ask.needs), ...plans.flatMap((plan) => plan.offers ?? [])] : [],
      expires: ask.kind === "release" ? run.now() + LIMITS.releaseMs : undefined,
    });
    throw new Suspended({ on: "human" });
  }
  voidRequests(run, row);
  if (admission.asks.length === 0) return admission;
  return { ...admission, reason: `approved on request: ${admission.reason}` };
}

/** A call can wait for a person only if its caller can. */
export function canAsk(run: Run, { parent, waits }: Call): boolean {
  return run.info.prompt && (waits ?? parent?.replays ?? true);
}

function bindingOf({ run, row }: Frame, ask: Ask, request: Request, version?: string): string {
  // Screening a resource adds nothing to needing it, and approvals that the first release stored omit that.
  const { screened = [], plain = [] } = Object.groupBy(
    request.needs,
    ({ mode }) => mode === "screened" ? mode : "plain",
  );
  const named = new Set(plain.map(({ resource, right }) => `${right} ${resource}`));
  const needs = [
    ...plain,
    ...screened.filter(({ resource, right }) => !named.has(`${right} ${resource}`)),
  ].map(tupleOf);
  const operation = [row.process, row.slot, row.tool, row.args, needs, request.confirm];
  const flow = ask.kind === "release" && [request.sinks, request.label, row.sources, run.sinks];
  return digestOf([ask.kind, operation, version, run.manifests.map(({ hash }) => hash), flow]);
}

function exactOffer(needs: readonly Need[]): Offer {
  return { title: "exactly this", rules: exactRules(needs, "allow") };
}
