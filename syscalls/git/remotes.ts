/** Fetch, pull and push, for the remotes that the repository has. Nothing here takes a URL. */
import { resolve } from "node:path";
import { z } from "zod";
import {
  CallError,
  defineKernelSyscall,
  digestOf,
  join,
  LOCAL,
  needOf,
  type Sink,
  type Syscall,
} from "../../runtime/mod.ts";
import { realPathOf } from "../kit/places.ts";
import { isUnder, type ProviderContext } from "../kit/context.ts";
import { mergeOf } from "./changes.ts";
import { type GitCall, gitChange, LOCAL_CHANGE, refName, worktreeName } from "./define.ts";
import type { ExecOptions } from "./exec.ts";
import { commitLabels, commitsIn, pathLabels, pathsIn } from "./labels.ts";
import { needOn } from "./paths.ts";
import { commitOf, openRepository, statusOf } from "./repository.ts";

/** What would start a program, or send the connection elsewhere, on the repository's word. */
const UNSAFE =
  /^(core\.(sshcommand|gitproxy|askpass)|remote\..+\.(vcs|proxy|uploadpack|receivepack)|url\..+|https?\.(.+\.)?proxy)$/s;
const NEVER_REACHED =
  /does not appear to be a git repository|Could not resolve|Connection refused|Failed to connect|Authentication failed|Permission denied|could not read Username|not allowed|not found/i;

const remote = refName.default("origin");

interface Route {
  readonly sink: Sink;
  readonly options: ExecOptions;
  /** The program at the other end, where that is a folder which the agent could have changed. */
  readonly flags: string[];
}

