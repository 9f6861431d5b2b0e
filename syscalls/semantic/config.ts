import { z } from "zod";
import { RULE_KINDS, type RuleKind } from "../../runtime/mod.ts";

export interface SemanticConfig {
  /** `shadow` only records. `enforce` also escalates and refuses. `canary` also grants some reads. */
  readonly mode: "off" | "shadow" | "enforce" | "canary";
  /** The classifier's model profile. */
  readonly model: string;
  /** Raise it to void every grant that is still open. Any other change here does so too. */
  readonly epoch?: number;
  /** Kinds of request that are refused unasked once their process has seen untrusted data. */
  readonly refuseUntrusted?: readonly RuleKind[];
  /** The paths whose reads a canary may grant. @default none */
  readonly canaryPaths?: readonly string[];
  /** @default {0.9} */
  readonly minConfidence?: number;
}

export const semanticSchema: z.ZodType<SemanticConfig> = z.strictObject({
  mode: z.enum(["off", "shadow", "enforce", "canary"]),
  model: z.string(),
  epoch: z.number().int().optional(),
  refuseUntrusted: z.array(z.enum(RULE_KINDS)).optional(),
  canaryPaths: z.array(z.string().min(1)).optional(),
  minConfidence: z.number().min(0).max(1).optional(),
});
