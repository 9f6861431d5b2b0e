/** Branches and tags, and switching between branches. */
import { z } from "zod";
import type { GitCall } from "./call.ts";
import { surveyCheckout } from "./checkout.ts";
import { gitChange, type GitTool } from "./define.ts";
import { commitOf, emptyTree } from "./repository.ts";
import { refName, revision } from "./schemas.ts";
import { signing } from "./signing.ts";
import { changedBetween } from "./trees.ts";

function refTool(kind: "branch" | "tag"): GitTool {
  return gitChange({
    name: `git_${kind}`,
    description: `Make a ${kind} at \`from\` or HEAD, or delete one.`,
    shape: { name: refName, from: revision.default("HEAD"), delete: z.boolean().optional() },
    async prepare({ name, from, delete: deletes }, call) {
      const { repository } = call;
      const hooks = ["reference-transaction"];
      const refs = [`refs/${kind === "tag" ? "tags" : "heads"}/${name}`];
      if (deletes) {
        const args = [kind, kind === "tag" ? "-d" : "-D", name];
        return {
          destroys: `the ${kind} ${name}`,
          hooks,
          refs,
          perform: () => repository.git(args, { changes: true }).then(() => ({ [kind]: name })),
        };
      }
      const commit = await commitOf(repository, from);
      const settings = kind === "tag" ? signing(call, "tag.gpgsign") : [];
      const args = [kind, ...settings.length > 0 ? [`--message=${name}`] : [], name, commit];
      return {
        summary: `at ${commit}`,
        refs,
        hooks,
        async perform() {
          await repository.git(args, { changes: true, settings });
          if (kind === "branch") await track(call, name, from);
          return { [kind]: name };
        },
      };
    },
  });
}

/** A branch that starts at a remote's branch of the same name follows it, as it does in Git. */
async function track({ repository }: GitCall, name: string, from: string): Promise<void> {
  const declined = repository.config.findLast(({ key }) => key === "branch.autosetupmerge");
  if (!from.endsWith(`/${name}`) || /^(false|no|off|0)$/i.test(declined?.value ?? "")) return;
  await repository.attempt(["branch", `--set-upstream-to=${from}`, name], { changes: true });
}

export const branch = refTool("branch");
export const tag = refTool("tag");

export const switchBranch = gitChange({
  name: "git_switch",
  description: "Switch to a branch. With `create`, make it at HEAD first.",
  shape: { branch: refName, create: z.boolean().optional() },
  async prepare({ branch, create }, call) {
    const { repository, status } = call;
    const args = ["switch", "--quiet", "--no-guess", "--no-overwrite-ignore"];
    const hooks = ["post-checkout"];
    const perform = () =>
      repository.git([...args, ...create ? ["-c"] : [], branch], { changes: true })
        .then(() => ({ branch }));
    if (create) return { hooks, refs: [`refs/heads/${branch}`], perform };
    const commit = await commitOf(repository, `refs/heads/${branch}`);
    const from = status.head ?? await emptyTree(repository);
    const changes = await changedBetween(repository, from, commit);
    const orphaned = status.branch === null &&
      await repository.text("rev-list", "-1", "HEAD", "--not", "--branches", "--tags", "--remotes");
    return {
      checkout: await surveyCheckout(call, changes, { trees: [commit] }),
      destroys: Boolean(orphaned) && "commits that are on no branch (git_branch would keep them)",
      hooks,
      perform,
    };
  },
});
