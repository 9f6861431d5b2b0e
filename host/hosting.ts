/** The runs that a long-lived server drives itself, for workspaces under one folder. */
import { resolve } from "node:path";
import { digestOf } from "../runtime/digest.ts";
import { HostError, messageOf } from "../runtime/errors.ts";
import type { Run } from "../runtime/run/run.ts";
import type { CommandResult, RunSummary } from "../runtime/state/summary.ts";
import { updateShared } from "../runtime/store/shared.ts";
import { isUnder } from "../syscalls/kit/context.ts";
import { realPathOf } from "../syscalls/kit/places.ts";
import { undo, type Undone, type UndoOptions } from "./changes.ts";
import type { Told } from "./control.ts";
import { readGrant } from "./grant.ts";
import type { Host } from "./host.ts";
import { drive } from "./live.ts";
import { commitOrClose, resumeRun, type RunOptions, startRun } from "./start.ts";

/** How often it looks for runs whose owner has died. */
const RECOVER_MS = 5000;
const ANSWERED = "api_request";

interface Answered {
  readonly request: string;
  readonly result: unknown;
}

export class Hosting {
  readonly host: Host;
  readonly #root: string;
  readonly #defaults: RunOptions;
  readonly #live = new Map<string, { run: Run; done: Promise<void> }>();
  readonly #answering = new Map<string, Promise<Answered>>();
  readonly #timer = setInterval(() => this.#recover(), RECOVER_MS);

  private constructor(host: Host, root: string, defaults: RunOptions) {
    this.host = host;
    this.#root = root;
    this.#defaults = defaults;
  }

  /** `defaults` are for the runs that it starts. What is wrong with them is said now. */
  static async open(host: Host, root: string, defaults: RunOptions): Promise<Hosting> {
    await Promise.all([host.readConfig(), readGrant(defaults, root, host.env)]);
    const hosting = new Hosting(host, root, defaults);
    await hosting.#recover();
    return hosting;
  }

  async start(
    goal: string,
    given: Pick<RunOptions, "workspace" | "model" | "policy" | "rules" | "image">,
  ): Promise<RunSummary> {
    const defaults = this.#defaults;
    const workspace = realPathOf(resolve(this.#root, given.workspace ?? defaults.workspace ?? "."));
    this.#requireUnderRoot(workspace);
    const run = await startRun(this.host, { goal }, {
      ...defaults,
      workspace,
      model: given.model ?? defaults.model,
      image: given.image ?? defaults.image,
      policy: given.policy ?? defaults.policy,
      rules: merged(defaults.rules, given.rules),
    });
    this.#drive(await commitOrClose(run));
    return run.summarize();
  }

  /** If a command has left a run ready to go on and nobody has it, it goes on here. */
  async goOn({ run: id, ...result }: Told): Promise<CommandResult> {
    if (!result.changed) return result;
    const live = this.#live.get(id);
    const isStopping = live && !["running", "waiting_human"].includes(live.run.info.status);
    if (isStopping) await live.done;
    const { summary } = (await this.host.store.getRun(id))!;
    if (summary.status !== "paused" || summary.queue || this.#live.has(id)) return result;
    try {
      this.#requireUnderRoot(summary.workspace);
      this.#drive(await resumeRun(this.host, id));
      return result;
    } catch (error) {
      return { ...result, message: `${result.message} It cannot go on here: ${messageOf(error)}` };
    }
  }

  async undo(id: string, options: UndoOptions): Promise<Undone> {
    this.#requireUnderRoot((await this.host.store.getRun(id))!.workspace);
    const live = this.#live.get(id);
    if (live && ["queued", "running", "waiting_human"].includes(live.run.info.status)) {
      throw new HostError("owned", `${id} is under way. Pause or cancel it first.`);
    }
    await live?.done;
    return await undo(this.host, id, options);
  }

  /** Does a request's work once for its key. It gets the first answer again, also after a restart. */
  async once(key: string, request: unknown, work: () => Promise<unknown>): Promise<unknown> {
    const digest = digestOf(request);
    if (!this.#answering.has(key)) {
      const answering = this.#answer(key, digest, work).finally(() => this.#answering.delete(key));
      this.#answering.set(key, answering);
    }
    const answered = await this.#answering.get(key)!;
    if (answered.request === digest) return answered.result;
    throw new HostError("usage", "That Idempotency-Key was used for another request.");
  }

  /** Pauses all that it drives. */
  async [Symbol.asyncDispose](): Promise<void> {
    clearInterval(this.#timer);
    for (const { run } of this.#live.values()) run.pause();
    await Promise.all(this.#live.values().map(({ done }) => done));
  }

  async #answer(key: string, request: string, work: () => Promise<unknown>): Promise<Answered> {
    const [known] = await this.host.store.getShared(ANSWERED, [key]);
    if (known) return known.value as Answered;
    const answered = { request, result: await work() };
    await updateShared(this.host.store, ANSWERED, key, () => answered);
    return answered;
  }

  #recover(): Promise<unknown> {
    return this.host.recoverAll(() => {}).catch(() => {});
  }

  #drive(run: Run): void {
    const done = drive(run, { hold: true })
      .then(() => {}, (error) => this.host.warn(`${run.id}: ${messageOf(error)}`))
      .finally(() => run.close())
      .finally(() => this.#live.delete(run.id));
    this.#live.set(run.id, { run, done });
  }

  #requireUnderRoot(workspace: string): void {
    if (isUnder(workspace, this.#root)) return;
    throw new HostError(
      "usage",
      `${workspace} is not under ${this.#root}, the --root of this server.`,
    );
  }
}

function merged(
  first: RunOptions["rules"] = {},
  second: RunOptions["rules"] = {},
): RunOptions["rules"] {
  const joined = (effect: "allow" | "ask" | "deny"): Record<string, unknown[]> => {
    const byKind: Record<string, unknown[]> = {};
    for (
      const [kind, rules] of [first, second].flatMap((one) => Object.entries(one[effect] ?? {}))
    ) {
      byKind[kind] = [...byKind[kind] ?? [], ...rules];
    }
    return byKind;
  };
  return {
    allow: joined("allow"),
    ask: joined("ask"),
    deny: joined("deny"),
    labels: [...first.labels ?? [], ...second.labels ?? []],
    budget: { ...first.budget, ...second.budget },
  };
}
