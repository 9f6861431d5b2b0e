import type { Env } from "../kit/places.ts";
import { readTextFile } from "../kit/text.ts";

/** A shorter value, such as `true` or a port, would blot out ordinary words. */
const LEAST_CHARS = 6;
const SECRET_FILE_BYTES = 1024 * 1024;

/** Takes the values of some files and credential variables out of text, as far as they show unchanged. */
export function redactorOf(
  files: readonly string[],
  variables: readonly string[],
  env: Env,
): (text: string) => string {
  const values = variables.filter((name) => /key|token|secret|pass|auth|cred/i.test(name)).map((
    name,
  ) => env(name) ?? "");
  for (const path of files) {
    try {
      values.push(...readTextFile(path, SECRET_FILE_BYTES).split(/\r?\n/).flatMap(valuesOf));
    } catch {
      // What is not text does not show as text.
    }
  }
  return redactor(values);
}

export function redactor(values: readonly string[]): (text: string) => string {
  const longestFirst = [...new Set(values)].filter(({ length }) => length >= LEAST_CHARS).sort((
    a,
    b,
  ) => b.length - a.length);
  return (text) =>
    longestFirst.reduce((clean, value) => clean.replaceAll(value, "[redacted]"), text);
}

function valuesOf(line: string): string[] {
  if (/^\s*#/.test(line)) return [];
  const value = (/^\s*(?:export\s+)?"?[\w.-]+"?\s*[=:]\s*([^=].*)$/.exec(line)?.[1] ?? line).trim();
  return [/^(["'`])(.*)\1/.exec(value)?.[2] ?? value.replace(/\s+#.*/, "")];
}
