/** libos as a library. */
import type { ToolSchema } from "../runtime/agent/model.ts";
import { HostError, type Outcome } from "../runtime/errors.ts";
import { HUMAN } from "../runtime/flow/sink.ts";
import { findId } from "../runtime/ledger/lookup.ts";
import type { Reply } from "../runtime/operation/syscall.ts";
import type { Run } from "../runtime/run/run.ts";
import type { Task } from "../runtime/run/supervisor.ts";
import type { RunSummary } from "../runtime/state/summary.ts";
import { nearest } from "../syscalls/kit/nearest.ts";
import { decide, settle, tell } from "./control.ts";
import { Host, type HostOptions } from "./host.ts";
import { drive, replyOf } from "./live.ts";
import { explain, showRun } from "./runs.ts";
import { serveRun } from "./session.ts";
import { commitOrClose, resumeRun, type RunOptions, startRun } from "./start.ts";
import { type RunHandle, watch } from "./watch.ts";

export type { RunHandle };

/** These can only fail in a session that asks nobody. What `tell_human` says, nobody would hear. */
const ASKING_TOOLS = ["ask_human", "request_rights"];

const RUN_OPTIONS = Object.keys(
  {
    workspace: true,
    model: true,
    policy: true,
    rules: true,
    system: true,
    image: true,
    skills: true,
    plugins: true,
    mcpConfigs: true,
    stream: true,
    allTools: true,
    sandbox: true,
    prompt: true,
  } satisfies Record<keyof RunOptions, true>,
);

/** One operation of a causal tree. */
export interface Explanation {
  readonly id: string;
  readonly parent: string | null;
  readonly tool: string;
  readonly decision: "allowed" | "denied" | "pending";
  readonly reason: string;
  readonly outcome: Outcome | null;
  readonly complete: boolean;
}

export interface SessionOptions extends RunOptions {
  /** What `libos runs` calls it. @default {"session"} */
  readonly title?: string;
  /**
   * The Sink that you pass results on to, such as `llm:mine`. What it is not cleared for is withheld.
   * @default {"human:owner"}, who may see everything
   */
  readonly sink?: string;
  /** True makes a call that asks wait for `approve` or `deny`, from anywhere. @default {false} */
  readonly prompt?: boolean;
}

/** One run, driven by your own model loop. Uses, budgets and labels last from call to call. */
export interface Session extends AsyncDisposable {
  /** The run's id, for `show`, `explain` and `undo`. */
  readonly id: string;
  /** The Tools that its rules could admit now. `parameters` is a JSON Schema. */
  tools(): Promise<ToolSchema[]>;
  /** Answers as {@link Runtime.call} does. `signal` gives up a wait, a read or a command. */
  call(tool: string, args?: unknown, options?: { readonly signal?: AbortSignal }): Promise<Reply>;
  /** Ends the run. */
  close(): Promise<RunSummary>;
}

/** An open store, and the runs that this process drives in it. An id may be a unique prefix. */
export interface Runtime extends AsyncDisposable {
  run(goal: string, options?: RunOptions): Promise<RunHandle>;
  /** Goes on with a stored run. A `message` is a follow-up. */
  resume(run: string, options?: RunOptions & { readonly message?: string }): Promise<RunHandle>;
  /** One Tool, with no model. What would ask is denied. */
  call(tool: string, args?: unknown, options?: RunOptions): Promise<Reply>;
  session(options?: SessionOptions): Promise<Session>;
  /** `always` holds for the rest of that run, and `remember` for later runs in its workspace too. */
  approve(
    request: string,
    options?: { readonly always?: boolean; readonly remember?: boolean },
  ): Promise<void>;
  /** The model reads the `reason`. */
  deny(
    request: string,
    options?: { readonly always?: boolean; readonly reason?: string },
  ): Promise<void>;
  answer(request: string, text: string): Promise<void>;
  settle(operation: string, as: "committed" | "failed"): Promise<void>;
  pause(run: string): Promise<void>;
  cancel(run: string): Promise<void>;
  show(run: string): Promise<RunSummary>;
  explain(run: string): Promise<Explanation[]>;
  /** Pauses the runs that are under way, ends the sessions, and closes the store. */
  close(): Promise<void>;
}

