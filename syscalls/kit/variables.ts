/** `${VAR}`, `${VAR:-default}` and `${env:VAR}` in the Host's files. The launcher reads this too. */
import type { Env } from "./places.ts";

const REFERENCE = /\$\{(?:env:)?([A-Za-z_]\w*)(?::-([^}]*))?\}|\$\{(input:[^}]*)\}/g;

/** The variables that some settings refer to. */
export function variablesIn(settings: unknown): string[] {
  return [...(JSON.stringify(settings) ?? "").matchAll(REFERENCE)].flatMap((match) =>
    match[1] ?? []
  );
}

/** Throws for a variable that has neither a value nor a default. */
export function expand(text: string, env: Env): string {
  return text.replace(REFERENCE, (whole, name?: string, fallback?: string) => {
    const value = name && (env(name) ?? fallback);
    if (value !== undefined) return value;
    throw new Error(
      name ? `the variable ${name} is not set` : `${whole} is an editor's prompt; use a variable`,
    );
  });
}

export function expandAll(
  values: Readonly<Record<string, string>> | undefined,
  env: Env,
): Record<string, string> {
  return Object.fromEntries(
    Object.entries(values ?? {}).map(([key, value]) => [key, expand(value, env)]),
  );
}
