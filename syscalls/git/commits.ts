/** Runs the commands that make commits or stop at a conflict. */
import { CallError, join } from "../../runtime/mod.ts";
import type { GitCall } from "./call.ts";
import { commitLabels, commitsIn, labelCommits } from "./labels.ts";
import { nameSome } from "./paths.ts";
import { type GitOptions, linesOf } from "./repository.ts";

export interface Committing extends Pick<GitOptions, "input" | "settings"> {
  /** The commits whose labels the new ones keep. */
  readonly replaces?: readonly string[];
  /** What the caller does after resolving a conflict. */
  readonly next?: string;
}

export async function commitWith(
  call: GitCall,
  args: readonly string[],
  { replaces = [], next, input, settings }: Committing = {},
): Promise<{ commit: string | null }> {
  const { operation, status } = call;
  const label = [...(await commitLabels(operation, replaces)).values()]
    .reduce(join, operation.label);
  const before = linesOf(
    await call.repository.text(
      "for-each-ref",
      "--format=^%(objectname)",
      "refs/heads",
      "refs/remotes",
    ),
  );
  const failed = await call.repository.git(args, { changes: true, input, settings })
    .then(() => undefined, (error) => error);
  const { repository, status: after } = await call.after();
  if (after.head) {
    const known = [...status.head ? [`^${status.head}`] : [], ...new Set(before)];
    await labelCommits(operation, await commitsIn(repository, after.head, ...known), label);
  }
  if (!failed) return { commit: after.head };
  const conflicts = after.entries.filter(({ index }) => index === "U").map(({ path }) => path);
  if (failed.outcome === "failed" && conflicts.length > 0) {
    throw new CallError(
      "conflict",
      `there are conflicts in ${nameSome(operation, repository, conflicts)}. ` +
        `Edit and stage each${next ? `, then ${next}` : ""}. The state is now ${after.state}`,
    );
  }
  if (settings?.length && /failed to (sign|write commit)/.test(failed.message)) {
    throw new CallError("failed", `commit.gpgsign is set, and signing failed: ${failed.message}`);
  }
  throw failed;
}
