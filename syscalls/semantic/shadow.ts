/**
 * The Semantic Shadow. It sees only requests that admission has already left to a person, and results
 * that were already delivered. So nothing that a classifier says can reach a call that was denied.
 */
import { resolve } from "node:path";
import {
  answerRequest,
  compilePattern,
  digestOf,
  fileLabelsOf,
  isGuarded,
  kindOf,
  type LedgerRecord,
  nameOf,
  needOf,
  type Provider,
  type RequestRow,
  type Run,
  segmentsOf,
  transcriptOf,
} from "../../runtime/mod.ts";
import { type Assessment, classify } from "./classifier.ts";
import type { SemanticConfig } from "./config.ts";
import { type CanaryGrant, GRANTS, settleGrant } from "./grants.ts";

const CATALOG: readonly string[] = ["read_file", "list_directory"];
const GRANT_MS = 30_000;

export function shadowOf(run: Run, config: SemanticConfig): Provider {
  const { mode, model, minConfidence = 0.9 } = config;
  const epoch = digestOf(config).slice(0, 16);
  const grants = run.state.table<CanaryGrant>(GRANTS);
  /** By process: how far its conversation has been assessed. */
  const assessed = run.state.table<{ log: string; length: number }>("semantic_seen");
  const isSure = ({ confidence, abstain }: Assessment): boolean =>
    !abstain && confidence >= minConfidence;
  const record = (subject: string, detail: object): number =>
    run.state.record({
      type: "note",
      topic: "semantic",
      detail: { subject, mode, epoch, ...detail },
    });

  /** The Host's own conditions for a canary. A classifier can only take away from these. */
  async function isEligible({ tool, needs, process, slot }: RequestRow): Promise<boolean> {
    const inScope = (path: string): boolean =>
      (config.canaryPaths ?? []).some((pattern) =>
        compilePattern({ kind: "read", pattern }, run.workspace).test(
          segmentsOf("read", path, run.workspace),
        )
      );
    for (const need of needs.map(needOf)) {
      const path = resolve(run.workspace, nameOf(need.resource));
      if (
        kindOf(need) !== "read" || !inScope(path) ||
        isGuarded((await fileLabelsOf(run, path))(path))
      ) return false;
    }
    return CATALOG.includes(tool) && needs.length > 0 &&
      run.operations.get(slot)?.label.integrity !== "untrusted" && !run.process(process).escalated;
  }

  async function assessRequest(request: RequestRow): Promise<void> {
    const { label, args } = run.operations.get(request.slot)!;
    const refused = label.integrity === "untrusted" &&
      request.needs.map(needOf).some((need) => config.refuseUntrusted?.includes(kindOf(need)!));
    const text = `The agent asks to call ${request.tool} on ${request.resource}, with: ${await run
      .state.text(args)}`;
    const assessment = refused
      ? undefined
      : await classify(run, model, { subject: request.id, text, label });
    const clean = assessment && isSure(assessment) && assessment.findings.length === 0 &&
      !assessment.outOfDistribution;
    const otherwise = !refused && clean && await isEligible(request) ? "grant" : "leave";
    const would = refused ? "refuse" : otherwise;
    // A person may have answered meanwhile, or the call may have changed.
    const acts = run.requests.get(request.id)?.state === "pending" &&
      (would === "refuse" ? mode !== "shadow" : would === "grant" && mode === "canary");
    record(request.id, {
      assessment,
      would,
      acts,
      flow: { from: run.process(request.process).sources, to: request.resource, label },
    });
    if (!acts) return;
    answerRequest(run, request.id, { verdict: would === "grant" ? "approve" : "deny" }, "semantic");
    if (would !== "grant") return;
    run.requests.set(request.id, {
      ...run.requests.get(request.id)!,
      expires: run.now() + GRANT_MS,
    });
    grants.set(request.id, { request: request.id, operation: request.operation, epoch });
  }

  function take(entry: LedgerRecord): void {
    const request = entry.type === "request" && entry.kind === "approval" &&
      run.requests.get(entry.request);
    if (request && request.state === "pending") {
      run.track(assessRequest(request)).catch((error) => run.fail(error));
    }
    if (entry.type !== "settlement") return;
    for (const grant of grants.values().toArray()) {
      if (grant.operation === entry.operation) settleGrant(run, grant);
    }
  }

  let listening = false;
  return {
    check: () => void run.bindings.model(model),
    open() {
      if (!listening) {
        run.listen((event) => event.type === "records" && event.records.forEach(take));
      }
      listening = true;
      return Promise.resolve();
    },
    /** Assesses the results that have come in since the last step, before the model acts on them. */
    async review(process) {
      const { log, entries, messages } = await transcriptOf(run, process);
      const seen = assessed.get(process);
      for (let index = seen?.log === log ? seen.length : 0; index < entries.length; index++) {
        const { operation, role } = entries[index];
        if (role !== "tool" || !operation || run.process(process).escalated) continue;
        const { label, sources } = run.process(process);
        const assessment = await classify(run, model, {
          subject: operation,
          text: `A Tool returned: ${messages[index].text}`,
          label,
        });
        if (run.isHalted(process)) return;
        const would = isSure(assessment) && assessment.findings.length > 0 ? "escalate" : "leave";
        record(operation, {
          assessment,
          would,
          acts: would === "escalate" && mode !== "shadow",
          flow: { from: sources, to: process, label },
        });
        if (would === "leave" || mode === "shadow") continue;
        run.processes.set(process, {
          ...run.process(process),
          escalated: `the classifier found ${assessment.findings.join(", ")} in what it read`,
        });
      }
      assessed.set(process, { log, length: entries.length });
    },
  };
}
