/** Managed worktrees, patches as Objects, and pull requests that stay on this Host. */
import { join as joinPath } from "node:path";
import { z } from "zod";
import {
  allShared,
  CallError,
  isGuarded,
  join,
  type Label,
  requireObject,
  updateShared,
} from "../../runtime/mod.ts";
import { followLinks, isGitPath } from "../files/locate.ts";
import { isOpenTo } from "../memory/objects.ts";
import { mergeOf } from "./changes.ts";
import { type GitCall, gitChange, gitRead, message, refName, worktreeName } from "./define.ts";
import { pathLabels } from "./labels.ts";
import { fields, needOn } from "./paths.ts";
import { diffOf, diffShape, rangeOf, readableIn } from "./reads.ts";
import { commitOf, WORKTREES } from "./repository.ts";

const PULL_REQUEST = "pull_request";

interface PullRequest {
  readonly id: number;
  readonly title: string;
  readonly body: string;
  readonly head: string;
  readonly base: string;
  readonly status: "open" | "merged" | "closed";
  readonly comments: readonly string[];
  readonly label: Label;
}

async function pullRequests({ repository, operation }: GitCall): Promise<PullRequest[]> {
  return (await allShared(operation.run.platform.store, PULL_REQUEST, `${repository.commonDir}#`))
    .map((
      { value },
    ) => value as PullRequest);
}

function savePullRequest(
  { repository, operation }: GitCall,
  request: PullRequest,
): Promise<unknown> {
  const label = join(request.label, operation.label);
  return updateShared(
    operation.run.platform.store,
    PULL_REQUEST,
    `${repository.commonDir}#${String(request.id).padStart(6, "0")}`,
    () => ({ ...request, label }),
  );
}

const forPullRequests = () => ({
  needs: [{ resource: "git:pr", right: "use" } as const],
  sinks: ["git:workspace"],
});

