/**
 * Finds out which files a merge, a rebase or a stash would change, by doing it in a scratch
 * worktree. No diff can tell: an edit follows a renamed file, and a new file a renamed folder.
 */
import { dirname } from "node:path";
import { CallError } from "../../runtime/mod.ts";
import type { GitCall } from "./call.ts";
import { type Checkout, surveyCheckout, type SurveyOptions } from "./checkout.ts";
import { foreignDrivers } from "./config.ts";
import { absoluteOf, fields, lineList, nameSome, statOf } from "./paths.ts";
import { failureOf, linesOf } from "./repository.ts";
import { detachAt, openScratch, type Scratch } from "./scratch.ts";
import { isStaged } from "./status.ts";
import { addToIndex, type Changed, changedBy, indexOf, written } from "./trees.ts";

const ATTRIBUTES = /(^|\/)\.gitattributes$/;
/** Settings that steer a merge. A conditional include may give them to the real worktree alone. */
const STEERING =
  /^(merge\.(renames|renamelimit|directoryrenames|renormalize|default|ff|.+\.(driver|recursive))|diff\.(renames|renamelimit|algorithm)|rebase\.rebasemerges)$/s;

/** Runs a command that may stop at a conflict, and says whether it went through. */
export type Try = (...args: string[]) => Promise<boolean>;

/** `act` starts from the real HEAD and index. */
export async function rehearse(
  call: GitCall,
  act: (attempt: Try, scratch: Scratch) => Promise<unknown>,
  options: Omit<SurveyOptions, "source" | "trees"> = {},
): Promise<Checkout> {
  const { repository, status, operation } = call;
  const unmerged = status.entries.filter(({ index }) => index === "U").map(({ path }) => path);
  if (unmerged.length > 0) {
    const names = nameSome(operation, repository, unmerged);
    throw new CallError("conflict", `${names} still has conflicts; edit and stage each first`);
  }
  if (!status.head) throw new CallError("not_found", "the current branch has no commit yet");
  await using scratch = await openScratch(repository);
  const start = await mirror(call, scratch, status.head);
  const requireNoDriver = watchDrivers(call, scratch);

  await act(async (...args) => {
    const ran = await scratch.attempt(args);
    requireNoDriver();
    if (ran.code === 0) return true;
    if (await scratch.text("ls-files", "--unmerged")) return false;
    throw failureOf(repository.config, args[0], ran);
  }, scratch);

  // A rebase checks out one commit after another, and each of those may overwrite something.
  const log = await scratch.attempt(["rev-list", "--walk-reflogs", "HEAD", "--"]);
  const steps = [status.head, ...linesOf(log.stdout.toString()).reverse()];
  const pairs = steps.slice(1).map((step, at) => `${step} ${steps[at]}`);
  const args = ["diff-tree", "-r", "--stdin", "--no-commit-id"];
  const passing = pairs.length > 1
    ? await changedBy(scratch, args, { input: lineList(pairs) })
    : [];
  const files = await netChanges(scratch, start, passing);
  return await surveyCheckout(call, files, { ...options, source: scratch, trees: steps });
}

/** Gives the scratch worktree the real HEAD and index, and of the files only the attributes. */
async function mirror(call: GitCall, scratch: Scratch, head: string): Promise<string> {
  const { repository, status } = call;
  await detachAt(scratch, head);
  const staged = status.entries.filter(isStaged);
  let start = head;
  if (staged.length > 0) {
    await scratch.git(["read-tree", head]);
    await addToIndex(
      scratch,
      staged.map(({ path, mode, object }) => ({ path, mode: mode!, object: object! })),
    );
    start = await scratch.text("write-tree", "--missing-ok");
  }
  await scratch.checkOut(start, ".gitattributes\n");
  for (const { path, worktree } of status.entries) {
    if (worktree === "." || !ATTRIBUTES.test(path)) continue;
    const [from, to] = [absoluteOf(repository, path), absoluteOf(scratch, path)];
    if (statOf(to)) Deno.removeSync(to);
    if (!statOf(from)?.isFile) continue;
    Deno.mkdirSync(dirname(to), { recursive: true });
    Deno.copyFileSync(from, to);
  }
  return start;
}

/** Puts a recorder in the place of each driver that may not run. The result throws if one was needed. */
function watchDrivers({ repository, operation }: GitCall, scratch: Scratch): () => void {
  const drivers = foreignDrivers(repository.config);
  scratch.configure([
    ...repository.config.filter(({ key }) => STEERING.test(key)),
    ...drivers.map((name, at) => ({
      key: `merge.${name}.driver`,
      value: `printf '%%s\\0%%s\\0' ${at} %P >> ../drivers; false`,
    })),
  ]);
  return () => {
    const record = `${scratch.folder}/drivers`;
    if (!statOf(record)) return;
    const [at, path] = fields(Deno.readFileSync(record));
    throw new CallError(
      "denied",
      `${nameSome(operation, repository, [path])} needs the merge driver ${drivers[Number(at)]}, ` +
        "a program that libos does not run outside the sandbox; use git in a command",
    );
  };
}

/** How the scratch index differs from `start`, and what was written on the way there. */
async function netChanges(
  scratch: Scratch,
  start: string,
  passing: readonly Changed[],
): Promise<Changed[]> {
  const [changes, index] = await Promise.all([
    changedBy(scratch, ["diff-index", "--cached", start]),
    indexOf(scratch),
  ]);
  const unmerged = new Set(index.filter(({ stage }) => stage > 0).map(({ path }) => path));
  const sides = index.filter(({ stage }) => stage > 1);
  const remaining = new Set(index.filter(({ stage }) => stage !== 1).map(({ path }) => path));
  return [
    ...changes.filter(({ path }) => !unmerged.has(path)),
    ...sides.map((side) => ({ ...written(side), conflicted: true })),
    ...[...unmerged].filter((path) => !remaining.has(path))
      .map((path): Changed => ({ path, deleted: true })),
    // A file that is gone for a moment, or there for a moment, counts as written.
    ...passing.filter(({ deleted }) => !deleted),
  ];
}
