/** Fetch, pull and push, for the remotes that the repository has. */
import { z } from "zod";
import { CallError, defineKernelSyscall, digestOf, join, LOCAL } from "../../runtime/mod.ts";
import { realPathOf } from "../kit/places.ts";
import { type GitCall, openCall } from "./call.ts";
import { surveyContent, withinSparse } from "./checkout.ts";
import { type Config, isOn, valueOf, valuesOf } from "./config.ts";
import { gitChange, type GitTool, NEED_TO_WRITE } from "./define.ts";
import { commitLabels, commitsIn, pathLabels, pathsIn } from "./labels.ts";
import { lfsAddresses, pointersIn, requireUpload, uploadLfs } from "./lfs.ts";
import { needOn, placesOf } from "./paths.ts";
import { agentMayWrite } from "../shell/programs.ts";
import { commitOf, objectOf } from "./repository.ts";
import { folderOf, loginAdvice, needToFetch, type Route, routeTo } from "./route.ts";
import { refName, worktreeName } from "./schemas.ts";
import { signing } from "./signing.ts";
import { fetchWithin } from "./transfer.ts";
import { changedBetween } from "./trees.ts";

/** What Git itself says only before it has sent an update. A server's own words prove nothing. */
const NEVER_REACHED =
  /^fatal: (unable to (access|connect|look up)|Could not read from remote repository|could not read (Username|Password)|Authentication failed|repository .* not found|remote error:|transport .* not allowed|the receiving end does not support)|^The following submodule paths contain changes/m;

/** The other end of a push, where that is a folder which the agent could have changed. */
const INERT_RECEIVER =
  "--receive-pack=git -c core.hooksPath=/dev/null -c core.fsmonitor=false -c core.alternateRefsCommand=true -c receive.denyCurrentBranch=refuse -c receive.autogc=false receive-pack";

const remote = refName.default("origin");

/** The config's refspecs, as far as they stay among the remote's own tracking branches. */
function refspecsOf({ repository, skipped }: GitCall, name: string, branch?: string): string[] {
  const tracking = `refs/remotes/${name}/`;
  const refspecs = valuesOf(repository.config, `remote.${name}.fetch`).filter((refspec) => {
    if (
      /^(\^|\+?refs\/)/.test(refspec) && (refspec[0] === "^" || refspec.includes(`:${tracking}`))
    ) {
      return true;
    }
    skipped.add(`${refspec} is not fetched, since it leads outside ${tracking}`);
    return false;
  });
  const all = `+refs/heads/*:${tracking}*`;
  if (refspecs.every((refspec) => refspec.startsWith("^"))) refspecs.push(all);
  const covered = !branch || refspecs.includes(all);
  return covered ? refspecs : [...refspecs, `+refs/heads/${branch}:${tracking}${branch}`];
}

export const fetch = gitChange({
  name: "git_fetch",
  description:
    "Fetch a remote's branches. With `branch`, also all that checking that one out needs.",
  shape: { remote, branch: refName.optional() },
  tokenless: true,
  plan: ({ remote }) => ({ needs: [needToFetch(remote)], sinks: ["git:workspace"] }),
  prepare({ remote, branch }, call) {
    const { config } = call.repository;
    const route = routeTo(config, remote, "fetch");
    // Pruning tags would delete the user's own.
    const kept = ["fetch.pruneTags", `remote.${remote}.pruneTags`];
    if (kept.some((key) => isOn(config, key.replace(/Tags$/, "tags")))) {
      call.skipped.add("no tag is deleted: libos does not act on pruneTags");
    }
    if (isOn(config, "submodule.recurse") || isOn(config, "fetch.recursesubmodules")) {
      call.skipped.add("submodules are not fetched, since they have remotes of their own");
    }
    const settings = [...route.settings, ...kept.map((key) => ({ key, value: "false" }))];
    const args = ["--refmap=", remote, ...refspecsOf(call, remote, branch)];
    return {
      lasts: true,
      async perform() {
        await fetchWithin(call, { ...route, settings }, args);
        if (branch) await fetchContent(call, remote, branch);
      },
    };
  },
});

