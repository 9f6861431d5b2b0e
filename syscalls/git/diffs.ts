/** Diffs that show only what their caller may read. */
import { isUtf8 } from "node:buffer";
import { z } from "zod";
import { isGuarded } from "../../runtime/mod.ts";
import { decodeFile } from "../kit/text.ts";
import { isOpenTo } from "../memory/objects.ts";
import type { GitCall } from "./call.ts";
import { foreignFilters, valueOf } from "./config.ts";
import { pathLabels, type Versions } from "./labels.ts";
import {
  type GitPath,
  gitPath,
  isWithinAny,
  mayRead,
  nameSome,
  needOn,
  pathspec,
} from "./paths.ts";
import { commitOf } from "./repository.ts";
import { paths, revision } from "./schemas.ts";
import { attributeOf, changedBy } from "./trees.ts";

const DIFF_FILES = 1000;
export const DIFF_BYTES = 4 * 1024 * 1024;

export const diffShape = {
  staged: z.boolean().optional().describe("The index, not the work tree."),
  from: revision.optional(),
  to: revision.optional(),
  paths: paths.optional(),
};

export async function rangeOf(
  { staged, from, to }: z.infer<z.ZodObject<typeof diffShape>>,
  { repository }: GitCall,
): Promise<string[]> {
  const ends = await Promise.all(
    [from ?? (to && "HEAD"), to].flatMap((name) => name ? commitOf(repository, name) : []),
  );
  return [...staged && !to ? ["--cached"] : [], ...ends];
}

/** The stored versions that a diff of a range may quote. */
function versionsIn(range: readonly string[], paths: readonly GitPath[]): Versions {
  const ends = range.filter((word) => word !== "--cached");
  if (range.length === 0) return { paths, commits: [""] };
  if (!range.includes("--cached")) return { paths, commits: ends };
  return { paths, commits: ["", ends[0] ?? "HEAD"] };
}

/** Of the files that a range touches, those that the caller may read. Labelled ones only if named. */
export async function readableIn(
  range: readonly string[],
  given: readonly string[] | undefined,
  call: GitCall,
): Promise<{ files: GitPath[]; hidden: number }> {
  const { repository, operation, cwd } = call;
  const wanted = (given ?? []).map((path) => gitPath(repository, cwd, path));
  const touched = [
    ...new Set(
      (await changedBy(repository, ["diff", "--no-ext-diff", "--no-textconv", ...range])).map((
        { path },
      ) => path),
    ),
  ]
    .filter((path) => wanted.length === 0 || isWithinAny(path, wanted));
  const labelOf = await pathLabels(repository, operation, versionsIn(range, touched));
  const allowed = touched.filter((path) =>
    mayRead(operation, repository, path) &&
    (isOpenTo(operation, labelOf(path)) || wanted.includes(path))
  );
  // A pathspec matches all under it too, so a file that has become a folder could show what is hidden there.
  const hidden = [...new Set(touched).difference(new Set(allowed))];
  const files = allowed.filter((path) => !hidden.some((other) => isMatchedBy(path, other)));
  return { files, hidden: touched.length - files.length };
}

/** Whether the pathspec for one path takes in another. Bytes that are not UTF-8 are wildcards in it. */
function isMatchedBy(path: GitPath, other: GitPath): boolean {
  if (!pathspec(path).startsWith(":(glob)")) return other.startsWith(`${path}/`);
  return [...path].every((byte, at) => byte === other[at] || byte >= "\x80");
}

export async function diffOf(
  range: readonly string[],
  files: readonly GitPath[],
  call: GitCall,
  ...flags: string[]
): Promise<{ text: string; cut: boolean; exact: boolean }> {
  const { repository, operation } = call;
  if (files.length === 0) return { text: "", cut: false, exact: true };
  const args = [
    "diff",
    "--no-ext-diff",
    "--no-textconv",
    "--no-renames",
    "--ignore-submodules=dirty",
    ...flags,
    ...range,
    "--",
    ...files.slice(0, DIFF_FILES).map(pathspec),
  ];
  const { stdout, cut } = await repository.git(args, { maxBytes: DIFF_BYTES });
  await noteFilters(call, files);
  const labelOf = await pathLabels(repository, operation, versionsIn(range, files));
  for (const path of files) {
    operation.taint(
      labelOf(path),
      isGuarded(labelOf(path))
        ? { resource: needOn(repository, path, "read").resource, version: range.join() }
        : undefined,
    );
  }
  return {
    text: isUtf8(stdout) ? stdout.toString() : decodeFile(stdout)?.text ?? stdout.toString(),
    cut: cut || files.length > DIFF_FILES,
    exact: isUtf8(stdout),
  };
}

/** Names the files that look different here because their filter does not run. */
export async function noteFilters(call: GitCall, files: readonly GitPath[]): Promise<void> {
  const foreign = foreignFilters(call.repository.config);
  if (foreign.length === 0) return;
  await noteAttribute(call, files, "filter", (name) => foreign.includes(name));
}

/** Names the files that the user sees through a program of their own. */
export async function noteDiffDrivers(call: GitCall, files: readonly GitPath[]): Promise<void> {
  const { config } = call.repository;
  if (!config.some(({ key }) => /^diff\..+\.(textconv|command)$/s.test(key))) return;
  await noteAttribute(
    call,
    files,
    "diff",
    (name) => ["textconv", "command"].some((key) => valueOf(config, `diff.${name}.${key}`)),
  );
}

async function noteAttribute(
  { repository, operation, skipped }: GitCall,
  files: readonly GitPath[],
  attribute: "filter" | "diff",
  isSkipped: (name: string) => boolean,
): Promise<void> {
  const values = await attributeOf(repository, attribute, files);
  for (const [name, paths] of Map.groupBy(values.keys(), (path) => values.get(path)!)) {
    if (!isSkipped(name)) continue;
    const what = attribute === "diff" ? "diff driver" : "filter";
    const names = nameSome(operation, repository, paths);
    skipped.add(`the ${what} ${name} does not run, so ${names} may look different to the user`);
  }
}
