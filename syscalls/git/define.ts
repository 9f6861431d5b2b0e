/** The two shapes of a Git Tool: a read, and a change under a state token and the repository's lock. */
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import {
  CallError,
  defineKernelSyscall,
  HostError,
  type KernelOperation,
  type Lease,
  LOCAL,
  type Plan,
  sha256,
  type Syscall,
} from "../../runtime/mod.ts";
import { isSealed, type ProviderContext } from "../kit/context.ts";
import {
  absoluteOf,
  fields,
  type GitPath,
  needOn,
  needToStage,
  pathList,
  shownPath,
} from "./paths.ts";
import {
  type Changed,
  openRepository,
  type Repository,
  type Status,
  statusOf,
} from "./repository.ts";

const LOCK_WAIT_MS = 30_000;
const FILES_PREVIEWED = 200;

export const revision: z.ZodType<string> = z.string().regex(
  /^[^-:\s\0][^:\s\0]{0,254}$/,
  "a revision cannot start with a dash, or have a colon or a space in it",
);
export const refName: z.ZodType<string> = z.string().regex(
  /^[^-+:\s\0~^*?[\\][^:\s\0~^*?[\\]{0,254}$/,
  "that is not a valid name in Git",
)
  .refine((name) => !/\.\.|@\{/.test(name), "that is not a valid name in Git");
export const worktreeName: z.ZodType<string> = z.string().regex(
  /^\w[\w-]{0,63}$/,
  "a worktree's name has up to 64 of A-Z a-z 0-9 _ -",
);
export const paths: z.ZodType<string[]> = z.array(z.string().min(1).max(4096)).max(10_000);
export const message: z.ZodType<string> = z.string().min(1).max(100_000).refine(
  (text) => !text.includes("\0"),
  "it cannot have a NUL",
);

type Shape = Record<string, z.ZodType>;
type ArgsOf<S extends Shape> = z.infer<z.ZodObject<S>> & { worktree?: string; state?: string };

export interface GitCall {
  readonly repository: Repository;
  readonly status: Status;
  readonly operation: KernelOperation;
  /** Where the caller's paths start. */
  readonly cwd: string;
}

async function gitCallOf(
  context: ProviderContext,
  operation: KernelOperation,
  worktree?: string,
): Promise<GitCall> {
  const repository = await openRepository(context, worktree, operation.signal);
  return {
    repository,
    operation,
    status: await statusOf(repository),
    cwd: worktree ? repository.top : operation.caller.cwd,
  };
}

export function gitRead<S extends Shape>(
  name: string,
  description: string,
  shape: S,
  read: (args: ArgsOf<S>, call: GitCall) => object | Promise<object>,
  right = "read",
): (context: ProviderContext) => Syscall {
  return (context) =>
    defineKernelSyscall<ArgsOf<S>, object>({
      ...{
        name,
        description,
        skill: "git",
        flow: "ingress",
        yields: LOCAL,
        mutates: false,
        shownFor: { resource: `git:${right}`, right: "use" },
      },
      input: z.strictObject({
        ...shape,
        worktree: worktreeName.optional(),
      }) as z.ZodType as z.ZodType<ArgsOf<S>>,
      plan: () => ({ needs: [{ resource: `git:${right}`, right: "use" }] }),
      async perform(args, operation) {
        const call = await gitCallOf(context, operation, args.worktree);
        return { ...await read(args, call), state: call.status.state };
      },
      render: renderResult,
    });
}

/** Long text goes as it is, and the rest as JSON after it. */
function renderResult({ diff, content, ...rest }: { diff?: string; content?: string }): string {
  return [diff ?? content, JSON.stringify(rest)].filter(Boolean).join("\n");
}

/** A change that has been looked at, and waits to be admitted. */
export interface Prepared extends Plan {
  /** What it changes in the work tree. Each needs the right that a file Tool would. */
  readonly files?: readonly Changed[];
  /** What it takes into the index. Each needs the right to read. */
  readonly reads?: readonly GitPath[];
  /** What it would destroy, if anything. That needs the rule `destroy`, and always a person. */
  readonly destroys?: string | false;
  /** What a person is shown besides the files. */
  readonly summary?: string;
  perform(): Promise<object | void>;
}

export interface ChangeSpec<S extends Shape> {
  readonly name: string;
  readonly description: string;
  readonly shape: S;
  /** Pure. @default the rule `write`, and the Sink `git:workspace` */
  plan?(args: ArgsOf<S>): Plan;
  /** Whether it acts outside this machine's files, so that the state token neither is needed nor proves anything. */
  readonly outside?: boolean;
  readonly tokenless?: boolean;
  prepare(args: ArgsOf<S>, call: GitCall): Prepared | Promise<Prepared>;
}

export const LOCAL_CHANGE: Plan = {
  needs: [{ resource: "git:write", right: "use" }],
  sinks: ["git:workspace"],
};

export function gitChange<S extends Shape>(
  { name, description, shape, plan, outside, tokenless, prepare }: ChangeSpec<S>,
): (context: ProviderContext) => Syscall {
  const state = z.string().describe("From your last Git call.");
  type Target = GitCall & { prepared: Prepared };
  return (context) =>
    defineKernelSyscall<ArgsOf<S>, object, Target, { state: string; worktree?: string }>({
      ...{
        name,
        description,
        skill: "git",
        yields: LOCAL,
        shownFor: plan ? "git" : { resource: "git:write", right: "use" },
        rollback: outside ? "irreversible" : "compensatable",
      },
      input: z.strictObject({
        ...shape,
        state: outside || tokenless ? state.optional() : state,
        worktree: worktreeName.optional(),
      }) as z.ZodType as z.ZodType<ArgsOf<S>>,
      plan: (args) => plan?.(args) ?? LOCAL_CHANGE,
      async inspect(args, operation) {
        const call = await gitCallOf(context, operation, args.worktree);
        const { repository, status } = call;
        if ((args.state ?? status.state) !== status.state) throw stale();
        const prepared = await prepare(args, call);
        const { files = [], reads = [], destroys, summary, perform: _, ...more } = prepared;
        const fixed = files.map(({ path }) => absoluteOf(repository, path)).find((path) =>
          isSealed(context, path) || context.frozen.includes(path)
        );
        if (fixed) {
          throw new CallError("denied", `it would change ${fixed}, which is in use by libos`);
        }
        await refuseFiltered(repository, [
          ...files.map(({ path }) => path),
          ...reads,
        ]);
        const needs = [
          ...more.needs ?? [],
          ...destroys ? [{ resource: "git:destroy", right: "use" } as const] : [],
          ...files.map(({ path, deleted }) =>
            needOn(repository, path, deleted ? "delete" : "write")
          ),
          ...reads.map((path) => needToStage(repository, path)),
        ];
        const named = [
          ...files.map(({ path, deleted }) =>
            `${deleted ? "delete" : "write"} ${shownPath(repository, path)}`
          ),
          ...reads.map((path) => `stage ${shownPath(repository, path)}`),
        ];
        const text = [
          `${name} ${JSON.stringify({ ...args, state: undefined })}`,
          summary,
          ...named.slice(0, FILES_PREVIEWED),
          named.length > FILES_PREVIEWED && `and ${named.length - FILES_PREVIEWED} more`,
        ];
        return {
          ...{ ...more, needs, target: { ...call, prepared }, version: status.state },
          confirm: destroys ? `it would destroy ${destroys}` : undefined,
          preview: () => ({ format: "text", text: text.filter(Boolean).join("\n") }),
        };
      },
      prepare: ({ worktree }, { target }) => ({ state: target.status.state, worktree }),
      async perform({ worktree }, operation) {
        const { repository, status, prepared } = operation.target;
        const lock = await lockOf(context, repository);
        try {
          const now = await gitCallOf(context, operation, worktree).catch(() => undefined);
          if (now?.status.state !== status.state) throw stale();
          const result = await prepared.perform();
          return {
            ...result,
            state: await gitCallOf(context, operation, worktree).then(
              (after) => after.status.state,
              () => undefined,
            ),
          };
        } finally {
          await lock.release();
        }
      },
      async reconcile({ note }) {
        const untouched = !outside &&
          (await statusOf(await openRepository(context, note.worktree))).state === note.state;
        return { outcome: untouched ? "not_started" : "unknown" };
      },
      render: renderResult,
    });
}

function stale(): CallError {
  return new CallError(
    "conflict",
    "the repository has changed since that state; call git_status, and look before you repeat this",
    "not_started",
  );
}

async function lockOf({ run }: ProviderContext, { commonDir }: Repository): Promise<Lease> {
  for (const until = Date.now() + LOCK_WAIT_MS; Date.now() < until; await sleep(20)) {
    try {
      return await run.platform.store.acquire(
        `git_${sha256(commonDir).slice(0, 16)}`,
        run.platform.owner,
      );
    } catch (error) {
      if (!(error instanceof HostError && error.kind === "owned")) {
        throw new CallError("failed", (error as Error).message, "not_started");
      }
    }
  }
  throw new CallError("conflict", "another run is changing the repository", "not_started");
}

/** Filters never run, and a file that needs one would be stored or checked out wrongly without it. */
async function refuseFiltered(repository: Repository, paths: readonly GitPath[]): Promise<void> {
  const drivers = repository.config.flatMap(({ key }) =>
    /^filter\.(.+)\.\w+$/s.exec(key)?.[1] ?? []
  );
  if (drivers.length === 0 || paths.length === 0) return;
  const parts = fields(
    (await repository.git(["check-attr", "-z", "--stdin", "filter"], {
      input: pathList(paths, ""),
    })).stdout,
  );
  const at = parts.findIndex((value, i) => i % 3 === 2 && drivers.includes(value));
  if (at >= 0) {
    throw new CallError(
      "denied",
      `${shownPath(repository, parts[at - 2])} needs the filter ${parts[at]}, and libos runs none`,
    );
  }
}
