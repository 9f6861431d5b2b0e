/** What a run's rules would say, without running anything. */
import type { Need } from "../runtime/authority/resource.ts";
import type { ErrorCode } from "../runtime/errors.ts";
import { dryRun } from "../runtime/operation/dry-run.ts";
import type { Host } from "./host.ts";
import { allRuleWarnings } from "./rule-warnings.ts";
import { draftRun, type RunOptions } from "./start.ts";

const DECISIONS = { allow: "allowed", ask: "pending", deny: "denied" } as const;

export interface CheckedCall {
  readonly tool: string;
  readonly decision: "allowed" | "pending" | "denied";
  readonly verdict: "allow" | "ask" | "deny";
  readonly code?: ErrorCode;
  readonly reason: string;
  readonly fix?: string;
  readonly needs?: readonly Need[];
}

/** The warnings about the rules that these options give, and the decision on a call if one is named. */
export async function checkPolicy(
  host: Host,
  options: RunOptions,
  tool?: string,
  args?: unknown,
): Promise<{ warnings: string[]; call?: CheckedCall }> {
  await using run = await draftRun(host, options);
  const warnings = await allRuleWarnings(host, run);
  if (tool === undefined) return { warnings };
  const { decision: found, request } = await dryRun(run, tool, args);
  const isUnasked = found.verdict === "ask" && !run.info.prompt;
  const verdict = isUnasked ? "deny" : found.verdict;
  const code = found.verdict === "deny" ? found.code : "denied";
  const call: CheckedCall = {
    tool,
    decision: DECISIONS[verdict],
    verdict,
    code: verdict === "deny" ? code : undefined,
    reason: found.reason + (isUnasked ? ", and nobody can be asked" : ""),
    fix: found.verdict === "deny" ? found.fix : found.asks[0]?.fix,
    needs: request?.needs,
  };
  return { warnings, call };
}
