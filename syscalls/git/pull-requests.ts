/** Pull requests that stay on this Host. */
import { z } from "zod";
import {
  allShared,
  CallError,
  join,
  type Label,
  type Plan,
  updateShared,
} from "../../runtime/mod.ts";
import { isOpenTo } from "../memory/objects.ts";
import type { GitCall } from "./call.ts";
import { gitChange, gitRead, NEED_TO_WRITE } from "./define.ts";
import { mergeOf } from "./merge.ts";
import { commitOf } from "./repository.ts";
import { message, refName } from "./schemas.ts";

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

function plan(): Plan {
  return { needs: [{ resource: "git:pr", right: "use" }], sinks: ["git:workspace"] };
}

function bytesOf(...texts: string[]): number {
  return new TextEncoder().encode(texts.join("")).length;
}

export const listPullRequests = gitRead({
  name: "git_list_prs",
  description: "The local pull requests.",
  shape: {},
  right: "pr",
  async read(_, call) {
    const open = (await pullRequests(call)).filter(({ label }) => isOpenTo(call.operation, label));
    for (const { label } of open) call.operation.taint(label);
    return { pullRequests: open.map(({ label: _, ...request }) => request) };
  },
});

export const openPullRequest = gitChange({
  name: "git_open_pr",
  description:
    "Open a pull request from one local branch to another. It is simulated on this Host, and goes nowhere.",
  shape: {
    title: message,
    body: z.string().max(100_000).default(""),
    head: refName,
    base: refName,
  },
  plan,
  outside: true,
  async prepare({ title, body, head, base }, call) {
    for (const branch of [head, base]) await commitOf(call.repository, `refs/heads/${branch}`);
    return {
      envelope: { writeBytes: bytesOf(title, body) },
      lasts: true,
      async perform() {
        const id = (await pullRequests(call)).length + 1;
        const { label } = call.operation;
        await savePullRequest(call, {
          id,
          title,
          body,
          head,
          base,
          status: "open",
          comments: [],
          label,
        });
        return { id };
      },
    };
  },
});

const STATUS_AFTER = { merge: "merged", close: "closed", none: "open" } as const;

export const updatePullRequest = gitChange({
  name: "git_update_pr",
  description: "Comment on a local pull request, close it, or merge it while on its base branch.",
  shape: {
    id: z.number().int(),
    comment: message.optional(),
    action: z.enum(["close", "merge"]).optional(),
  },
  plan,
  outside: true,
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
    const status = STATUS_AFTER[action ?? "none"];
    const comments = comment ? [comment] : [];
    return {
      ...merge,
      lasts: !merge,
      needs: merge ? [NEED_TO_WRITE] : [],
      envelope: { writeBytes: bytesOf(...comments) + (merge?.checkout?.writeBytes ?? 0) },
      async perform() {
        const merged = await merge?.perform();
        await savePullRequest(call, {
          ...request,
          status,
          comments: [...request.comments, ...comments],
        });
        return { ...merged, id, status };
      },
    };
  },
});
