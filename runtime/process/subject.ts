import type { Subject } from "../authority/admit.ts";
import { type Account, add, type Amounts, DIMENSIONS } from "../authority/budget.ts";
import type { Capability } from "../authority/capability.ts";
import type { Holder } from "../authority/check.ts";
import type { Manifest } from "../authority/manifest.ts";
import { kindOf, type Need, type RuleKind } from "../authority/resource.ts";
import { HUMAN } from "../flow/sink.ts";
import type { Caller } from "../operation/syscall.ts";
import type { Run } from "../run/run.ts";
import type { OperationRow } from "../state/operation.ts";
import { hasExited, HOST, type Process } from "../state/process.ts";
import { lineage } from "../state/tables.ts";

/**
 * Gathers what admission reads about a process. What `own` has reserved is counted as free, so that
 * an operation can be admitted again just before its dispatch.
 */
export function subjectOf(run: Run, id: string, own?: OperationRow): Subject {
  const held = own && "held" in own ? own.held : undefined;
  const chain = id === HOST ? [] : lineage(run, id);
  const ceiling = id === HOST ? undefined : run.bindings.ceiling;
  const holders = chain.map((process) => holderOf(run, process));
  if (ceiling) holders.push({ role: "ceiling", ...ceiling });
  const manifests = id === HOST ? [] : run.manifests;
  const deadlines = [...chain, ...manifests].flatMap(({ deadline }) => deadline ?? []);
  return {
    workspace: run.workspace,
    now: run.now(),
    live: !chain.some(hasExited),
    deadline: deadlines.length ? Math.min(...deadlines) : undefined,
    holders,
    manifests,
    sinks: run.sinks,
    accounts: chain.map((process): Account => {
      const { limit, spent, reserved } = run.accounts.get(process.id)!;
      return {
        limit: process.parent ? limit : manifests.map(({ budget }) => budget).reduce(least),
        spent,
        reserved: held ? add(reserved, held.envelope, -1) : reserved,
      };
    }),
    usesOf: (capability) => (run.uses.get(capability) ?? 0) - (held?.uses[capability] ?? 0),
    isRevoked: (capability) => run.revoked.has(capability),
  };
}

function holderOf(run: Run, process: Process): Holder {
  const capabilities = capabilitiesOf(run, process);
  return process.parent
    ? { role: "child", capabilities, otherwise: process.otherwise ?? "deny" }
    : { role: "root", capabilities, otherwise: run.manifest.otherwise };
}

const NONE: readonly Capability[] = [];
const combined = new WeakMap<Manifest, { added: readonly Capability[]; all: Capability[] }>();

/** A process's own Capabilities, lapsed ones too. The root's include those of the manifest. */
export function capabilitiesOf(run: Run, process: Process): readonly Capability[] {
  const added = run.grants.get(process.id) ?? NONE;
  if (process.parent) return added;
  // The same array each time, because the index of rules hangs on it.
  let known = combined.get(run.manifest);
  if (known?.added !== added) {
    combined.set(run.manifest, known = { added, all: [...run.manifest.capabilities, ...added] });
  }
  return known.all;
}

export function callerOf(run: Run, process: Process): Caller {
  const { id, cwd, program } = process;
  let viewer = program.type === "external" ? program.viewer : HUMAN;
  if (program.type === "agent") viewer = run.bindings.model(process.model).sink;
  return { id, cwd, workspace: run.workspace, viewer };
}

function least(a: Amounts, b: Amounts): Amounts {
  const bounded = DIMENSIONS.filter((dimension) => (a[dimension] ?? b[dimension]) !== undefined);
  return Object.fromEntries(
    bounded.map((key) => [key, Math.min(a[key] ?? Infinity, b[key] ?? Infinity)]),
  );
}

/** The need for a model or a Skill, or none where no rule speaks of that kind and all is allowed. */
export function optionalNeed(
  run: Run,
  process: string,
  resource: string,
  mode?: "screened",
): Need[] {
  const need: Need = mode ? { resource, right: "use", mode } : { resource, right: "use" };
  const kind = kindOf(need);
  const ruled = subjectOf(run, process).holders.some(({ capabilities }) =>
    kindsOf(capabilities).has(kind)
  );
  return ruled ? [need] : [];
}

const kinds = new WeakMap<readonly Capability[], Set<RuleKind | undefined>>();

function kindsOf(capabilities: readonly Capability[]): ReadonlySet<RuleKind | undefined> {
  if (!kinds.has(capabilities)) {
    kinds.set(
      capabilities,
      new Set(capabilities.map(({ kind }) => kind)),
    );
  }
  return kinds.get(capabilities)!;
}
