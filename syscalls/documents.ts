import { parse } from "yaml";
import type { z } from "zod";
import { HostError } from "../runtime/errors.ts";

/** Reads a YAML or JSON file of the Host's. `what` names it in errors: "policy", "config". */
export function readDocument<T>(path: string, schema: z.ZodType<T>, what: string): Promise<T> {
  return Promise.resolve(checkDocument(parse(Deno.readTextFileSync(path)) ?? {}, schema, what));
}

/** Checks a document that was given as a value. */
export function checkDocument<T>(value: unknown, schema: z.ZodType<T>, what: string): T {
  const parsed = schema.safeParse(value);
  if (parsed.success) return parsed.data;
  throw new HostError("usage", `The ${what} is not valid: ${parsed.error.message}`);
}
