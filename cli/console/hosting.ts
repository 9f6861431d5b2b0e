/** The runs that `serve` drives itself. */
import { resolve } from "node:path";
import { HostError, messageOf } from "../../runtime/errors.ts";
import type { Command } from "../../runtime/run/commands.ts";
import { drive } from "../../runtime/run/drive.ts";
import type { Run } from "../../runtime/run/run.ts";
import type { CommandResult, RunSummary } from "../../runtime/state/summary.ts";
import { type Undone, undoRun } from "../../syscalls/changes/undo.ts";
import type { Host } from "../../host/host.ts";
import { realPathOf } from "../../syscalls/kit/places.ts";
import { isUnder } from "../../syscalls/kit/context.ts";
import { resumeRun, type RunOptions, startRun } from "../../host/start.ts";
import { oneLine, printNote } from "../terminal/print.ts";

export class Hosting {
  readonly host: Host;
  readonly root: string;
  readonly #defaults: RunOptions;
  readonly #live = new Map<string, { run: Run; done: Promise<void> }>();

  /** `defaults` are the flags of `serve`, for the runs that it starts. */
  constructor(host: Host, root: string, defaults: RunOptions) {
    this.host = host;
    this.root = root;
    this.#defaults = defaults;
  }

  async start(
    goal: string,
    given: Pick<RunOptions, "workspace" | "model" | "policy" | "rules" | "image">,
  ): Promise<RunSummary> {
    const workspace = realPathOf(
      resolve(this.root, given.workspace ?? this.#defaults.workspace ?? "."),
    );
    this.#requireUnderRoot(workspace);
    const defined = Object.fromEntries(
      Object.entries(given).filter(([, value]) => value !== undefined),
    );
    const run = await startRun(this.host, { goal }, {
      ...this.#defaults,
      ...defined,
      rules: merged(this.#defaults.rules, given.rules),
      workspace,
    });
    await run.state.commit({ sync: true }).catch((error) =>
      run.close().then(() => Promise.reject(error))
    );
    this.#host(run);
    return run.summarize();
  }

  /** Carries a command out once for its key. If that leaves the run ready and nobody has it, it goes on here. */
  async tell(id: string, command: Command, key?: string): Promise<CommandResult> {
    const result = await this.host.command(id, command, key && `api:${key}`);
    if (!result.ok) throw new HostError("usage", result.message);
    if (command.type === "pause" || command.type === "cancel" || !result.changed) return result;
    const stopping = this.#live.get(id);
    if (
      stopping && stopping.run.info.status !== "running" &&
      stopping.run.info.status !== "waiting_human"
    ) await stopping.done;
    const { summary } = (await this.host.store.getRun(id))!;
    if (summary.status !== "paused" || summary.queue || this.#live.has(id)) return result;
    try {
      this.#requireUnderRoot(summary.workspace);
      this.#host(await resumeRun(this.host, id));
      return result;
    } catch (error) {
      return { ...result, message: `${result.message} It cannot go on here: ${messageOf(error)}` };
    }
  }

  async undo(id: string): Promise<Undone> {
    this.#requireUnderRoot((await this.host.store.getRun(id))!.workspace);
    await using run = await this.host.open(id);
    return await undoRun(run);
  }

  /** Pauses them all. */
  async close(): Promise<void> {
    await Promise.all(this.#live.values().map(({ run, done }) => (run.pause(), done)));
  }

  #host(run: Run): void {
    const done = drive(run, { hold: true }).then(
      () => {},
      (error) => printNote(oneLine(`${run.id}: ${messageOf(error)}`, 600)),
    )
      .finally(() => run.close()).finally(() => this.#live.delete(run.id));
    this.#live.set(run.id, { run, done });
  }

  #requireUnderRoot(workspace: string): void {
    if (!isUnder(workspace, this.root)) {
      throw new HostError(
        "usage",
        `${workspace} is not under ${this.root}, the --root of this server.`,
      );
    }
  }
}

function merged(
  first: RunOptions["rules"] = {},
  second: RunOptions["rules"] = {},
): RunOptions["rules"] {
  const lists = (["allow", "ask", "deny"] as const).map((effect) => {
    const byKind = Map.groupBy(
      [first, second].flatMap((rules) => Object.entries(rules[effect] ?? {})),
      ([kind]) => kind,
    );
    return [
      effect,
      Object.fromEntries(
        byKind.entries().map(([kind, parts]) => [kind, parts.flatMap(([, rules]) => rules)]),
      ),
    ];
  });
  return {
    ...Object.fromEntries(lists),
    labels: [...first.labels ?? [], ...second.labels ?? []],
    budget: { ...first.budget, ...second.budget },
  };
}
