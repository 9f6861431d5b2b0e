import { z } from "zod";
import {
  type Domain,
  INTEGRITY,
  type Integrity,
  SENSITIVITY,
  type Sensitivity,
  TRUST,
  type Trust,
} from "../flow/label.ts";
import { LIMITS } from "../limits.ts";
import { type Amounts, DIMENSIONS } from "./budget.ts";
import type { SandboxGrant } from "./capability.ts";
import { isFileKind, isWellQuoted, RULE_KINDS, type RuleKind } from "./resource.ts";

/** A pattern, alone or with constraints. The sandbox keys belong to `run` rules. */
export type PolicyRule =
  | string
  | SandboxGrant & {
    readonly match: string;
    /** Takes `*`, `?`, `[` and `{` as ordinary characters. */
    readonly literal?: boolean;
    readonly uses?: number;
    /** A date, or a duration such as `10m` from when the rule is given. */
    readonly expires?: string;
    readonly minIntegrity?: Integrity;
  };

export type PolicyRules = { readonly [K in RuleKind]?: readonly PolicyRule[] };

export interface LabelRule {
  readonly path: string;
  readonly sensitivity?: Sensitivity;
  readonly trust?: Trust;
  readonly integrity?: Integrity;
  readonly tenant?: string;
  readonly principal?: string;
}

/** What a task may do: the contents of a policy file. */
export interface Policy {
  readonly version?: 1;
  readonly allow?: PolicyRules;
  readonly ask?: PolicyRules;
  readonly deny?: PolicyRules;
  readonly labels?: readonly LabelRule[];
  /** `time` is a duration such as `10m`. */
  readonly budget?: Amounts & { readonly time?: string };
  readonly receive?: Domain;
  /** The kinds of rule, or the Tools, that may have an effect. Absent sets no limit. */
  readonly effects?: readonly string[] | null;
  readonly expires?: string;
  /** What happens where no rule matches. @default {"deny"} */
  readonly otherwise?: "deny" | "ask";
}

const EVOLVE = ["tools", "skills", "processes", "checkpoints", "images"] as const;
const UNIT_MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };

/** Reads `500ms`, `90s`, `1h30m` or `2d` as milliseconds. */
export function parseDuration(text: string): number | undefined {
  if (!/^(\d+(\.\d+)?(ms|s|m|h|d))+$/.test(text)) return undefined;
  let total = 0;
  for (const [, count, unit] of text.matchAll(/([\d.]+)(ms|s|m|h|d)/g)) {
    total += Number(count) * UNIT_MS[unit as keyof typeof UNIT_MS];
  }
  return Math.round(total);
}

/** Reads an ISO date, or a duration from now, as milliseconds since the epoch. */
export function parseMoment(text: string, now: number): number {
  const duration = parseDuration(text);
  if (duration !== undefined) return now + duration;
  return /^\d{4}-\d\d-\d\d/.test(text) ? Date.parse(text) : NaN;
}

/** Why a pattern is not a valid one of its kind, or nothing when it is. */
export function patternProblem(kind: RuleKind, pattern: string): string | undefined {
  if (pattern.trim() === "") return "a rule cannot be empty";
  if (pattern.length > LIMITS.patternChars) {
    return `a rule can have at most ${LIMITS.patternChars} characters`;
  }
  if (isFileKind(kind)) {
    const segments = pattern.split("/");
    const stars = segments.map((segment) => segment.match(/\*+/g)?.length ?? 0);
    const deep = segments.filter((segment) => segment.includes("**")).length;
    if (Math.max(deep, ...stars) <= LIMITS.globStars) return undefined;
    return `a glob can have at most ${LIMITS.globStars} stars in a name, and as many "**"`;
  }
  if (kind === "run" && !isWellQuoted(pattern)) return "a quote is not closed";
  if (kind === "net" && !/^(\*|(\*\.)?[^\s/:*@]+|\[[\da-f:.]+\])(:\d{1,5})?$/i.test(pattern)) {
    return "a net rule is a host such as example.com, example.com:8080 or *.example.com";
  }
  if (kind === "git" && !/^(\*|read|history|write|destroy|pr|(fetch|push)(:.+)?)$/.test(pattern)) {
    return "a git rule is read, history, write, destroy, fetch:REMOTE, push:REMOTE or pr";
  }
  if (kind === "evolve" && pattern !== "*" && !EVOLVE.some((name) => name === pattern)) {
    return `an evolve rule is one of ${EVOLVE.join(", ")}`;
  }
  return undefined;
}

const names = z.array(z.string().min(1));
const count = z.number().int().nonnegative();
const moment = z.string().refine(
  (text) => !Number.isNaN(parseMoment(text, 0)),
  "expected a date such as 2027-01-31T12:00:00Z, or a duration such as 10m",
);
const duration = z.string().refine(
  (text) => parseDuration(text) !== undefined,
  "expected a duration such as 30s, 10m or 2h",
);

function patternSchema(kind: RuleKind): z.ZodType<string> {
  return z.string().superRefine((pattern, context) => {
    const problem = patternProblem(kind, pattern);
    if (problem) context.addIssue({ code: "custom", message: problem });
  });
}

function rulesSchema(allows: boolean): z.ZodType<PolicyRules> {
  // A policy names few of the kinds, and each schema costs time at the start.
  const lists = RULE_KINDS.map((kind) => {
    let list: z.ZodType | undefined;
    return [kind, z.lazy(() => list ??= listSchema(kind, allows)).optional()];
  });
  return z.strictObject(Object.fromEntries(lists));
}

function listSchema(kind: RuleKind, allows: boolean): z.ZodType {
  const match = patternSchema(kind);
  const list = names.optional();
  const constrained = z.strictObject({
    match,
    literal: z.boolean().optional(),
    expires: moment.optional(),
    ...allows && { uses: count.optional(), minIntegrity: z.enum(INTEGRITY).optional() },
    ...allows && kind === "run" && { read: list, write: list, env: list, secrets: list },
  });
  return z.array(z.union([match, constrained])).max(LIMITS.rules);
}

export const allowSchema: z.ZodType<PolicyRules> = z.lazy(() => rulesSchema(true));
const limitSchema: z.ZodType<PolicyRules> = z.lazy(() => rulesSchema(false));

export const budgetSchema: z.ZodType<NonNullable<Policy["budget"]>> = z.strictObject({
  ...Object.fromEntries(
    DIMENSIONS.filter((dimension) => dimension !== "cachedTokens").map((
      dimension,
    ) => [dimension, count.optional()]),
  ),
  cost: z.number().nonnegative().optional(),
  time: duration.optional(),
});

export const domainSchema: z.ZodType<Domain> = z.strictObject({
  tenants: names.optional(),
  principals: names.optional(),
});

export const policySchema: z.ZodType<Policy> = z.strictObject({
  version: z.literal(1).optional(),
  allow: allowSchema.optional(),
  ask: limitSchema.optional(),
  deny: limitSchema.optional(),
  labels: z.array(z.strictObject({
    path: patternSchema("read"),
    sensitivity: z.enum(SENSITIVITY).optional(),
    trust: z.enum(TRUST).optional(),
    integrity: z.enum(INTEGRITY).optional(),
    tenant: z.string().min(1).optional(),
    principal: z.string().min(1).optional(),
  })).max(LIMITS.rules).optional(),
  budget: budgetSchema.optional(),
  receive: domainSchema.optional(),
  effects: names.nullable().optional(),
  expires: moment.optional(),
  otherwise: z.enum(["deny", "ask"]).optional(),
});
