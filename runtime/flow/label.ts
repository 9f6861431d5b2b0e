import { LIMITS } from "../limits.ts";
export const SENSITIVITY = ["public", "normal", "confidential", "restricted", "secret"] as const;
export const TRUST = ["untrusted", "unknown", "user_asserted", "verified", "trusted"] as const;
export const INTEGRITY = ["untrusted", "unknown", "checked", "verified"] as const;

export type Sensitivity = typeof SENSITIVITY[number];
export type Trust = typeof TRUST[number];
export type Integrity = typeof INTEGRITY[number];

/** What the runtime knows about data. Labels form a lattice, and only {@link join} combines them. */
export interface Label {
  readonly sensitivity: Sensitivity;
  readonly trust: Trust;
  readonly integrity: Integrity;
  /** Sorted, without repeats. */
  readonly tenants: readonly string[];
  readonly principals: readonly string[];
}

/** Whose data a process may take in. An absent list sets no limit. */
export interface Domain {
  readonly tenants?: readonly string[];
  readonly principals?: readonly string[];
}

/** The exact version of something that data came from. */
export interface Source {
  readonly resource: string;
  readonly version: string;
}

/** The label of what the run's owner says. */
export const FROM_OWNER: Label = {
  sensitivity: "normal",
  trust: "user_asserted",
  integrity: "verified",
  tenants: [],
  principals: [],
};

/** The label of a local file that nobody has labelled. */
export const LOCAL: Label = { ...FROM_OWNER, trust: "unknown", integrity: "unknown" };

/** The label of what comes from a remote party. */
export const UNTRUSTED: Label = { ...FROM_OWNER, trust: "untrusted", integrity: "untrusted" };

/** The least label that is at least as strict as both. Returns `a` itself when `b` adds nothing. */
export function join(a: Label, b: Label): Label {
  if (isWithin(b, a)) return a;
  return {
    sensitivity: exceeds(b.sensitivity, a.sensitivity) ? b.sensitivity : a.sensitivity,
    trust: TRUST.indexOf(b.trust) < TRUST.indexOf(a.trust) ? b.trust : a.trust,
    integrity: meets(b.integrity, a.integrity) ? a.integrity : b.integrity,
    tenants: [...new Set([...a.tenants, ...b.tenants])].sort(),
    principals: [...new Set([...a.principals, ...b.principals])].sort(),
  };
}

/** Whether data labelled `a` may be treated as `b` with nothing lost. */
export function isWithin(a: Label, b: Label): boolean {
  return !exceeds(a.sensitivity, b.sensitivity) && meets(a.integrity, b.integrity) &&
    TRUST.indexOf(a.trust) >= TRUST.indexOf(b.trust) && outsider(a, b) === undefined;
}

export function exceeds(sensitivity: Sensitivity, ceiling: Sensitivity): boolean {
  return SENSITIVITY.indexOf(sensitivity) > SENSITIVITY.indexOf(ceiling);
}

export function meets(integrity: Integrity, floor: Integrity): boolean {
  return INTEGRITY.indexOf(integrity) >= INTEGRITY.indexOf(floor);
}

/** Whether the label keeps its data from a Sink that no rule names. */
export function isGuarded(label: Label): boolean {
  return exceeds(label.sensitivity, "normal") || label.tenants.length + label.principals.length > 0;
}

/** Names a tenant or principal of the label that the domain leaves out. */
export function outsider(label: Label, domain: Domain | undefined): string | undefined {
  const tenant = label.tenants.find((name) => domain?.tenants?.includes(name) === false);
  if (tenant !== undefined) return `tenant ${tenant}`;
  const principal = label.principals.find((name) => domain?.principals?.includes(name) === false);
  return principal === undefined ? undefined : `principal ${principal}`;
}

/** `secret`, or `confidential (tenant acme)`. */
export function describeLabel(label: Label): string {
  const owners = [
    ...label.tenants.map((name) => `tenant ${name}`),
    ...label.principals.map((name) => `principal ${name}`),
  ];
  return label.sensitivity + (owners.length ? ` (${owners.join(", ")})` : "");
}

/** The newest source references of both lists, each resource once. */
export function mergeSources(a: readonly Source[], b: readonly Source[]): readonly Source[] {
  if (b.every((source) => a.includes(source))) return a;
  const byResource = new Map([...a, ...b].map((source) => [source.resource, source]));
  return [...byResource.values()].slice(-LIMITS.sources);
}
