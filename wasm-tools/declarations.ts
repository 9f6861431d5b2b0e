/** Syscalls as TypeScript, for whoever writes a Tool. */
import { z } from "zod";
import { schemaOf, type Syscall } from "../runtime/mod.ts";

type Schema = z.core.JSONSchema.BaseSchema;
const DEPTH = 4;

export function declarationOf(syscall: Syscall): string {
  const result = syscall.output
    ? typeOf(z.toJSONSchema(syscall.output, { unrepresentable: "any" }))
    : "unknown";
  return `syscall(name: "${syscall.name}", args: ${
    typeOf(schemaOf(syscall).parameters as Schema)
  }): Promise<${result}>;`;
}

export function typeOf(schema: Schema | boolean | undefined, depth = 0): string {
  if (typeof schema !== "object" || schema === null || depth > DEPTH) return "unknown";
  const inner = (part: unknown): string => typeOf(part as Schema, depth + 1);
  if (Array.isArray(schema.enum)) {
    return schema.enum.map((value) => JSON.stringify(value)).join(" | ");
  }
  if (Array.isArray(schema.anyOf)) return schema.anyOf.map(inner).join(" | ");
  if (schema.type === "array") return `Array<${inner(schema.items)}>`;
  if (schema.type === "integer") return "number";
  if (schema.type !== "object") return typeof schema.type === "string" ? schema.type : "unknown";
  const fields = Object.entries(schema.properties ?? {}).map(([name, field]) =>
    `${name}${[schema.required].flat().includes(name) ? "" : "?"}: ${inner(field)}`
  );
  if (fields.length > 0) return `{ ${fields.join("; ")} }`;
  return schema.additionalProperties ? "object" : "{}";
}
