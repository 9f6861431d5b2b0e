/** A Tool's schema in a form that every provider takes. The door still checks calls against the real one. */
import type { ToolSchema } from "../../runtime/mod.ts";

type Schema = Record<string, unknown>;

const SCHEMA_MAPS = ["properties", "$defs", "definitions", "patternProperties"];
const SCHEMA_PARTS = [
  "items",
  "prefixItems",
  "additionalProperties",
  "anyOf",
  "oneOf",
  "allOf",
  "not",
];
const REFUSED_AT_TOP = ["anyOf", "oneOf", "allOf", "$ref", "not", "enum", "const", "$schema"];
const DEEPEST_REFERENCE = 8;
/** Local servers compile a schema to a grammar, which fails on a long repetition or a fancy pattern. */
const LONGEST_REPETITION = 1000;
const REPETITIONS = ["minLength", "maxLength", "minItems", "maxItems"];
const PLAIN_PATTERN = /^\^(?!.*(\(\?[=!<]|\\[pPbB])).*\$$/s;

interface Fields {
  readonly properties: Schema;
  readonly required: string[];
  /** What each alternative requires, in words. */
  readonly choices: string[];
}

/** A plain object at the top, whatever alternatives the schema had there. */
export function portableTool({ name, description, parameters }: ToolSchema): ToolSchema {
  const top: Schema = { ...parameters, type: "object" };
  if (["anyOf", "oneOf", "allOf", "$ref"].some((key) => key in top)) {
    const { properties, required, choices } = fieldsOf(parameters, parameters, 0);
    Object.assign(top, { properties, required });
    description = [description, ...choices].join(" ");
  }
  for (const key of REFUSED_AT_TOP) delete top[key];
  dropUnused(top);
  return { name, description, parameters: filled(top) as Schema };
}

/** A server made from an OpenAPI file repeats all of its definitions in every Tool. */
function dropUnused(top: Schema): void {
  const { $defs, definitions, ...rest } = top;
  if (!$defs && !definitions) return;
  const used = new Set(referencesIn(rest));
  for (const reference of used) {
    // One by an anchor or an id could lead to any of them.
    if (!/^#(\/[\w$./-]+)?$/.test(reference)) return;
    const target = follow(reference.split("/").slice(0, 3).join("/"), top);
    for (const inner of referencesIn(target)) used.add(inner);
  }
  const names = new Set([...used].map((reference) => reference.split("/")[2]));
  for (const table of ["$defs", "definitions"]) {
    const kept = Object.entries(Object(top[table])).filter(([name]) => names.has(name));
    if (kept.length > 0) top[table] = Object.fromEntries(kept);
    else delete top[table];
  }
}

function referencesIn(schema: unknown): string[] {
  const found = JSON.stringify(schema ?? null).matchAll(/"\$(?:ref|dynamicRef)":"([^"]*)"/g);
  return [...found].map(([, reference]) => reference);
}

function fieldsOf(schema: Schema, root: Schema, depth: number): Fields {
  const branches = (list: unknown): Fields[] =>
    Array.isArray(list) && depth < DEEPEST_REFERENCE
      ? list.map((branch) => fieldsOf(Object(branch), root, depth + 1))
      : [];
  const own: Fields = {
    properties: Object(schema.properties),
    required: Array.isArray(schema.required) ? schema.required : [],
    choices: [],
  };
  const referred = typeof schema.$ref === "string" ? [follow(schema.$ref, root)] : [];
  const all = [
    own,
    ...branches(referred),
    ...branches(schema.allOf),
    ...[schema.anyOf, schema.oneOf].map(branches).filter(({ length }) => length).map(either),
  ];
  return {
    properties: Object.assign({}, ...all.map(({ properties }) => properties).reverse()),
    required: [...new Set(all.flatMap(({ required }) => required))],
    choices: all.flatMap(({ choices }) => choices),
  };
}

function either(branches: Fields[]): Fields {
  const entries = branches.flatMap(({ properties }) => Object.entries(properties));
  const properties = [...Map.groupBy(entries, ([name]) => name)].map(([name, forms]) => {
    const distinct = [...new Map(forms.map(([, form]) => [JSON.stringify(form), form])).values()];
    return [name, distinct.length === 1 ? distinct[0] : { anyOf: distinct }];
  });
  const sets = [...new Set(branches.map(({ required }) => `{${required.join(", ")}}`))];
  return {
    properties: Object.fromEntries(properties),
    required: branches[0].required.filter((name) =>
      branches.every(({ required }) => required.includes(name))
    ),
    choices: sets.length > 1 ? [`Give one of these sets of arguments: ${sets.join(" or ")}.`] : [],
  };
}

function follow(reference: string, root: Schema): unknown {
  if (!reference.startsWith("#/")) return undefined;
  return reference.slice(2).split("/").reduce<unknown>(
    (at, step) => Object(at)[step.replaceAll("~1", "/").replaceAll("~0", "~")],
    root,
  );
}

/** Gives every object its `properties` and every array its `items`, as JSON Schema 2020-12 has them. */
function filled(schema: unknown): unknown {
  if (Array.isArray(schema)) return schema.map(filled);
  if (typeof schema !== "object" || schema === null) return schema;
  const copy: Schema = { ...schema };
  const types = [copy.type].flat();
  if (Array.isArray(copy.items)) Object.assign(copy, { prefixItems: copy.items, items: {} });
  if ("required" in copy && !Array.isArray(copy.required)) delete copy.required;
  for (const key of REPETITIONS) if (Number(copy[key]) > LONGEST_REPETITION) delete copy[key];
  if (typeof copy.pattern === "string" && !PLAIN_PATTERN.test(copy.pattern)) {
    copy.description = `${copy.description ?? ""} Must match /${copy.pattern}/.`.trim();
    delete copy.pattern;
  }
  // Every name is a string, and Gemini refuses the keyword.
  if (JSON.stringify(copy.propertyNames) === '{"type":"string"}') delete copy.propertyNames;
  if (types.includes("object")) copy.properties ??= {};
  if (types.includes("array")) copy.items ??= {};
  for (const key of SCHEMA_PARTS) if (key in copy) copy[key] = filled(copy[key]);
  for (const key of SCHEMA_MAPS) {
    if (!copy[key]) continue;
    copy[key] = Object.fromEntries(
      Object.entries(copy[key]).map(([name, inner]) => [name, filled(inner)]),
    );
  }
  return copy;
}
