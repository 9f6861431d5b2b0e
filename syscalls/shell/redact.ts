import type { Env } from "../kit/places.ts";
import { readTextFile } from "../kit/text.ts";

/** A shorter value, such as `true` or a port, would blot out ordinary words. */
const LEAST_CHARS = 6;
/** Settings that a `.env` file holds beside its secrets, and that any output may have. */
const ORDINARY =
  /^(development|production|staging|testing|enabled|disabled|0\.0\.0\.0|(https?:\/\/)?(localhost|127\.0\.0\.1)(:\d+)?\/?)$/i;
const SECRET_FILE_BYTES = 1024 * 1024;

export interface Redactor {
  (text: string): string;
  /** Whether there is any value to take out. */
  readonly active?: boolean;
}

/** Takes the values of some files and credential variables out of text, as far as they show unchanged. */
export function redactorOf(
  files: readonly string[],
  variables: readonly string[],
  env: Env,
): Redactor {
  const values = variables.filter(isCredentialName).map((name) => env(name) ?? "");
  for (const path of files) {
    try {
      const lines = readTextFile(path, SECRET_FILE_BYTES).split(/\r?\n/);
      values.push(...lines.flatMap(isGitConfig(path) ? credentialsOf : valuesOf));
    } catch {
      // What is not text does not show as text.
    }
  }
  return redactor(values.filter((value) => !ORDINARY.test(value)));
}

export function isCredentialName(variable: string): boolean {
  return /key|token|secret|pass|auth|cred/i.test(variable);
}

export function redactor(values: readonly string[]): Redactor {
  const longestFirst = [...new Set(values)].filter(({ length }) => length >= LEAST_CHARS).sort((
    a,
    b,
  ) => b.length - a.length);
  const redact = (text: string): string =>
    longestFirst.reduce((clean, value) => clean.replaceAll(value, "[redacted]"), text);
  return Object.assign(redact, { active: longestFirst.length > 0 });
}

export function isGitConfig(path: string): boolean {
  return /\.git(\/modules\/.+)?\/config$/.test(path);
}

/** A repository's settings are no secret, but for a password in an address or a header. */
function credentialsOf(line: string): string[] {
  return /:\/\/[^/\s:]*:([^/\s]+)@|:\/\/([^/\s:]{20,})@|extraheader\s*=.*\s([^\s"]+)/i.exec(line)
    ?.slice(1).filter(Boolean) ?? [];
}

function valuesOf(line: string): string[] {
  if (/^\s*#/.test(line)) return [];
  const [, key, rest = line] = /^\s*(?:export\s+)?"?([\w.-]+)"?\s*[=:]\s*([^=].*)$/.exec(line) ??
    [];
  const value = /^(["'`])(.*)\1/.exec(rest.trim())?.[2] ?? rest.trim().replace(/\s+#.*/, "");
  // A short word under an ordinary name, such as a database's user, is all over the source too.
  return key && !isCredentialName(key + value) && /^[a-z_]{1,10}$/i.test(value) ? [] : [value];
}
