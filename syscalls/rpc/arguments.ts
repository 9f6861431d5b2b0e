/** The input of a Tool whose arguments a JSON Schema from outside describes. */
import type { z } from "zod";
import { type JsonObject, jsonObject } from "../kit/json-schema.ts";

type Path = (string | number)[];

const DEEPEST = 16;
const DEEPEST_REFERENCE = 3;
const BRANCHES = 8;
/** The text that plainly stands for a value of each type. */
const WRITTEN: Record<string, RegExp> = {
  number: /^\s*-?\d+(\.\d+)?\s*$/,
  integer: /^\s*-?\d+\s*$/,
  boolean: /^\s*(true|false)\s*$/i,
  object: /^\s*\{/,
  array: /^\s*\[/,
};

/**
 * It reports only the values that the door can mend, such as `"2"` for 2, so that it does. All other
 * faults wait for `checkArguments`, which comes after the call is authorized.
 */
export function inputFor(schema: JsonObject | undefined): z.ZodType<JsonObject> {
  if (!schema) return jsonObject;
  return jsonObject.superRefine((args, context) => {
    for (const { path, expected } of slipsIn(args, schema, schema, [])) {
      context.addIssue({ code: "invalid_type", expected, path, input: args });
    }
  }).transform(withoutUndefined);
}

/** The door mends a null to undefined, which is no JSON. */
function withoutUndefined(args: JsonObject): JsonObject {
  return JSON.parse(JSON.stringify(args));
}

function* slipsIn(
  value: unknown,
  schema: unknown,
  root: JsonObject,
  path: Path,
): Generator<{ path: Path; expected: string }> {
  const forms = formsOf(schema, root, 0);
  const types = forms.flatMap(({ type }) => type);
  if (value === undefined || path.length > DEEPEST) return;
  // A schema that names no type takes any.
  if (path.length > 0 && types.every(Boolean) && !types.some((type) => isOf(type, value))) {
    const meant = types.find((type) => standsFor(String(type), value));
    if (meant) yield { path, expected: meant === "integer" ? "int" : String(meant) };
    return;
  }
  const fitting = forms.filter(({ type }) => [type].flat().some((one) => !one || isOf(one, value)));
  if (typeof value !== "object" || value === null || fitting.length !== 1) return;
  const [{ items, properties, required }] = fitting;
  for (const [key, inner] of Object.entries(value)) {
    // A null stands for a field left out, which a required one and an item cannot be.
    if (inner === null && (Array.isArray(value) || [required].flat().includes(key))) continue;
    if (Array.isArray(value)) yield* slipsIn(inner, items, root, [...path, Number(key)]);
    else yield* slipsIn(inner, Object(properties)[key], root, [...path, key]);
  }
}

/** The alternatives that a schema comes to, with its references followed. */
function formsOf(schema: unknown, root: JsonObject, depth: number): JsonObject[] {
  const form: JsonObject = Object(schema);
  if (form.type !== undefined || depth > DEEPEST_REFERENCE) return [form];
  const [, table, name] = /^#\/(\$defs|definitions)\/(.+)/.exec(String(form.$ref)) ?? [];
  if (name) return formsOf(Object(root[table])[name], root, depth + 1);
  const branches = form.anyOf ?? form.oneOf;
  if (!Array.isArray(branches) || branches.length > BRANCHES) return [form];
  return branches.flatMap((branch) => formsOf(branch, root, depth + 1));
}

function isOf(type: unknown, value: unknown): boolean {
  if (value === null) return type === "null";
  if (Array.isArray(value)) return type === "array";
  return type === typeof value || (type === "integer" && typeof value === "number");
}

function standsFor(type: string, value: unknown): boolean {
  if (typeof value === "string") return Object.hasOwn(WRITTEN, type) && WRITTEN[type].test(value);
  return value === null;
}
