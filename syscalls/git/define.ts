/** The two shapes of a Git Tool: a read, and a change under a state token and the repository's lock. */
import { Buffer } from "node:buffer";
import { setTimeout as sleep } from "node:timers/promises";
import { z } from "zod";
import {
  CallError,
  defineKernelSyscall,
  digestOf,
  HostError,
  type Inspection,
  type Lease,
  LOCAL,
  messageOf,
  type Need,
  type Plan,
  sha256,
  type Syscall,
} from "../../runtime/mod.ts";
import { isSealed, type ProviderContext } from "../kit/context.ts";
import { type GitCall, openCall } from "./call.ts";
import { noteHooks } from "./hooks.ts";
import { overBudget } from "./meter.ts";
import { absoluteOf, type GitPath, needOn, needToStage, shownPath } from "./paths.ts";
import { openRepository, type Repository } from "./repository.ts";
import { worktreeName } from "./schemas.ts";
import { baseOf, isSameState, stampOf, statusOf, stillHolds } from "./status.ts";
import { type Reach, undoably } from "./undoable.ts";

const LOCK_WAIT_MS = 30_000;
const FILES_PREVIEWED = 200;

type Shape = Record<string, z.ZodType>;
type ArgsOf<S extends Shape> = z.infer<z.ZodObject<S>> & { worktree?: string; state?: string };

export type GitTool = (context: ProviderContext) => Syscall;

export interface ReadSpec<S extends Shape> {
  readonly name: string;
  readonly description: string;
  readonly shape: S;
  /** The `git` rule that it needs. @default {"read"} */
  readonly right?: string;
  /** What it returns is charged to `readBytes`. It charges for what it keeps as an Object. */
  read(args: ArgsOf<S>, call: GitCall): object | Promise<object>;
}

export function gitRead<S extends Shape>(spec: ReadSpec<S>): GitTool {
  const need: Need = { resource: `git:${spec.right ?? "read"}`, right: "use" };
  return (context) =>
    defineKernelSyscall<ArgsOf<S>, object>({
      name: spec.name,
      description: spec.description,
      input: inputOf<S>(spec.shape),
      skill: "git",
      flow: "ingress",
      yields: LOCAL,
      mutates: false,
      // Its size is known only afterwards, so two at once could both take the last of a budget.
      independent: false,
      shownFor: need,
      plan: () => ({ needs: [need] }),
      async perform(args, operation) {
        const call = await openCall(context, operation, args.worktree);
        const result = await spec.read(args, call);
        call.meter.spend("readBytes", Buffer.byteLength(renderResult(result)));
        return { ...result, ...skippedIn(call), state: call.status.state };
      },
      render: renderResult,
    });
}

function inputOf<S extends Shape>(shape: Shape): z.ZodType<ArgsOf<S>> {
  const input: z.ZodType = z.strictObject({ ...shape, worktree: worktreeName.optional() });
  return input as z.ZodType<ArgsOf<S>>;
}

function skippedIn({ skipped }: GitCall): { skipped?: string[] } {
  return skipped.size > 0 ? { skipped: [...skipped] } : {};
}

/** Long text goes as it is, and the rest as JSON after it. */
function renderResult({ diff, content, ...rest }: { diff?: string; content?: string }): string {
  return [diff ?? content, JSON.stringify(rest)].filter(Boolean).join("\n");
}

