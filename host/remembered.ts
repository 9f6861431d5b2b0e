/**
 * Rules that a person approved for a workspace from now on. They lie in the state folder, where no
 * Tool reaches, one to a file, so that two writers never lose or revive each other's. The launcher
 * reads them too, so this imports nothing heavy.
 */
import { join } from "node:path";
import { HostError, messageOf } from "../runtime/errors.ts";
import type { Capability } from "../runtime/mod.ts";

/** The folder's name, and the issuer of these rules. */
export const REMEMBERED = "remembered";

export interface RememberedRule extends Capability {
  readonly workspace: string;
  /** The run in which it was approved. */
  readonly run: string;
}

/** The rules of one workspace or, when none is named, of all. */
export function rememberedRules(stateFolder: string, workspace?: string): RememberedRule[] {
  const folder = join(stateFolder, REMEMBERED);
  const prefix = workspace === undefined ? "" : prefixOf(workspace);
  return namesIn(folder)
    .filter((name) => name.startsWith(prefix) && name.endsWith(".json"))
    .flatMap((name) => readRule(join(folder, name)) ?? [])
    .filter((rule) => workspace === undefined || rule.workspace === workspace);
}

export function remember(stateFolder: string, rule: RememberedRule): void {
  const file = fileOf(stateFolder, rule);
  const draft = `${file}.${crypto.randomUUID()}`;
  Deno.mkdirSync(join(stateFolder, REMEMBERED), { recursive: true, mode: 0o700 });
  Deno.writeTextFileSync(draft, JSON.stringify(rule), { mode: 0o600 });
  Deno.renameSync(draft, file);
}

/** Removes the one rule of a workspace whose id starts with `prefix`. */
export function forget(stateFolder: string, workspace: string, prefix: string): RememberedRule {
  const found = rememberedRules(stateFolder, workspace)
    .filter(({ id }) => prefix !== "" && (id.startsWith(prefix) || id.startsWith(`cap_${prefix}`)));
  if (found.length !== 1) {
    const problem = found.length === 0
      ? `There is no remembered rule "${prefix}" for ${workspace}`
      : `"${prefix}" fits ${found.length} remembered rules`;
    throw new HostError("usage", `${problem}. See: libos grants`);
  }
  Deno.removeSync(fileOf(stateFolder, found[0]));
  return found[0];
}

function fileOf(stateFolder: string, { workspace, id }: RememberedRule): string {
  return join(stateFolder, REMEMBERED, `${prefixOf(workspace)}${id}.json`);
}

/** A 64-bit FNV-1a hash. It only spares reading the files of other workspaces. */
function prefixOf(workspace: string): string {
  let hash = 0xcbf29ce484222325n;
  for (const byte of new TextEncoder().encode(workspace)) {
    hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  }
  return `${hash.toString(16)}-`;
}

function namesIn(folder: string): string[] {
  try {
    return Array.from(Deno.readDirSync(folder), ({ name }) => name).sort();
  } catch (error) {
    const isAbsent = error instanceof Deno.errors.NotFound ||
      error instanceof Deno.errors.NotADirectory;
    if (isAbsent) return [];
    throw new HostError("usage", `Cannot read the rules in ${folder}: ${messageOf(error)}.`);
  }
}

function readRule(file: string): RememberedRule | undefined {
  try {
    const rule = JSON.parse(Deno.readTextFileSync(file));
    const isText = (key: string): boolean => typeof rule[key] === "string";
    if (rule.effect === "allow" && ["id", "kind", "pattern", "workspace"].every(isText)) {
      return rule;
    }
    throw new Error("it is not a rule");
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw new HostError(
      "usage",
      `Cannot read the remembered rule ${file}: ${messageOf(error)}. Remove that file.`,
    );
  }
}
