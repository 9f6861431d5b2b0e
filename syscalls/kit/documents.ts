/** Reads the Host's YAML and JSON files, with errors that name the file, the line and the fix. */
import { z } from "zod";
import { HostError, messageOf } from "../../runtime/errors.ts";
import { nearest } from "./nearest.ts";
import { readTextFile } from "./text.ts";

export const DOCUMENT_BYTES = 4 * 1024 * 1024;
const PROBLEMS_SHOWN = 5;

type Path = readonly PropertyKey[];
type JsonSchema = z.core.JSONSchema.BaseSchema;

/** Reads a YAML or JSON file of the Host's. `what` names it in errors: "policy", "config". */
export async function readDocument<T>(
  path: string,
  schema: z.ZodType<T>,
  what: string,
): Promise<T> {
  let text = readHostFile(path, what);
  if (/\.jsonc?$/i.test(path) && /^\s*[{/]/.test(text) && /\/[/*]/.test(text)) {
    text = (await import("jsonc-parser")).stripComments(text, " ");
  }
  const { parseDocument, LineCounter, isMap, isNode, isScalar } = await import("yaml");
  const lineCounter = new LineCounter();
  const lineAt = (offset = 0): string => `${path}:${lineCounter.linePos(offset).line}`;
  const document = parseDocument(text.replace(/\r\n?/g, "\n"), {
    lineCounter,
    prettyErrors: false,
    merge: true,
  });
  const [error] = document.errors;
  let value: unknown;
  try {
    if (error) throw error;
    value = document.toJS();
  } catch (cause) {
    const star = /alias/i.test(messageOf(cause))
      ? " Put a value that starts with * in quotes."
      : "";
    const where = error ? lineAt(error.pos[0]) : path;
    throw new HostError(
      "usage",
      `${where}: the ${what} is not valid YAML or JSON: ${messageOf(cause)}.${star}`,
    );
  }
  return checkDocument(value ?? {}, schema, what, (keys) => {
    for (let end = keys.length; end > 0; end--) {
      const parent = document.getIn(keys.slice(0, end - 1), true);
      const node = isMap(parent)
        ? parent.items.find(({ key }) => isScalar(key) && String(key.value) === keys[end - 1])?.key
        : document.getIn(keys.slice(0, end), true);
      if (isNode(node)) return lineAt(node.range?.[0]);
    }
    return lineAt();
  });
}

export function readHostFile(path: string, what: string): string {
  try {
    return readTextFile(path, DOCUMENT_BYTES);
  } catch (cause) {
    throw new HostError("usage", `Cannot read the ${what} ${path}: ${messageOf(cause)}.`, {
      cause,
    });
  }
}

/** Checks a document that was given as a value. `locate` says where a key was written. */
export function checkDocument<T>(
  value: unknown,
  schema: z.ZodType<T>,
  what: string,
  locate?: (path: Path) => string,
): T {
  // Compiling a schema takes longer than one check with it.
  const parsed = schema.safeParse(value, { jitless: true });
  if (parsed.success) return parsed.data;
  const problems = parsed.error.issues.flatMap((issue) => problemsOf(issue, [], schema));
  const lines = problems.slice(0, PROBLEMS_SHOWN).map(({ path, message }) =>
    `${locate ? `${locate(path)}: ` : ""}in the ${what}, ${message}`
  );
  throw new HostError("usage", lines.join("\n"));
}

function problemsOf(
  issue: z.core.$ZodIssue,
  base: Path,
  schema: z.ZodType,
): { path: Path; message: string }[] {
  const path = [...base, ...issue.path];
  const place = path.length ? z.core.toDotPath(path) : "the top level";
  if (issue.code === "unrecognized_keys") {
    const valid = keysAt(z.toJSONSchema(schema, { io: "input", unrepresentable: "any" }), path);
    return issue.keys.map((key) => ({
      path: [...path, key],
      message: `${place} has an unknown key "${key}".${hint(key, valid)}`,
    }));
  }
  if (issue.code === "invalid_union") {
    // The branch that was meant is the one of the right type with the least wrong with it.
    const [meant] = issue.errors
      .filter((issues) => !issues.some(({ code, path }) => code === "invalid_type" && !path.length))
      .sort((a, b) => a.length - b.length);
    if (meant) return meant.flatMap((inner) => problemsOf(inner, path, schema));
  }
  const message = issue.code === "invalid_key" ? issue.issues[0].message : issue.message;
  return [{
    path,
    message: `${place} is wrong: ${message.replace(/^Invalid (input|option): /, "")}.`,
  }];
}

function hint(key: string, valid: readonly string[]): string {
  if (valid.length === 0) return "";
  const { word, slip } = nearest(key, valid);
  return ` Did you mean "${word}"?${slip ? "" : ` The valid keys are ${valid.join(", ")}.`}`;
}

function keysAt(node: JsonSchema | boolean | undefined, path: Path): string[] {
  if (typeof node !== "object") return [];
  const branches = node.anyOf ?? node.oneOf;
  if (branches) return [...new Set(branches.flatMap((branch) => keysAt(branch, path)))];
  if (path.length === 0) return Object.keys(node.properties ?? {});
  const next = node.properties?.[String(path[0])] ?? node.items as JsonSchema ??
    node.additionalProperties;
  return keysAt(next, path.slice(1));
}