/** Opens a store, and makes it if need be. */
export async function openRuntime(options: HostOptions = {}): Promise<Runtime> {
  const { state, config, syscalls, onWarning } = options;
  const host = await Host.open({ state, config, syscalls, onWarning });
  /** The ways to stop what is under way. Each settles when its run has been let go. */
  const stoppers = new Set<() => Promise<unknown>>();
  const idOf = async (prefix: string): Promise<string> =>
    (await findId(host.store, prefix, ["run"])).id;

  function track(done: Promise<unknown>, stop: () => void): void {
    const stopper = (): Promise<unknown> => {
      stop();
      return over;
    };
    const over = done.catch(() => {}).finally(() => stoppers.delete(stopper));
    stoppers.add(stopper);
  }

  /** A misspelt `policy` would leave a run with the default rights, so it must not pass in silence. */
  function warnOfUnknown(given: object | undefined, more: readonly string[] = []): void {
    const problem = unknownOption(given, [...RUN_OPTIONS, ...more]);
    if (problem) host.warn(problem);
  }

  function start(task: Task, given: RunOptions): Promise<Run> {
    return startRun(host, task, { ...given, id: undefined });
  }

  async function launch(run: Run): Promise<RunHandle> {
    const handle = watch(await commitOrClose(run));
    track(handle.result, () => run.pause());
    return handle;
  }

  async function session(given: SessionOptions = {}): Promise<Session> {
    const { title = "session", sink = HUMAN.name, prompt = false } = given;
    const problem = unknownOption(given, [...RUN_OPTIONS, "title", "sink"]);
    if (problem) throw new HostError("usage", problem);
    if (!/^[a-z]+:\S/.test(sink)) {
      throw new HostError("usage", `A Sink's name is like "llm:mine", not "${sink}".`);
    }
    const run = await start({ title, viewer: { name: sink } }, { ...given, prompt });
    const served = serveRun(await commitOrClose(run));
    const ended = served.ended.finally(() => run.close());
    track(ended, served.end);
    const close = (): Promise<RunSummary> => {
      served.end();
      return ended;
    };
    return {
      id: run.id,
      async tools() {
        return (await served.tools())
          .filter(({ name }) => name !== "tell_human" && (prompt || !ASKING_TOOLS.includes(name)))
          .map(({ name, description, parameters }) => ({
            name,
            description,
            // Some SDKs change the schema that they are given.
            parameters: structuredClone(parameters),
          }));
      },
      call: (tool, args = {}, { signal } = {}) =>
        served.call({ tool, args, signal, origin: "direct" }),
      close,
      [Symbol.asyncDispose]: async () => void await close(),
    };
  }

  async function close(): Promise<void> {
    await Promise.all([...stoppers].map((stop) => stop()));
    await host.close();
  }

  return {
    async run(goal, given = {}) {
      warnOfUnknown(given);
      return launch(await start({ goal }, given));
    },
    async resume(run, given) {
      warnOfUnknown(given, ["message"]);
      return launch(await resumeRun(host, await idOf(run), given));
    },
    async call(tool, args, given) {
      warnOfUnknown(given);
      await using run = await start({ tool, args }, { ...given, prompt: false });
      await drive(run);
      return await replyOf(run);
    },
    session,
    async approve(id, { always, remember } = {}) {
      await decide(host, id, { verdict: "approve", always, remember });
    },
    async deny(id, { always, reason } = {}) {
      await decide(host, id, { verdict: "deny", always, reason });
    },
    answer: async (id, text) => void await decide(host, id, { verdict: "answer", text }),
    settle: async (id, as) => void await settle(host, id, as),
    pause: async (id) => void await tell(host, await idOf(id), { type: "pause" }),
    cancel: async (id) => void await tell(host, await idOf(id), { type: "cancel" }),
    show: async (id) => showRun(host, await idOf(id)),
    explain: async (id) => (await explain(host, await idOf(id))).operations,
    close,
    [Symbol.asyncDispose]: close,
  };
}

function unknownOption(given: object | undefined, known: readonly string[]): string | undefined {
  const unknown = Object.keys(given ?? {}).find((name) => !known.includes(name));
  if (unknown === undefined) return undefined;
  const { word, slip } = nearest(unknown, known);
  const mend = slip ? `Did you mean "${word}"?` : `These exist: ${known.join(", ")}.`;
  return `There is no option "${unknown}". ${mend}`;
}