function routeTo(name: string, direction: "push" | "fetch", { repository }: GitCall): Route {
  const { config, top, workspace } = repository;
  const values = (key: string): string[] =>
    config.filter((setting) => setting.key === `remote.${name}.${key}`).map(({ value }) => value);
  const urls = direction === "push" && values("pushurl").length ? values("pushurl") : values("url");
  if (urls.length === 0) throw new CallError("not_found", `the repository has no remote ${name}`);
  const unsafe = config.find(({ local, key }) => local && UNSAFE.test(key));
  if (unsafe) {
    throw new CallError(
      "denied",
      `the repository's own config sets ${unsafe.key}; move that to your global config`,
    );
  }
  // An empty value clears the list of helpers. The user's own are then named again.
  const helpers = config.filter(({ key }) => /^credential\.(.+\.)?helper$/s.test(key));
  const settings = [
    ...helpers.map(({ key }) => [key, ""] as const),
    ...helpers.filter(({ local }) => !local).map(({ key, value }) => [key, value] as const),
  ];
  const inside = urls.some((url) =>
    isUnder(realPathOf(resolve(top, url.replace(/^file:\/\//, ""))), workspace) &&
    !/^(?!file:)[^/]+:/.test(url)
  );
  const inert =
    "git -c core.hooksPath=/dev/null -c core.fsmonitor=false -c core.alternateRefsCommand=true -c receive.denyCurrentBranch=refuse -c receive.autogc=false";
  return {
    sink: { name: `git:remote/${name}`, identity: digestOf(urls) },
    options: {
      settings: [...settings, [`remote.${name}.mirror`, "false"]],
      remote: true,
      kept: true,
    },
    flags: inside && direction === "push" ? [`--receive-pack=${inert} receive-pack`] : [],
  };
}

async function fetchFrom(name: string, call: GitCall): Promise<void> {
  const refspec = `+refs/heads/*:refs/remotes/${name}/*`;
  const { code, stderr } = await call.repository.attempt([
    "fetch",
    "--quiet",
    "--refmap=",
    "--no-prune",
    name,
    refspec,
  ], routeTo(name, "fetch", call).options);
  if (code !== 0) throw new CallError("failed", `git fetch: ${stderr.slice(0, 4000)}`);
}

function currentBranch({ status }: GitCall): string {
  if (status.branch) return status.branch;
  throw new CallError("invalid_arguments", "HEAD is on no branch, so name one");
}

const fetch = gitChange({
  name: "git_fetch",
  description: "Fetch a remote's branches.",
  shape: { remote },
  tokenless: true,
  plan: ({ remote }) => ({
    needs: [{ resource: `git:fetch:${remote}`, right: "use" }],
    sinks: ["git:workspace"],
  }),
  prepare: (
    { remote },
    call,
  ) => (routeTo(remote, "fetch", call), { perform: () => fetchFrom(remote, call) }),
});

/** The second half of a pull, which can be judged only once the first has shown what is coming. */
const fastForward = gitChange({
  name: "git_fast_forward",
  description: "Move the current branch forward to a ref.",
  shape: { ref: refName },
  tokenless: true,
  prepare: async ({ ref }, call) => mergeOf(call, await commitOf(call.repository, ref), "", true),
});

const push = gitChange({
  name: "git_push",
  description: "Push a branch, the current one by default, or a tag.",
  shape: {
    remote,
    branch: refName.optional(),
    tag: refName.optional(),
    force: z.boolean().optional(),
  },
  outside: true,
  plan: ({ remote }) => ({ needs: [{ resource: `git:push:${remote}`, right: "use" }] }),
  async prepare({ remote, branch, tag, force }, call) {
    const { repository, operation } = call;
    const route = routeTo(remote, "push", call);
    const ref = tag ? `refs/tags/${tag}` : `refs/heads/${branch ?? currentBranch(call)}`;
    const commit = await commitOf(repository, ref);
    // The tracking branches say what the remote has already.
    const range = [commit, "--not", `--remotes=${remote}`];
    const [commits, files, labelOf] = [
      await commitsIn(repository, ...range),
      await pathsIn(repository, ...range),
      await pathLabels(repository, operation),
    ];
    const labels = [...(await commitLabels(operation, commits)).values(), ...files.map(labelOf)];
    const hidden = files.find((path) =>
      operation.permits(needOn(repository, path, "read", "screened")) === "deny"
    );
    if (hidden) {
      throw new CallError("denied", "the commits hold a file that the rules forbid reading");
    }
    return {
      sinks: [route.sink],
      carries: labels.reduce(join, LOCAL),
      destroys: force && `what ${remote} has on ${ref}`,
      summary: `${commits.length} commits, ${files.length} files, to ${ref} of ${remote}`,
      async perform() {
        const args = [
          "push",
          "--porcelain",
          "--no-verify",
          ...route.flags,
          ...force ? [`--force-with-lease=${ref}`] : [],
          remote,
          `${tag ? ref : commit}:${ref}`,
        ];
        const { code, stdout, stderr } = await repository.attempt(args, route.options);
        if (code === 0) return { remote, ref, commit };
        const rejected = /^!\t.*\[(remote )?rejected\].*/m.exec(stdout.toString())?.[0];
        const certain = rejected !== undefined || (code <= 128 && NEVER_REACHED.test(stderr));
        throw new CallError(
          rejected ? "conflict" : "failed",
          `git push: ${rejected?.split("\t").at(-1) ?? stderr.slice(0, 4000)}`,
          certain ? "failed" : "unknown",
        );
      },
    };
  },
});

export const REMOTES = [fetch, fastForward, pull, push];

/** A fetch and a fast-forward, each admitted as itself. */
function pull(context: ProviderContext): Syscall {
  return defineKernelSyscall({
    name: "git_pull",
    description:
      "Fetch, and move the current branch forward to the remote's. If they have diverged, merge or rebase.",
    input: z.strictObject({
      remote,
      branch: refName.optional(),
      state: z.string().optional(),
      worktree: worktreeName.optional(),
    }),
    ...{ skill: "git", shownFor: "git", replay: true, flow: "none" },
    plan: ({ remote }) => ({
      needs: [...LOCAL_CHANGE.needs!, { resource: `git:fetch:${remote}`, right: "use" } as const]
        .map(needOf).map(({ resource }) => ({ resource, right: "use", mode: "screened" }) as const),
    }),
    async perform({ remote, branch, state, worktree }, operation) {
      const name = branch ?? (await statusOf(await openRepository(context, worktree))).branch;
      let reply = await operation.call("git_fetch", { remote, state, worktree });
      if (reply.ok) {
        reply = await operation.call("git_fast_forward", {
          ref: `refs/remotes/${remote}/${name}`,
          worktree,
        });
      }
      if (reply.ok) return reply.result;
      throw new CallError(reply.error.code, reply.error.message);
    },
  });
}
