/** From a path as it was written to the file that it really names. */
import { basename, dirname, join, resolve } from "node:path";
import { z } from "zod";
import {
  type Caller,
  CallError,
  fileResource,
  messageOf,
  type Need,
  type Plan,
  workspacePath,
} from "../../runtime/mod.ts";
import { isSealed, type ProviderContext } from "../kit/context.ts";
import { homeOf } from "../kit/places.ts";
import type { FileContext } from "./context.ts";

export type FileRight = "read" | "write" | "delete";

export interface Located {
  /** Absolute, with no link in it. */
  readonly real: string;
  /** As messages show it. */
  readonly shown: string;
  /** Where its bytes are, when it is a command's temporary output. */
  readonly temporary?: string;
}

const PATH_CHARS = 4096;
const LINK_HOPS = 40;

const writtenPath = z.string().refine(
  (path) => path !== "" && path.length <= PATH_CHARS && !path.includes("\0"),
  `a path has 1 to ${PATH_CHARS} characters, and no NUL`,
);

/** A path as a caller writes it. `~` is the home folder, as in a rule; `./~` is a folder of that name. */
export function pathSchema({ env }: Pick<ProviderContext, "env">): z.ZodType<string> {
  return writtenPath.overwrite((path) =>
    path.replace(/^(~|\$HOME|\$\{HOME\})(?=\/|$)/, () => homeOf(env))
  );
}

/** The rights on a path, and its Sink when one of them is `write`. */
export function planFile(caller: Caller, path: string, rights: readonly FileRight[]): Plan {
  const resource = fileResource(caller, path);
  if (isGitPath(resource.slice(5))) {
    throw new CallError("denied", 'file tools never reach .git; use the Skill "git"');
  }
  const needs = rights.map((right): Need => ({ resource, right }));
  return { needs, sinks: rights.includes("write") ? [resource] : [] };
}

/** The same for where the path really leads. A link is deleted itself, so that is not followed. */
export function locateFile(
  context: ProviderContext,
  caller: Caller,
  path: string,
  rights: readonly FileRight[],
): Plan & { target: Located } {
  const written = resolve(caller.cwd, path);
  const spelled = asOnDisk(written);
  const real = rights.includes("delete")
    ? join(followLinks(dirname(spelled)), basename(spelled))
    : followLinks(spelled);
  const shown = workspacePath(caller.workspace, written);
  if (isSealed(context, real)) throw new CallError("denied", "file tools never reach the store");
  if (
    rights.some((right) => right !== "read") &&
    [real, written].some((name) => context.frozen.includes(name))
  ) {
    throw new CallError(
      "denied",
      `${shown} is a policy or config file in use, and cannot be changed`,
    );
  }
  return { ...real === written ? {} : planFile(caller, real, rights), target: { real, shown } };
}

/** The same for a read, which finds temporary output as the caller's next command would. */
export function locateToRead(
  context: FileContext,
  caller: Caller,
  path: string,
): Plan & { target: Located } {
  const found = locateFile(context, caller, path, ["read"]);
  const temporary = context.temporaryPath(caller.id, found.target.real);
  return { ...found, target: { ...found.target, temporary } };
}

/** An accent can be one character or two. Nobody sees which, so either spelling finds a name. */
function asOnDisk(path: string): string {
  if (/^[ -~]*$/.test(path)) return path;
  const [folder, name] = [asOnDisk(dirname(path)), basename(path)];
  try {
    const names = statOrNothing(join(folder, name)) ? [] : [...Deno.readDirSync(folder)];
    const same = names.find((entry) => entry.name.normalize() === name.normalize());
    return join(folder, same?.name ?? name);
  } catch {
    return join(folder, name);
  }
}

export function isGitPath(path: string): boolean {
  return /(^|\/)\.git(\/|$)/i.test(path);
}

/** Resolves every link, also one whose target does not exist yet. */
export function followLinks(path: string, hops = 0): string {
  try {
    return Deno.realPathSync(path);
  } catch {
    if (dirname(path) === path) return path;
  }
  const near = join(followLinks(dirname(path), hops), basename(path));
  let target: string;
  try {
    target = Deno.readLinkSync(near);
  } catch {
    return near;
  }
  if (hops >= LINK_HOPS) {
    throw new CallError("failed", "its links go round in a circle", "not_started");
  }
  return followLinks(resolve(dirname(near), target), hops + 1);
}

/** Refuses a path in which a link has appeared since it was admitted. */
export function requireUnmoved({ real, shown }: Located): void {
  if (followLinks(dirname(real)) === dirname(real)) return;
  throw new CallError(
    "conflict",
    `${shown} has moved since it was admitted; call again`,
    "not_started",
  );
}

export function statOrNothing(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.lstatSync(path);
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return undefined;
    throw error;
  }
}

/** An error of the OS in the caller's terms. Nothing had changed when it came. */
export function fileError(error: unknown, shown: string): CallError {
  if (error instanceof CallError) return error;
  if (error instanceof Deno.errors.NotFound) {
    const or = ", or its name is not UTF-8 and only a command can reach it";
    return new CallError(
      "not_found",
      `${shown} does not exist${shown.includes("\ufffd") ? or : ""}`,
    );
  }
  return new CallError("failed", `${shown}: ${messageOf(error).replace(/ \(os error.*/s, "")}`);
}

export function guarded<T>(shown: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    throw fileError(error, shown);
  }
}
