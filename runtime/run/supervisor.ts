import { compileManifest, type Grant } from "../authority/manifest.ts";
import { HostError } from "../errors.ts";
import { FROM_OWNER } from "../flow/label.ts";
import type { Sink } from "../flow/sink.ts";
import { headMessage } from "../ledger/chain.ts";
import { LIMITS } from "../limits.ts";
import { type Program, ROOT } from "../state/process.ts";
import { RunState } from "../state/run-state.ts";
import type { CommandResult, RunSummary } from "../state/summary.ts";
import type { Tables } from "../state/tables.ts";
import type { RunRow, Store } from "../store/port.ts";
import { pages } from "../store/shared.ts";
import { addRequirement, checkMessage, type Command, drainInbox } from "./commands.ts";
import { rest } from "./drive.ts";
import type { Bindings, Platform } from "./platform.ts";
import { recover } from "./recovery.ts";
import { Run } from "./run.ts";

/** What a run is for: a model's goal, one Tool call, or the calls of a client outside. */
export type Task =
  | { readonly goal: string }
  | { readonly tool: string; readonly args: unknown }
  | { readonly title: string; readonly viewer: Sink };

export interface RunSpec extends Grant {
  /** For a caller that must name the run before it exists. @default a random one */
  readonly id?: string;
  readonly task: Task;
  /** A real, absolute path. */
  readonly workspace: string;
  /** Whether a person may be asked. */
  readonly prompt: boolean;
  /** JSON for `bind`, stored with the run. */
  readonly settings: unknown;
  readonly queue?: RunSummary["queue"];
}

/** How long `open` waits for an owner that is only recording an answer. */
const HANDOVER_MS = 1500;
const RETRY_MS = 25;

/** Creates runs, takes them over, and gets commands to whoever holds them. */
export class Supervisor {
  readonly platform: Platform;
  readonly store: Store;
  readonly #bindingsOf: (run: Run) => Promise<Bindings>;
  readonly #held = new Map<string, Run>();

  /** `bind` builds a run's providers from its settings. It starts nothing and connects to nothing. */
  constructor(platform: Platform, bind: (run: Run) => Promise<Bindings>) {
    this.#bindingsOf = bind;
    this.platform = platform;
    this.store = platform.store;
  }