/** Gets the blobs and large files that moving to a branch takes, so that a pull is one fetch. */
async function fetchContent(call: GitCall, remote: string, branch: string): Promise<void> {
  const { repository, status } = call;
  const tip = await objectOf(repository, `refs/remotes/${remote}/${branch}`);
  if (!tip || !status.head) return;
  try {
    const changes = await withinSparse(
      repository,
      await changedBetween(repository, status.head, tip),
    );
    const { needs = [], download } = await surveyContent(call, changes, {
      trees: [tip],
      later: true,
    });
    if (needs.every(({ resource }) => resource === needToFetch(remote).resource)) {
      await download?.();
    }
  } catch (error) {
    // The branches have been fetched, and the checkout will give its own reason for a refusal.
    if (!(error instanceof CallError) || error.code === "budget_exhausted") throw error;
  }
}

/** The branch of a remote that a local one follows. */
function upstreamOf(config: Config, branch: string, remote: string): string {
  const follows = valueOf(config, `branch.${branch}.remote`) === remote;
  const merge = follows ? valueOf(config, `branch.${branch}.merge`) : undefined;
  return merge?.replace(/^refs\/heads\//, "") ?? branch;
}

function currentBranch({ status }: GitCall): string {
  if (status.branch) return status.branch;
  throw new CallError("invalid_arguments", "HEAD is on no branch, so name one");
}

/** A fetch and a fast-forward, each admitted as itself. */
export const pull: GitTool = (context) =>
  defineKernelSyscall({
    name: "git_pull",
    description:
      "Fetch, and move the current branch forward to the remote's. If they have diverged, merge or rebase.",
    input: z.strictObject({
      remote,
      branch: refName.optional(),
      state: z.string().optional(),
      worktree: worktreeName.optional(),
    }),
    skill: "git",
    shownFor: "git",
    replay: true,
    flow: "none",
    plan: ({ remote }) => ({
      needs: [NEED_TO_WRITE, needToFetch(remote)].map((need) => ({ ...need, mode: "screened" })),
    }),
    async perform({ remote, branch, state, worktree }, operation) {
      const call = await openCall(context, operation, worktree);
      const found = {
        name: branch ?? upstreamOf(call.repository.config, currentBranch(call), remote),
        plain: await isPlainClone(call, remote),
      };
      const { name, plain } = operation.once("branch", () => found);
      const steps = [
        () =>
          operation.call("git_fetch", {
            remote,
            state,
            worktree,
            branch: plain ? undefined : name,
          }),
        () =>
          operation.call("git_fast_forward", { ref: `refs/remotes/${remote}/${name}`, worktree }),
      ];
      let [result, skipped] = [{}, [] as string[]];
      for (const step of steps) {
        const reply = await step();
        if (!reply.ok) throw new CallError(reply.error.code, reply.error.message);
        result = reply.result as object;
        skipped = [...skipped, ...(result as { skipped?: string[] }).skipped ?? []];
      }
      return skipped.length > 0 ? { ...result, skipped } : result;
    },
  });

/** Whether a fetch of the remote's branches brings all that a checkout needs. */
async function isPlainClone({ repository }: GitCall, remote: string): Promise<boolean> {
  const { config, commonDir } = repository;
  const refspecs = valuesOf(config, `remote.${remote}.fetch`);
  return refspecs.includes(`+refs/heads/*:refs/remotes/${remote}/*`) &&
    !isOn(config, `remote.${remote}.promisor`) &&
    (await repository.shell('[ -d "$1" ]', [`${commonDir}/lfs/objects`])).code !== 0;
}

/** Says where the user's own `git push` would have done otherwise. */
function notePushSettings(call: GitCall, remote: string, branch: string): void {
  const { repository: { config }, skipped } = call;
  const usual = valueOf(config, `branch.${branch}.pushremote`) ??
    valueOf(config, "remote.pushdefault");
  if (usual && usual !== remote) {
    skipped.add(`it goes to ${remote}, although the config pushes to ${usual}`);
  }
  const mapped = valueOf(config, `remote.${remote}.push`) !== undefined ||
    (/^(upstream|tracking)$/.test(valueOf(config, "push.default") ?? "") &&
      upstreamOf(config, branch, remote) !== branch);
  if (mapped) {
    skipped.add(
      `it goes to the branch ${branch}, whatever push.default or remote.${remote}.push says`,
    );
  }
  if (isOn(config, "push.followtags")) {
    skipped.add("no tag goes along: libos does not act on push.followTags; push each by `tag`");
  }
}

function flagsOf({ context, repository: { config, top } }: GitCall, route: Route): string[] {
  const exposed = route.urls.flatMap((url) => folderOf(url, top) ?? [])
    .some((folder) => agentMayWrite(context, realPathOf(folder)));
  // A submodule has remotes of its own, so its commits are only checked to be on one of them.
  const checks = isOn(config, "push.recursesubmodules") || isOn(config, "submodule.recurse");
  return [...exposed ? [INERT_RECEIVER] : [], ...checks ? ["--recurse-submodules=check"] : []];
}

/** A server that declines a push, as for a protected branch, says why in lines of its own. */
function reasonOf(rejected: string, stderr: string): string {
  const said = stderr.match(/^remote: .*\S/gm) ?? [];
  return [rejected.split("\t").at(-1), ...said].join("\n").slice(0, 4000);
}

export const push = gitChange({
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
    const route = routeTo(repository.config, remote, "push");
    const ref = tag ? `refs/tags/${tag}` : `refs/heads/${branch ?? currentBranch(call)}`;
    const commit = await commitOf(repository, ref);
    const object = tag ? await objectOf(repository, ref) : commit;
    if (!tag) notePushSettings(call, remote, branch ?? currentBranch(call));
    // The tracking branches say what the remote has already.
    const range = [commit, "--not", `--remotes=${remote}`];
    const commits = await commitsIn(repository, ...range);
    const files = await pathsIn(repository, ...range);
    const labelOf = await pathLabels(repository, operation, { paths: files, commits });
    const labels = [...(await commitLabels(operation, commits)).values(), ...files.map(labelOf)];
    const isHidden = (path: string): boolean =>
      placesOf(repository).some((place) =>
        operation.permits(needOn(place, path, "read", "screened")) === "deny"
      );
    if (files.some(isHidden)) {
      throw new CallError("denied", "the commits hold a file that the rules forbid reading");
    }
    const large = await pointersIn(repository, range);
    if (large.length > 0) await requireUpload(call);
    const servers = large.length > 0 ? lfsAddresses(repository) : [];
    const stored = await repository.text(
      "rev-list",
      "--objects",
      "--disk-usage",
      "--missing=allow-any",
      ...range,
      "--",
    );
    const settings = signing(call, "push.gpgsign");
    const args = ["push", "--porcelain", ...flagsOf(call, route)];
    if (force) args.push(`--force-with-lease=${ref}`);
    return {
      sinks: [
        servers.length > 0
          ? { ...route.sink, identity: digestOf([...route.urls, ...servers]) }
          : route.sink,
      ],
      carries: labels.reduce(join, LOCAL),
      envelope: { netBytes: large.reduce((sum, { size }) => sum + size, Number(stored)) },
      destroys: force && `what ${remote} has on ${ref}`,
      hooks: ["pre-push"],
      lasts: true,
      summary:
        `${commits.length} commits, ${files.length} files, to ${ref} of ${remote}, at ${commit}`,
      async perform() {
        if (large.length > 0) await uploadLfs(call, route, commit);
        const { code, stdout, stderr } = await repository.attempt(
          [...args, remote, `${object}:${ref}`],
          { route, settings, changes: true },
        );
        if (code === 0) return { remote, ref, commit };
        for (const note of loginAdvice(repository.config, stderr)) call.skipped.add(note);
        const rejected = /^!\t.*\[(remote )?rejected\].*/m.exec(stdout.toString())?.[0];
        // A remote may have several addresses, and the push may have reached some.
        const reachedSome = /^[ *+]\t/m.test(stdout.toString());
        const certain = !reachedSome &&
          (rejected !== undefined || (code <= 128 && NEVER_REACHED.test(stderr)));
        throw new CallError(
          rejected ? "conflict" : "failed",
          `git push: ${rejected ? reasonOf(rejected, stderr) : stderr.slice(0, 4000)}`,
          certain ? "failed" : "unknown",
        );
      },
    };
  },
});
