/**
 * Git's paths are bytes. Here they are latin1 strings, one character a byte, from the top of the work
 * tree. One that is not UTF-8 is shown, and taken back, in quotes with octal escapes, as Git does.
 */
import { Buffer, isUtf8 } from "node:buffer";
import { isAbsolute, relative, resolve } from "node:path";
import {
  CallError,
  type KernelOperation,
  nameOf,
  type Need,
  workspacePath,
} from "../../runtime/mod.ts";
import { isGitPath } from "../files/locate.ts";

export type GitPath = string;

export interface Place {
  readonly top: string;
  readonly workspace: string;
  /** In a managed worktree: the top of the work tree whose rules and labels hold here too. */
  readonly mainTop?: string;
}

export function fields(output: Uint8Array): string[] {
  return Buffer.from(output).toString("latin1").split("\0").slice(0, -1);
}

export function absoluteOf({ top }: Place, path: GitPath): string {
  return resolve(top, Buffer.from(path, "latin1").toString());
}

export function needOn(
  place: Place,
  path: GitPath,
  right: "read" | "write" | "delete",
  mode?: "screened",
): Need {
  const resource = `file:${workspacePath(place.workspace, absoluteOf(place, path))}`;
  return { resource, right, mode };
}

/** The places whose rules and labels bear on a path. */
export function placesOf(place: Place): Place[] {
  return place.mainTop ? [place, { top: place.mainTop, workspace: place.workspace }] : [place];
}

export function mayRead(operation: KernelOperation, place: Place, path: GitPath): boolean {
  return placesOf(place).every((one) => operation.permits(needOn(one, path, "read")) === "allow");
}

/** Nothing for a path that is not there, or that the fence hides. */
export function statOf(absolute: string): Deno.FileInfo | undefined {
  try {
    return Deno.lstatSync(absolute);
  } catch {
    return undefined;
  }
}

/** Some paths for a message. Those that the rules hide are only counted. */
export function nameSome(
  operation: KernelOperation,
  place: Place,
  paths: readonly GitPath[],
): string {
  const named = paths.filter((path) => isListed(operation, place, path)).slice(0, 50)
    .map((path) => shownPath(place, path));
  const others = paths.length - named.length;
  if (others === 0) return named.join(", ");
  return named.length > 0 ? `${named.join(", ")} and ${others} more` : "files that the rules hide";
}

/** What staging a file needs. A Git rule covers the workspace, and no more of a larger repository. */
export function needToStage(place: Place, path: GitPath): Need {
  const need = needOn(place, path, "read");
  return isAbsolute(nameOf(need.resource)) ? need : needOn(place, path, "read", "screened");
}

/** Whether the caller may learn that a file has changed. */
export function isListed(operation: KernelOperation, place: Place, path: GitPath): boolean {
  const need = needToStage(place, path);
  const effect = operation.permits(need);
  return need.mode === "screened" ? effect !== "deny" : effect === "allow";
}

export function shownPath(place: Place, path: GitPath): string {
  if (isUtf8(Buffer.from(path, "latin1")) && !path.startsWith('"')) {
    return workspacePath(place.workspace, absoluteOf(place, path));
  }
  return `"${
    path.replace(/[^ -~]|["\\]/g, (byte) => `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`)
  }"`;
}

/** The Git path of one that a caller wrote, from `cwd`. The top itself is empty. */
export function gitPath({ top }: Place, cwd: string, given: string): GitPath {
  const quoted = /^"(.*\\[0-7]{3}.*)"$/s.exec(given)?.[1]?.replace(
    /\\([0-7]{3})/g,
    (_, octal) => String.fromCharCode(parseInt(octal, 8)),
  );
  const path = quoted === undefined
    ? Buffer.from(relative(top, resolve(cwd, given))).toString("latin1")
    : relative(top, resolve(top, quoted));
  if (path === ".." || path.startsWith("../") || isGitPath(path)) {
    throw new CallError("denied", `${given} is not in the repository's work tree`);
  }
  return path;
}

export function isWithinAny(path: GitPath, folders: readonly GitPath[]): boolean {
  return folders.some((folder) =>
    folder === "" || path === folder || path.startsWith(`${folder}/`)
  );
}

/** A pathspec for the command line, where no byte outside UTF-8 can go: each of those becomes a `?`. */
export function pathspec(path: GitPath): string {
  const bytes = Buffer.from(path, "latin1");
  return isUtf8(bytes)
    ? `:(literal)${bytes.toString() || "."}`
    : `:(glob)${path.replace(/[\\*?[]/g, "\\$&").replace(/[\x80-\xff]/g, "?")}`;
}

/** Exact paths for a command's stdin. */
export function pathList(paths: readonly GitPath[], prefix = ":(literal)"): Uint8Array {
  return Buffer.from(paths.map((path) => `${prefix}${path}\0`).join(""), "latin1");
}

export const FROM_STDIN = ["--pathspec-from-file=-", "--pathspec-file-nul"] as const;

/** Lines for a command's stdin. */
export function lineList(lines: readonly string[]): Uint8Array {
  return Buffer.from(lines.map((line) => `${line}\n`).join(""), "latin1");
}