export const EXTRAS = [
  gitChange({
    name: "git_worktree",
    description:
      `Add a worktree with a new branch of the same name, at ${WORKTREES}/NAME, or remove it. Other Git Tools then take \`worktree\`.`,
    shape: { name: worktreeName, remove: z.boolean().optional() },
    async prepare({ name, remove }, { repository, operation }) {
      const folder = joinPath(repository.workspace, WORKTREES, name);
      if (followLinks(folder) !== folder) {
        throw new CallError("denied", `${WORKTREES} leads through a link`);
      }
      const needs = [
        { resource: `file:${WORKTREES}/${name}`, right: remove ? "delete" : "write" } as const,
      ];
      if (remove) {
        return {
          needs,
          destroys: `the worktree ${name}`,
          perform: () =>
            repository.git(["worktree", "remove", "--force", folder], { kept: true }).then(
              () => {},
            ),
        };
      }
      // Rules and labels go by path, so a copy elsewhere would slip out from under them.
      const labelOf = await pathLabels(repository, operation);
      const tracked = fields(
        (await repository.git(["ls-tree", "-r", "-z", "--name-only", "HEAD"])).stdout,
      );
      if (
        tracked.some((path) =>
          isGuarded(labelOf(path)) ||
          operation.permits(needOn(repository, path, "read")) !== "allow"
        )
      ) {
        throw new CallError(
          "denied",
          "a worktree would copy files that are labelled, or that no rule allows reading",
        );
      }
      return {
        needs,
        perform: () =>
          repository.git(["worktree", "add", "--quiet", "-b", name, folder, "HEAD"], { kept: true })
            .then(() => ({ path: `${WORKTREES}/${name}` })),
      };
    },
  }),
  gitRead(
    "git_make_patch",
    "Keep a diff, whole, as an Object with the labels of its files.",
    diffShape,
    async (args, call) => {
      const range = await rangeOf(args, call);
      const { files, hidden } = await readableIn(range, args.paths, call);
      const { text, cut, exact } = await diffOf(range, files, call, "--binary");
      if (cut || !exact) {
        throw new CallError(
          "failed",
          `a patch must be whole, and this one is ${
            cut ? "too large" : "not UTF-8"
          }; name fewer paths`,
        );
      }
      return {
        id: call.operation.keep(text),
        files: files.length,
        ...hidden > 0 && { filesLeftOut: hidden },
      };
    },
  ),
  gitChange({
    name: "git_apply_patch",
    description: "Apply a patch that is an Object to the work tree. The files take its label.",
    shape: { id: z.string() },
    async prepare({ id }, { repository, operation: { run, caller } }) {
      const { versions, label } = requireObject(run, caller.id, id);
      const [input] = await run.state.payloads([versions.at(-1)!.payload]);
      const text = new TextDecoder().decode(input);
      const sides = [...text.matchAll(/^--- (?:"?a\/)?(.*)\n\+\+\+ (?:"?b\/)?(.*)$/gm)];
      if (
        /^(rename|copy) from |^(new|new file) mode 1[26]0000/m.test(text) ||
        sides.some(([, a, b]) => a !== b && a !== "/dev/null" && b !== "/dev/null")
      ) {
        throw new CallError("denied", "a patch cannot rename or copy a file, or make a link");
      }
      const listed = await repository.attempt(["apply", "--numstat", "-z"], { input });
      const touched = fields(listed.stdout).map((line) => line.replace(/^\S+\t\S+\t/, ""));
      if (listed.code !== 0 || touched.some(isGitPath)) {
        throw new CallError("invalid_arguments", `${id} is not a patch that can be applied`);
      }
      const deletes = /^(deleted file mode|\+\+\+ \/dev\/null)/m.test(text);
      return {
        files: touched.flatMap((
          path,
        ) => [{ path, deleted: false }, ...deletes ? [{ path, deleted: true }] : []]),
        needs: touched.map((path) => needOn(repository, path, "read")),
        sinks: touched.map((path) => needOn(repository, path, "write").resource),
        carries: label,
        async perform() {
          // Git's own words would quote the patch.
          if ((await repository.attempt(["apply"], { input })).code !== 0) {
            throw new CallError("conflict", "the patch does not apply");
          }
          return { files: touched.length };
        },
      };
    },
  }),
  gitRead("git_list_prs", "The local pull requests.", {}, async (_, call) => ({
    pullRequests: (await pullRequests(call)).filter(({ label }) => isOpenTo(call.operation, label))
      .map(({ label, ...rest }) => (call.operation.taint(label), rest)),
  }), "pr"),
  gitChange({
    name: "git_open_pr",
    description:
      "Open a pull request from one local branch to another. It is simulated on this Host, and goes nowhere.",
    shape: {
      title: message,
      body: z.string().max(100_000).default(""),
      head: refName,
      base: refName,
    },
    ...{ plan: forPullRequests, outside: true },
    async prepare({ title, body, head, base }, call) {
      for (const branch of [head, base]) await commitOf(call.repository, `refs/heads/${branch}`);
      return {
        async perform() {
          const id = (await pullRequests(call)).length + 1;
          await savePullRequest(call, {
            id,
            title,
            body,
            head,
            base,
            status: "open",
            comments: [],
            label: call.operation.label,
          });
          return { id };
        },
      };
    },
  }),
  gitChange({
    name: "git_update_pr",
    description: "Comment on a local pull request, close it, or merge it while on its base branch.",
    shape: {
      id: z.number().int(),
      comment: message.optional(),
      action: z.enum(["close", "merge"]).optional(),
    },
    ...{ plan: forPullRequests, outside: true },
    async prepare({ id, comment, action }, call) {
      const request = (await pullRequests(call)).find((known) => known.id === id);
      if (request?.status !== "open") {
        throw new CallError("not_found", `there is no open pull request ${id}`);
      }
      if (action === "merge" && call.status.branch !== request.base) {
        throw new CallError("conflict", `switch to ${request.base} first`);
      }
      const merge = action === "merge"
        ? await mergeOf(
          call,
          await commitOf(call.repository, `refs/heads/${request.head}`),
          `Merge pull request ${id}`,
        )
        : undefined;
      const status = action === "merge" ? "merged" : action === "close" ? "closed" : "open";
      return {
        ...merge &&
          { files: merge.files, needs: [{ resource: "git:write", right: "use" } as const] },
        async perform() {
          const merged = await merge?.perform();
          await savePullRequest(call, {
            ...request,
            status,
            comments: [...request.comments, ...comment ? [comment] : []],
          });
          return { ...merged, id, status };
        },
      };
    },
  }),
];
