/** Worktrees that libos keeps under the workspace. */
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { z } from "zod";
import { CallError, type Need } from "../../runtime/mod.ts";
import { followLinks } from "../files/locate.ts";
import type { GitCall } from "./call.ts";
import { requireCopyable, surveyContent, withinSparse } from "./checkout.ts";
import { gitChange, type Prepared } from "./define.ts";
import { fields, type GitPath, needOn, shownPath } from "./paths.ts";
import { commitOf, openRepository, WORKTREES } from "./repository.ts";
import { worktreeName } from "./schemas.ts";
import { treeOf, written } from "./trees.ts";

export const worktree = gitChange({
  name: "git_worktree",
  description:
    `Add a worktree with a new branch of the same name, at ${WORKTREES}/NAME, or remove it. Other Git Tools then take \`worktree\`.`,
  shape: { name: worktreeName, remove: z.boolean().optional() },
  prepare({ name, remove }, call) {
    const folder = join(call.repository.workspace, WORKTREES, name);
    if (followLinks(folder) !== folder) {
      throw new CallError("denied", `${WORKTREES} leads through a link`);
    }
    return remove ? removal(call, name, folder) : addition(call, name, folder);
  },
});

/** The right on the folder, and on each file in it that an `ask` or a `deny` rule singles out. */
function needsOn(
  { repository: { workspace }, operation }: GitCall,
  top: string,
  paths: readonly GitPath[],
  right: "write" | "delete",
): Need[] {
  const place = { top, workspace };
  const restricted = paths.map((path) => needOn(place, path, right, "screened"))
    .filter((need) => operation.permits(need) !== "allow");
  return [needOn(place, "", right), ...restricted];
}

async function addition(call: GitCall, name: string, folder: string): Promise<Prepared> {
  const { repository, context, operation } = call;
  const head = await commitOf(repository, "HEAD");
  const files = await withinSparse(repository, (await treeOf(repository, head)).map(written));
  await requireCopyable(call, files);
  return {
    needs: needsOn(call, folder, files.map(({ path }) => path), "write"),
    checkout: { files: [], ...await surveyContent(call, files, { trees: [head] }) },
    hooks: ["post-checkout"],
    lasts: true,
    async perform() {
      const args = ["worktree", "add", "--quiet", "--no-checkout", "-b", name, folder, head];
      await repository.git(args, { changes: true });
      // The config can differ there, so it is read before any file is written.
      const added = await openRepository({ context, operation }, name);
      await added.git(["reset", "--quiet", "--hard"], { changes: true });
      return { path: `${WORKTREES}/${name}` };
    },
  };
}

async function removal(call: GitCall, name: string, folder: string): Promise<Prepared> {
  const { repository } = call;
  const inner = await openRepository(repository.runner, name).catch(() => undefined);
  const listed = async (...flags: string[]): Promise<GitPath[]> =>
    fields((await inner?.git(["ls-files", "-z", ...flags]))?.stdout ?? Buffer.alloc(0));
  const unsaved = await listed("--modified", "--others", "--directory");
  const shown = unsaved.slice(0, 200)
    .map((path) => `not committed: ${shownPath({ ...repository, top: folder }, path)}`);
  return {
    needs: needsOn(call, folder, await listed("--cached", "--others"), "delete"),
    destroys: `the worktree ${name}`,
    summary: shown.join("\n"),
    lasts: true,
    perform: () =>
      repository.git(["worktree", "remove", "--force", folder], { changes: true }).then(() => {}),
  };
}
