import { z } from "zod";
import { compilePattern, matchesWildcard, segmentsOf } from "../authority/pattern.ts";
import { nameOf, type RuleKind } from "../authority/resource.ts";
import {
  type Domain,
  exceeds,
  type Label,
  outsider,
  SENSITIVITY,
  type Sensitivity,
} from "./label.ts";

/** A recipient of data, such as `llm:local`, with a hash of what stands behind that name. */
export interface Sink {
  readonly name: string;
  readonly identity?: string;
}

/** The Host's word on what some Sinks may receive. An absent list of owners sets no limit. */
export interface SinkRule extends Domain {
  readonly match: string;
  readonly trust: "untrusted" | "conditional" | "trusted";
  /** @default {"normal"} for an untrusted Sink, and `secret` for the others */
  readonly maxSensitivity?: Sensitivity;
}

/** The Sink registry as one decision sees it. */
export interface SinkRegistry {
  /** Rises with every change that is stored. */
  readonly generation: number;
  readonly rules: readonly SinkRule[];
  /** The identity that each Sink had when its rule was first used. */
  readonly pins: Readonly<Record<string, string>>;
}

export type Clearance =
  | { readonly verdict: "clear" }
  | { readonly verdict: "release" | "refuse"; readonly reason: string; readonly fix: string };

export const HUMAN: Sink = { name: "human:owner" };

export const sinkRuleSchema: z.ZodType<SinkRule> = z.strictObject({
  match: z.string().regex(
    /^(llm|file|shell|net|mcp|rpc|git|human|tool|memory):./,
    "a Sink starts with llm:, file:, shell:, net:, mcp:, rpc:, git:, human:, tool: or memory:",
  ),
  trust: z.enum(["untrusted", "conditional", "trusted"]),
  maxSensitivity: z.enum(SENSITIVITY).optional(),
  tenants: z.array(z.string()).optional(),
  principals: z.array(z.string()).optional(),
}).refine(
  (rule) => rule.trust !== "untrusted" || !exceeds(rule.maxSensitivity ?? "normal", "normal"),
  { path: ["maxSensitivity"], message: "an untrusted Sink cannot receive more than normal" },
);

const UNLISTED: SinkRule = { match: "", trust: "untrusted", tenants: [], principals: [] };
const OWNER: SinkRule = { match: HUMAN.name, trust: "trusted" };
const MATCHED_AS: Record<string, RuleKind> = { file: "write", net: "net", mcp: "mcp", rpc: "rpc" };

/** The rule for a Sink: the most specific that matches, and the later of two that tie. */
export function ruleFor(
  registry: SinkRegistry,
  sink: string,
  workspace: string,
): SinkRule | undefined {
  const type = sink.slice(0, sink.indexOf(":"));
  const kind = MATCHED_AS[type];
  let best: { rule: SinkRule; weight: number } | undefined;
  for (const rule of [OWNER, ...registry.rules]) {
    if (!rule.match.startsWith(`${type}:`)) continue;
    const pattern = nameOf(rule.match);
    const matches = kind
      ? compilePattern({ kind, pattern }, workspace).test(segmentsOf(kind, nameOf(sink), workspace))
      : matchesWildcard(pattern, nameOf(sink));
    const written = kind ? segmentsOf(kind, pattern, workspace).join("/") : pattern;
    const weight = written.replaceAll("*", "").length;
    if (matches && weight >= (best?.weight ?? 0)) best = { rule, weight };
  }
  return best?.rule;
}

/** Whether a Sink may receive data with this label. No approval changes the answer. */
export function clearance(
  registry: SinkRegistry,
  sink: Sink,
  label: Label,
  workspace: string,
): Clearance {
  const listed = ruleFor(registry, sink.name, workspace);
  const pin = registry.pins[sink.name];
  const lapsed = listed !== undefined && listed.trust !== "untrusted" && pin !== undefined &&
    pin !== sink.identity;
  const rule = listed && !lapsed ? listed : UNLISTED;
  const refuse = (what: string): Clearance =>
    lapsed
      ? {
        verdict: "refuse",
        reason: `${sink.name} has changed since it was cleared, so it may not receive ${what}`,
        fix: `libos sinks pin ${sink.name}`,
      }
      : {
        verdict: "refuse",
        reason: `${sink.name} is not cleared for ${what}`,
        fix: `clear ${sink.name} under "sinks" in the config`,
      };
  const ceiling = rule.maxSensitivity ?? (rule.trust === "untrusted" ? "normal" : "secret");
  if (exceeds(label.sensitivity, ceiling)) return refuse(`${label.sensitivity} data`);
  const stranger = outsider(label, rule);
  if (stranger) return refuse(`data of ${stranger}`);
  if (rule.trust !== "conditional" || !exceeds(label.sensitivity, "normal")) {
    return { verdict: "clear" };
  }
  return {
    verdict: "release",
    reason: `${sink.name} receives ${label.sensitivity} data only on a person's release`,
    fix: "run where a person can answer",
  };
}
