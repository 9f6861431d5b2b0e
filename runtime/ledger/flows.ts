import { describeLabel, isGuarded, type Label } from "../flow/label.ts";
import type { Store } from "../store/port.ts";
import { explainRun } from "./explain.ts";

/** Data of one label, from where it was read to where it went or was stopped. No payload is looked at. */
export interface Flow {
  readonly from: string;
  readonly label: string;
  readonly to: string;
  readonly verdict: "sent" | "refused" | "withheld";
  readonly count: number;
  /** The first operation that did it. */
  readonly operation: string;
}

/** Where a run's guarded and untrusted data went. */
export async function flowsOf(store: Store, run: string): Promise<Flow[]> {
  const flows = new Map<string, Flow>();
  const origins = new Map<string, Set<string>>();
  const viewers = new Map<string, string>();
  const nameOf = (label?: Label): string | undefined => {
    if (label && isGuarded(label)) return describeLabel(label);
    return label?.integrity === "untrusted" ? "untrusted" : undefined;
  };
  const add = (flow: Omit<Flow, "count">): void => {
    const key = JSON.stringify([flow.from, flow.label, flow.to, flow.verdict]);
    flows.set(key, { ...flow, ...flows.get(key), count: (flows.get(key)?.count ?? 0) + 1 });
  };
  for (
    const {
      id: operation,
      process,
      tool,
      resource,
      label,
      resultLabel,
      sinks = [],
      sources,
      withheld,
      decision,
    } of await explainRun(store, run)
  ) {
    if (tool === "model_call") viewers.set(process, sinks[0]);
    const [sent, taken] = [nameOf(label), nameOf(resultLabel)];
    for (const to of sent && decision !== "pending" ? sinks : []) {
      for (const from of origins.get(sent!) ?? [`process ${process}`]) {
        add({
          from,
          label: sent!,
          to,
          verdict: decision === "denied" ? "refused" : "sent",
          operation,
        });
      }
    }
    if (!taken) continue;
    const read = sources?.map((source) => source.resource) ?? (resource ? [resource] : []);
    if (read.length > 0) {
      origins.set(taken, new Set([...origins.get(taken) ?? [], ...read].slice(0, 20)));
    }
    const known = read.length > 0 ? read : origins.get(taken) ?? [tool];
    for (const from of withheld ? known : []) {
      add({
        from,
        label: taken,
        to: viewers.get(process) ?? "its viewer",
        verdict: "withheld",
        operation,
      });
    }
  }
  return [...flows.values()];
}