/** A change that has been looked at, and waits to be admitted. */
export interface Prepared extends Plan, Reach {
  /** It changes more than files, the index and the refs that it names, so `undo` leaves it. */
  readonly lasts?: boolean;
  /** What it takes into the index. Each needs the right to read. */
  readonly reads?: readonly GitPath[];
  /** What it would destroy, if anything. That needs the rule `destroy`, and always a person. */
  readonly destroys?: string | false;
  /** The hooks that Git would run for it. */
  readonly hooks?: readonly string[];
  /** What a person is shown besides the files. An approval holds for this summary only. */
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

export const NEED_TO_WRITE: Need = { resource: "git:write", right: "use" };
const LOCAL_CHANGE: Plan = { needs: [NEED_TO_WRITE], sinks: ["git:workspace"] };

interface Target {
  readonly call: GitCall;
  readonly prepared: Prepared;
}

export function gitChange<S extends Shape>(spec: ChangeSpec<S>): GitTool {
  const { name, outside, tokenless } = spec;
  const state = z.string().describe("From your last Git call.");
  return (context) =>
    defineKernelSyscall<ArgsOf<S>, object, Target, { state: string; worktree?: string }>({
      name,
      description: spec.description,
      input: inputOf<S>({ ...spec.shape, state: outside || tokenless ? state.optional() : state }),
      skill: "git",
      yields: LOCAL,
      shownFor: spec.plan ? "git" : NEED_TO_WRITE,
      rollback: outside ? "irreversible" : "compensatable",
      plan: (args) => spec.plan?.(args) ?? LOCAL_CHANGE,
      async inspect(args, operation) {
        const call = await openCall(context, operation, args.worktree);
        const { repository, status } = call;
        const seen = args.state ?? status.state;
        if (!stillHolds(seen, repository, status, [])) throw stale();
        const prepared = await spec.prepare(args, call);
        if (!holdsFor(prepared, seen, call)) throw stale();
        await noteHooks(call, prepared.hooks ?? []);
        const title = `${name} ${JSON.stringify({ ...args, state: undefined })}`;
        return { ...inspectionOf(title, call, prepared), target: { call, prepared } };
      },
      prepare: ({ worktree }, { target }) => ({ state: target.call.status.state, worktree }),
      perform: (_, { target }) => carryOut(target),
      async reconcile({ note }) {
        const untouched = !outside &&
          isSameState(note.state, await statusOf(await openRepository({ context }, note.worktree)));
        return { outcome: untouched ? "not_started" : "unknown" };
      },
      render: renderResult,
    });
}

function pathsOf({ checkout, reads = [] }: Prepared): GitPath[] {
  return [...checkout?.files.map(({ path }) => path) ?? [], ...reads];
}

/** What destroys work needs all to be as it was seen. Other changes need only what they touch. */
function holdsFor(
  prepared: Prepared,
  seen: string,
  { repository, status }: Pick<GitCall, "repository" | "status">,
): boolean {
  return prepared.destroys
    ? isSameState(seen, status)
    : stillHolds(seen, repository, status, pathsOf(prepared));
}

function inspectionOf(title: string, call: GitCall, prepared: Prepared): Inspection<Target> {
  const { context, repository, status } = call;
  const { checkout, reads = [], destroys, summary } = prepared;
  const files = checkout?.files ?? [];
  const fixed = files.map(({ path }) => absoluteOf(repository, path))
    .find((path) => isSealed(context, path) || context.frozen.includes(path));
  if (fixed) throw new CallError("denied", `it would change ${fixed}, which is in use by libos`);
  const named = [
    ...files.map(({ path, deleted }) =>
      `${deleted ? "delete" : "write"} ${shownPath(repository, path)}`
    ),
    ...reads.map((path) => `stage ${shownPath(repository, path)}`),
  ];
  const text = [
    title,
    summary,
    ...call.skipped,
    ...named.slice(0, FILES_PREVIEWED),
    named.length > FILES_PREVIEWED && `and ${named.length - FILES_PREVIEWED} more`,
  ];
  const stamps = pathsOf(prepared).map((path) => stampOf(repository, path));
  return {
    needs: [
      ...prepared.needs ?? [],
      ...destroys ? [{ resource: "git:destroy", right: "use" } as const] : [],
      ...files.map(({ path, deleted }) => needOn(repository, path, deleted ? "delete" : "write")),
      ...reads.map((path) => needToStage(repository, path)),
      ...checkout?.needs ?? [],
    ],
    sinks: prepared.sinks,
    carries: prepared.carries,
    envelope: {
      ...checkout?.writeBytes && { writeBytes: checkout.writeBytes },
      ...checkout?.netBytes && { netBytes: checkout.netBytes },
      ...prepared.envelope,
    },
    version: digestOf([baseOf(status.state), summary ?? "", named, stamps]),
    confirm: destroys ? `it would destroy ${destroys}` : undefined,
    preview: () => ({ format: "text", text: text.filter(Boolean).join("\n") }),
  };
}

async function carryOut({ call, prepared }: Target): Promise<object> {
  const { context, meter, status } = call;
  const lock = await lockOf(context, call.repository);
  try {
    if (meter.left("cpuMs") <= 0) throw overBudget("cpuMs", 0);
    await prepared.checkout?.download?.();
    const now = await call.after().catch(() => undefined);
    if (!now || !holdsFor(prepared, status.state, now)) throw stale();
    const result =
      await (prepared.lasts ? prepared.perform() : undoably(call, prepared, prepared.perform));
    const state = await call.after().then((after) => after.status.state, () => undefined);
    tellUser(call);
    return { ...result, ...skippedIn(call), state };
  } catch (error) {
    if (!(error instanceof CallError) || error.outcome === "not_started") throw error;
    throw new CallError(error.code, [error.message, ...call.skipped].join("\n"), error.outcome);
  } finally {
    await lock.release();
  }
}

const told = new WeakMap<ProviderContext, Set<string>>();

/** The model may not pass on what was skipped, so the user hears of each thing once. */
function tellUser({ context, skipped }: GitCall): void {
  const earlier = told.get(context) ?? new Set();
  for (const note of skipped.difference(earlier)) {
    context.run.emit({ type: "notice", message: `Git: ${note}` });
  }
  told.set(context, earlier.union(skipped));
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
        throw new CallError("failed", messageOf(error), "not_started");
      }
    }
  }
  throw new CallError("conflict", "another run is changing the repository", "not_started");
}
