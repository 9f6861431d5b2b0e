import { Validator } from "@cfworker/json-schema";
import { z } from "zod";
import { CallError } from "../../runtime/errors.ts";
import { within } from "./bounded.ts";

const VALIDATE_MS = 1000;

export type JsonObject = Record<string, unknown>;
export const jsonObject: z.ZodType<JsonObject> = z.record(z.string(), z.unknown());

/** Checks arguments against a schema from outside. A schema that is itself broken checks nothing. */
export function checkArguments(schema: Readonly<JsonObject> | undefined, args: unknown): void {
  if (!schema) return;
  const errors = within(VALIDATE_MS, "checking the arguments takes too long", () => {
    try {
      return new Validator(structuredClone(schema), "2020-12", false).validate(args).errors;
    } catch {
      return [];
    }
  });
  const leaves = errors.filter(({ keyword }) =>
    !["properties", "items", "$ref", "allOf", "false"].includes(keyword)
  );
  if (errors.length === 0) return;
  const problems = (leaves.length ? leaves : errors).slice(0, 5).map((
    { instanceLocation, error },
  ) => `${instanceLocation.slice(2)} ${error}`.trim());
  throw new CallError(
    "invalid_arguments",
    `it was not run: ${problems.join(" ")} Mend the arguments and call it again.`,
  );
}