  /** Makes a run and holds it. Nothing is stored before its first commit. The caller closes it. */
  async create(spec: RunSpec): Promise<Run> {
    const { platform } = this;
    const { task, workspace, prompt, queue } = spec;
    if ("goal" in task) checkMessage(task.goal, "goal");
    const lease = await this.store.acquire(
      spec.id ?? `run_${platform.randomHex(8)}`,
      platform.owner,
    );
    const run = new Run(platform, lease, new RunState(platform, lease));
    run.state.name(run.id);
    const title = titleOf(task).trim().slice(0, 200).toWellFormed();
    run.update({
      status: "queued",
      output: null,
      error: null,
      denied: 0,
      requirements: [],
      title,
      createdAt: run.now(),
      prompt,
      queue,
    });
    run.settings = spec.settings;
    return await this.#bind(run, () => {
      run.setManifest(compileManifest(spec, workspace, run.now()));
      if ("goal" in task) addRequirement(run, task.goal);
      const program = programOf(run, task);
      const fresh = { cwd: workspace, label: FROM_OWNER, sources: [], skills: [] };
      run.processes.set(ROOT, { id: ROOT, program, state: { status: "runnable" }, ...fresh });
      run.accounts.set(ROOT, { limit: {}, spent: {}, reserved: {} });
    });
  }

  /**
   * Takes a stored run over, recovers it and carries out its inbox. The caller closes it.
   * `changeSettings` may change the run's settings from now on.
   */
  async open(id: string, changeSettings?: (settings: unknown) => unknown): Promise<Run> {
    const until = this.platform.clock.now() + HANDOVER_MS;
    while (true) {
      try {
        return await this.#open(id, changeSettings);
      } catch (error) {
        if (!isOwned(error) || this.platform.clock.now() >= until) throw error;
        await this.#sleep(RETRY_MS);
      }
    }
  }

  async #open(id: string, changeSettings?: (settings: unknown) => unknown): Promise<Run> {
    const { platform, store } = this;
    const lease = await store.acquire(id, platform.owner);
    let run: Run;
    try {
      const row = await store.getRun(id);
      if (!row) throw new HostError("usage", `There is no run ${id}. List them with: libos runs`);
      // Signing on top of a head that we did not sign would make a forgery ours.
      if (!platform.signer.signedBy(headMessage(id, row.head), row.head.signature)) {
        throw new HostError(
          "store",
          `The ledger of ${id} is not signed by this Host's key: it was altered, or the key is ` +
            `another. Look with: libos audit verify ${id}`,
        );
      }
      run = new Run(platform, lease, await RunState.load(platform, lease, row.head));
    } catch (error) {
      await lease.release();
      throw error;
    }
    await this.#bind(run, () => {
      if (changeSettings) run.settings = changeSettings(run.settings);
    }, async () => {
      await recover(run);
      await drainInbox(run);
      await rest(run);
      run.pausing = false;
    });
    return run;
  }

  async #bind(run: Run, before: () => void, after?: () => Promise<void>): Promise<Run> {
    const forget = { close: () => void this.#held.delete(run.id) };
    try {
      before();
      const bindings = await this.#bindingsOf(run);
      run.bindings = { ...bindings, providers: [...bindings.providers, forget] };
      this.#held.set(run.id, run);
      await after?.();
      return run;
    } catch (error) {
      await run.close();
      throw error;
    }
  }

  /** The run, if this process holds it. */
  held(id: string): Run | undefined {
    return this.#held.get(id);
  }

  /**
   * Has a command carried out once, by the run's owner or, where it has none, here. Sending the same
   * `key` again gives the first result.
   */
  async command(id: string, command: Command, key?: string): Promise<CommandResult> {
    const { platform, store } = this;
    if (command.type === "follow_up") checkMessage(command.text, "message");
    if (command.type === "answer" && command.answer.verdict === "deny") {
      checkMessage(command.answer.reason ?? "", "reason");
    }
    if (command.type === "answer" && command.answer.verdict === "answer") {
      checkMessage(command.answer.text, "answer");
    }
    key ??= platform.randomHex(8);
    await store.post(id, key, JSON.stringify(command));
    const until = platform.clock.now() + LIMITS.commandWaitMs;
    for (let pause = 1;; pause = Math.min(pause * 2, RETRY_MS)) {
      const result = await store.commandResult(id, key);
      if (result !== undefined) return JSON.parse(result);
      if (platform.clock.now() >= until) {
        const message = `The owner of ${id} has not answered yet. The command waits in its inbox.`;
        return { ok: true, changed: false, message };
      }
      const mine = this.#held.get(id);
      if (mine) {
        mine.inboxPoked = true;
        mine.notify();
      }
      if (mine || !await this.recover(id)) await this.#sleep(pause);
    }
  }

  /** Recovers a run that nobody holds, and lets it go again. Says whether it could. */
  async recover(id: string): Promise<boolean> {
    try {
      await (await this.#open(id)).close();
      return true;
    } catch (error) {
      if (isOwned(error)) return false;
      throw error;
    }
  }

  /**
   * Recovers every run whose owner died, a page at a time, from the index of running ones. A run that
   * cannot be opened is passed to `onError` and left as it is. Returns how many were recovered.
   */
  async recoverAll(onError?: (run: string, error: unknown) => void): Promise<number> {
    let recovered = 0;
    const next = (last?: RunRow): Promise<RunRow[]> =>
      this.store.listRuns({ status: "running", after: last?.id, limit: LIMITS.pageRows });
    for await (const page of pages(next)) {
      // A fleet's run is for a worker to recover, with the providers that it ran with.
      for (const { id } of page.filter(({ summary }) => !summary.queue)) {
        if (await this.recover(id).catch((error) => onError?.(id, error))) recovered++;
      }
    }
    return recovered;
  }

  #sleep(ms: number): Promise<void> {
    return new Promise((resolve) => this.platform.clock.after(ms, resolve));
  }
}

function titleOf(task: Task): string {
  if ("goal" in task) return task.goal;
  return "tool" in task ? `call ${task.tool}` : task.title;
}

function programOf(run: Tables, task: Task): Program {
  if ("goal" in task) return { type: "agent" };
  if ("viewer" in task) return { type: "external", viewer: task.viewer };
  return { type: "call", tool: task.tool, args: run.state.keep(JSON.stringify(task.args ?? {})) };
}

function isOwned(error: unknown): boolean {
  return error instanceof HostError && error.kind === "owned";
}
