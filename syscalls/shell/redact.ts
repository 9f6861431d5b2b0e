import type { Env } from "../kit/places.ts";
import { readTextFile } from "../kit/text.ts";
import { isSecretName } from "../../runtime/mod.ts";

/** A shorter value, such as `true` or a port, would blot out ordinary words. */
const LEAST_CHARS = 6;
/** Settings that a `.env` file holds beside its secrets, and that any output may have. */
const ORDINARY =
  /^(development|production|staging|testing|enabled|disabled|0\.0\.0\.0|(https?:\/\/)?(localhost|127\.0\.0\.1)(:\d+)?\/?)$/i;
const HIDDEN_FILES = 50;
const SECRET_FILE_BYTES = 1024 * 1024;

export interface Redactor {
  (text: string): string;
  /** Whether there is any value to take out. */
  readonly active?: boolean;
}

/**
 * Takes the values of some files and credential variables out of text, as far as they show unchanged.
 * `inHistory` is for the output of Git: hidden secrets, of which only the likely credentials are taken out.
 */
export function redactorOf(
  files: readonly string[],
  variables: readonly string[],
  env: Env,
  inHistory?: readonly string[],
): Redactor {
  const values = [
    ...variables.filter(isCredentialName).map((name) => env(name) ?? ""),
    ...files.flatMap((path) => linesOf(path).flatMap(isGitConfig(path) ? credentialsOf : valuesOf)),
    ...credentialsIn((inHistory ?? []).slice(0, HIDDEN_FILES).flatMap(linesOf)),
  ];
  const plain = redactor(values.filter((value) => !ORDINARY.test(value)));
  if (!inHistory) return plain;
  return Object.assign((text: string) => withoutSecretHunks(plain(text)), { active: true });
}

function linesOf(path: string): string[] {
  try {
    return readTextFile(path, SECRET_FILE_BYTES).split(/\r?\n/);
  } catch {
    // What is not text does not show as text.
    return [];
  }
}

/** The values in a secret's lines that are likely credentials, and no mere settings. */
export function credentialsIn(lines: readonly string[]): string[] {
  return lines.filter(holdsCredential).flatMap(valuesOf).filter((value) => !ORDINARY.test(value));
}

function holdsCredential(line: string): boolean {
  return isCredentialName(/^[^=:]*(?=[=:])/.exec(line)?.[0] ?? "") ||
    /:\/\/[^/\s]*:[^/\s]+@|^[\w+/]{40,}=*$/.test(line);
}

/** A patch of a secret file shows versions whose values we do not know. */
function withoutSecretHunks(text: string): string {
  return text.split(/^(?=diff --git |commit [\da-f]{7})/m).map((part) => {
    const name = /^diff --git .* "?b(\/.*?)"?$/m.exec(part.slice(0, 9000))?.[1];
    if (!name || !isSecretName(name)) return part;
    const values = part.split("\n").filter((line) => /^(?!--- |\+\+\+ )[-+ ]/.test(line))
      .flatMap((line) => valuesOf(line.slice(1)));
    return redactor(values.filter((value) => !ORDINARY.test(value)))(part);
  }).join("");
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
