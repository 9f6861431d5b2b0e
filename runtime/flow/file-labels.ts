import { dirname } from "node:path";
import type { Manifest } from "../authority/manifest.ts";
import { compilePattern, type Matcher, segmentsOf } from "../authority/pattern.ts";
import type { LabelRule } from "../authority/policy.ts";
import type { Store } from "../store/port.ts";
import { allShared, updateShared } from "../store/shared.ts";
import { isWithin, join, type Label, LOCAL } from "./label.ts";
import { isSecretName } from "./secret-names.ts";

/** Shared rows of this kind hold a {@link Label} under a real path. A folder's covers all in it. */
export const FILE_LABEL = "file_label";

/** Shared rows of this kind label whole folders for a command that the first release left running. */
export const WRITING = "file_label_blanket";

export interface Blanket {
  readonly paths: readonly string[];
  readonly label: Label;
}

const SECRET: Label = { ...LOCAL, sensitivity: "secret" };

const compiled = new WeakMap<Manifest, { matcher: Matcher; rule: LabelRule }[]>();

/** The label that a manifest's rules and the defaults give an absolute path. */
function declaredLabel(manifest: Manifest, path: string, secret = isSecretName(path)): Label {
  let rules = compiled.get(manifest);
  if (!rules) {
    rules = manifest.labels.map((rule) => ({
      matcher: compilePattern({ kind: "read", pattern: rule.path }, manifest.workspace),
      rule,
    }));
    compiled.set(manifest, rules);
  }
  if (rules.length === 0) return secret ? SECRET : LOCAL;
  const segments = segmentsOf("read", path, manifest.workspace);
  let label: Label | undefined;
  for (const { matcher, rule } of rules) {
    if (!matcher.test(segments)) continue;
    // Only a rule that names this very file can say that it is less than its name suggests.
    if (rule.sensitivity && matcher.prefix.length === segments.length) secret = false;
    label = label ? join(label, labelOfRule(rule)) : labelOfRule(rule);
  }
  return secret ? { ...label ?? LOCAL, sensitivity: "secret" } : label ?? LOCAL;
}

function labelOfRule(rule: Omit<LabelRule, "path">): Label {
  return {
    sensitivity: rule.sensitivity ?? LOCAL.sensitivity,
    trust: rule.trust ?? LOCAL.trust,
    integrity: rule.integrity ?? LOCAL.integrity,
    tenants: rule.tenant === undefined ? [] : [rule.tenant],
    principals: rule.principal === undefined ? [] : [rule.principal],
  };
}

export interface LabelQuery {
  /** Says that nothing lies under the path. */
  readonly isFile?: boolean;
  /** Which files are secret without a rule. @default those with a secret name */
  readonly isSecret?: (path: string) => boolean;
}

/**
 * The labels of a real path and of all under it. Ask after reading the bytes: a writer raises the
 * label before it writes, so new bytes are then never seen under an old label.
 */
export async function readFileLabels(
  store: Store,
  manifests: readonly Manifest[],
  root: string,
  { isFile = false, isSecret = isSecretName }: LabelQuery = {},
): Promise<(path: string) => Label> {
  // In this order: a writer drops its blanket only after it has labelled each file.
  const writing = (await allShared(store, WRITING)).map(({ value }) => value as Blanket);
  const rows = [
    ...await store.getShared(FILE_LABEL, withAncestors(root)),
    ...isFile ? [] : await allShared(store, FILE_LABEL, root.replace(/\/?$/, "/")),
  ];
  const stored = new Map(rows.map((row) => [row.key, row.value as Label]));
  for (const { paths, label } of writing) {
    for (const path of paths) stored.set(path, join(stored.get(path) ?? label, label));
  }
  return (path) => {
    const secret = isSecret(path);
    let label = manifests.map((manifest) => declaredLabel(manifest, path, secret)).reduce(join);
    if (stored.size === 0) return label;
    for (const key of withAncestors(path)) label = join(label, stored.get(key) ?? label);
    return label;
  };
}

/** A stored label as it was and as it became. */
export interface Raised {
  readonly before?: Label;
  readonly after: Label;
}

/** The table in which a run holds, by path, the labels that it raised and no undo step has yet. */
export const RAISED = "raised_label";

/** Makes a path's label at least `label`, for every run that shares the store. Says if it rose. */
export async function raiseFileLabel(
  store: Store,
  manifest: Manifest,
  path: string,
  label: Label,
): Promise<Raised | undefined> {
  if (isWithin(label, LOCAL) && isWithin(label, declaredLabel(manifest, path))) return undefined;
  let before: Label | undefined;
  const after = await updateShared<Label>(store, FILE_LABEL, path, (old) => {
    before = old;
    return join(old ?? label, label);
  });
  return after === before ? undefined : { before, after: after! };
}

function withAncestors(path: string): string[] {
  const parent = dirname(path);
  return parent === path ? [path] : [path, ...withAncestors(parent)];
}
