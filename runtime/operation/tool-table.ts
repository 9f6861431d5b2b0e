/** The Tool table: what a process can call, and the part of that which its model sees. */
import { z } from "zod";
import type { ToolSchema } from "../agent/model.ts";
import { matching } from "../authority/capability.ts";
import { type Authority, isAllowedByDefault, judge } from "../authority/check.ts";
import type { Manifest } from "../authority/manifest.ts";
import { matchesWildcard } from "../authority/pattern.ts";
import { kindOf, type Need, needOf, type RuleKind } from "../authority/resource.ts";
import { CallError } from "../errors.ts";
import { subjectOf } from "../process/subject.ts";
import type { Bindings } from "../run/platform.ts";
import type { Run } from "../run/run.ts";
import type { OperationRow } from "../state/operation.ts";
import type { Process } from "../state/process.ts";
import { lineage } from "../state/tables.ts";
import type { Syscall } from "./syscall.ts";

const fixedTables = new WeakMap<Bindings, Map<string, Syscall>>();

function fixedTable({ bindings }: Run): ReadonlyMap<string, Syscall> {
  let table = fixedTables.get(bindings);
  if (!table) {
    fixedTables.set(bindings, table = new Map());
    for (const syscall of bindings.providers.flatMap(({ syscalls = [] }) => syscalls)) {
      if (!table.has(syscall.name)) table.set(syscall.name, syscall);
    }
  }
  return table;
}

function changingTools(run: Run, process: Process): Syscall[] {
  return run.bindings.providers.flatMap((provider) => provider.tools?.(process) ?? []);
}

/** The callable table. Fixed syscalls come first, so no Tool that arrives later can take a name. */
export function callableTools(run: Run, process: Process): Syscall[] {
  const fixed = fixedTable(run);
  const later = new Map<string, Syscall>();
  for (const tool of changingTools(run, process)) {
    if (!fixed.has(tool.name) && !later.has(tool.name)) later.set(tool.name, tool);
  }
  return [...fixed.values(), ...later.values()].filter(({ hidden, name }) =>
    !hidden && isInTable(run, process, name)
  );
}

/** A Tool by name. Being out of the model's sight does not put it out of reach: admission does that. */
export function findTool(run: Run, process: Process, name: string): Syscall | undefined {
  const syscall = lookUp(run, process, name);
  return syscall?.hidden || !isInTable(run, process, name) ? undefined : syscall;
}

/** The contract of a stored operation, hidden ones too, if this Host has it. */
export function findContract(run: Run, row: OperationRow): Syscall | undefined {
  return run.flights.get(row.slot)?.syscall ?? lookUp(run, run.process(row.process), row.tool);
}

function lookUp(run: Run, process: Process, name: string): Syscall | undefined {
  return fixedTable(run).get(name) ??
    changingTools(run, process).find((tool) => tool.name === name) ??
    run.bindings.providers.values().map((provider) => provider.resolve?.(name, process))
      .find(Boolean);
}

/** Whether the images of the process and its ancestors all leave this Tool in its table. */
function isInTable(run: Run, process: Process, name: string): boolean {
  if (process.parent === undefined && !process.tools) return true;
  return lineage(run, process.id)
    .every(({ tools }) => tools?.some((pattern) => matchesWildcard(pattern, name)) ?? true);
}

/**
 * The need by which an ask or deny rule binds any Tool, a built-in one too. The rule must give the
 * whole name, since a pattern such as `*` has always meant only the Tools that `tool` rules allow.
 */
export function restrictionOn({ holders, workspace }: Authority, name: string): Need[] {
  const named = holders.some(({ capabilities }) =>
    matching(capabilities, "tool", name, workspace).some(({ effect, pattern }) =>
      effect !== "allow" && pattern === name
    )
  );
  return named ? [{ resource: `tool:${name}`, right: "use", mode: "screened" }] : [];
}

export function noSuchTool(run: Run, process: Process, name: string): CallError {
  const names = visibleTools(run, process).map((tool) => tool.name);
  return new CallError("not_found", `there is no Tool "${name}". These exist: ${names.join(", ")}`);
}

/** Those of the Tools that some rule could admit for this process. */
export function admissibleTools<Tool extends Pick<Syscall, "name" | "shownFor">>(
  run: Run,
  process: Process,
  among: readonly Tool[],
): Tool[] {
  // Uses are left out, so that spending one does not change the prompt's prefix.
  const authority = { ...subjectOf(run, process.id), usesOf: () => 0 };
  return among.filter(({ name, shownFor }) => {
    const [restriction] = restrictionOn(authority, name);
    if (restriction && !couldAdmit(authority, restriction, run.info.prompt)) return false;
    if (shownFor === undefined) return true;
    const wanted = typeof shownFor === "string" ? shownFor : needOf(shownFor);
    return withinEffects(run.manifests, name, wanted) &&
      couldAdmit(authority, wanted, run.info.prompt);
  });
}

/** What the model sees: the everyday Tools and those of its active Skills. */
export function visibleTools(run: Run, process: Process): Syscall[] {
  const callable = callableTools(run, process);
  if (run.bindings.allTools) return callable;
  const shown = callable.filter(({ skill }) =>
    skill === undefined || process.skills.includes(skill)
  );
  return admissibleTools(run, process, shown);
}

function withinEffects(manifests: Manifest[], tool: string, wanted: RuleKind | Need): boolean {
  const kind = typeof wanted === "string" ? wanted : kindOf(wanted);
  return manifests.every(({ effects }) =>
    !effects || effects.some((name) => name === kind || matchesWildcard(name, tool))
  );
}

function couldAdmit(authority: Authority, wanted: RuleKind | Need, prompt: boolean): boolean {
  if (typeof wanted !== "string") {
    return judge(authority, wanted, new Map())
      .every(({ effect }) => effect === "allow" || (effect === "ask" && prompt));
  }
  return authority.holders.every(({ role, otherwise, capabilities }) =>
    otherwise === "inherit" || (otherwise === "default" && isAllowedByDefault(wanted, "read")) ||
    (role === "root" && otherwise !== "deny" && prompt) ||
    capabilities.some(({ kind, effect }) =>
      kind === wanted && (effect === "allow" || (effect === "ask" && prompt))
    )
  );
}

const schemas = new WeakMap<Syscall, ToolSchema>();

/** The one schema of a Tool, for models, MCP clients, guests and the reference alike. */
export function schemaOf(syscall: Syscall): ToolSchema {
  let schema = schemas.get(syscall);
  if (!schema) {
    const { $schema: _, ...parameters } = syscall.inputSchema ??
      z.toJSONSchema(syscall.input, {
        io: "input",
        unrepresentable: "any",
        override: dropSafeBounds,
      });
    schema = { name: syscall.name, description: syscall.description, parameters };
    schemas.set(syscall, schema);
  }
  return schema;
}

/** Zod bounds every integer by the safe range, which only costs tokens. */
function dropSafeBounds({ jsonSchema }: { jsonSchema: z.core.JSONSchema.BaseSchema }): void {
  if (jsonSchema.maximum === Number.MAX_SAFE_INTEGER) delete jsonSchema.maximum;
  if (jsonSchema.minimum === Number.MIN_SAFE_INTEGER) delete jsonSchema.minimum;
}
