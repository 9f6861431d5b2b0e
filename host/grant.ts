import { isAbsolute, resolve } from "node:path";
import type { Grant } from "../runtime/authority/manifest.ts";
import {
  type LabelRule,
  type Policy,
  type PolicyRule,
  policySchema,
} from "../runtime/authority/policy.ts";
import { workspacePath } from "../runtime/authority/resource.ts";
import { isSecretName } from "../runtime/flow/secret-names.ts";
import { secretByContent } from "../syscalls/files/secrets.ts";
import { checkDocument, readDocument } from "../syscalls/kit/documents.ts";
import { type Env, homeOf, realPathOf } from "../syscalls/kit/places.ts";

export interface GrantOptions {
  /** A policy, or the path of a policy file. With one, what no rule matches is denied. */
  readonly policy?: Policy | string;
  /** Rules, labels and budgets that add to the policy, or to the defaults when there is none. */
  readonly rules?: Grant["rules"];
}

/** Checks what the Host wrote, and makes its paths mean what they do on this disk. */
export async function readGrant(given: GrantOptions, workspace: string, env: Env): Promise<Grant> {
  const policy = typeof given.policy === "string"
    ? await readDocument(given.policy, policySchema, "policy")
    : given.policy && checkDocument(given.policy, policySchema, "policy");
  const rules = given.rules && checkDocument(given.rules, policySchema, "list of rules");
  return {
    policy: policy && locate(policy, workspace, env),
    rules: rules && locate(rules, workspace, env),
  };
}

/**
 * A path is judged as it really resolves, so a rule written through a link is given its real path
 * too. That never holds for an allow inside the workspace, whose links the agent may have made.
 */
function locate(policy: Policy, workspace: string, env: Env): Policy {
  const spellings = (written: string, restricts: boolean): string[] => {
    const path = written.replace(/^~(?=\/|$)/, () => homeOf(env));
    const absolute = resolve(workspace, path);
    if (!restricts && !isAbsolute(workspacePath(workspace, path))) return [path];
    const real = realPathOf(absolute);
    return real === absolute ? [path] : [path, real];
  };
  const located: { -readonly [K in keyof Policy]: Policy[K] } = { ...policy };
  for (const effect of ["allow", "ask", "deny"] as const) {
    for (const kind of ["read", "write", "delete"] as const) {
      const rules = policy[effect]?.[kind]?.flatMap((rule): PolicyRule[] => {
        if (typeof rule === "string") return spellings(rule, effect !== "allow");
        const paths = spellings(rule.match, effect !== "allow");
        // A second rule would be a second supply of uses.
        return paths.slice(rule.uses === undefined ? 0 : -1).map((match) => ({ ...rule, match }));
      });
      if (rules) located[effect] = { ...located[effect], [kind]: rules };
    }
  }
  located.labels = policy.labels?.flatMap((label) => {
    const [path, real] = spellings(label.path, true);
    if (real === undefined) return [{ ...label, path }];
    const isOutside = isAbsolute(workspacePath(workspace, path));
    return [{ ...label, path }, isOutside ? { ...label, path: real } : raisingOnly(label, real)];
  });
  return located;
}

/** What a label says of a link's target. The agent may have made the link, so nothing is lowered. */
function raisingOnly(label: LabelRule, real: string): LabelRule {
  const { sensitivity, trust, integrity, tenant, principal } = label;
  const isSecret = isSecretName(real) || secretByContent(real);
  return {
    path: real,
    sensitivity: isSecret ? undefined : sensitivity,
    trust: trust === "untrusted" ? trust : undefined,
    integrity: integrity === "untrusted" ? integrity : undefined,
    tenant,
    principal,
  };
}
