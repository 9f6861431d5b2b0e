import type { ContentBlock, StopReason } from "@agentclientprotocol/sdk";
import type { Host } from "../../host/host.ts";
import { steer } from "../../host/live.ts";
import { resumeRun, type RunOptions, startRun } from "../../host/start.ts";
import { readTranscript } from "../../host/transcript.ts";
import { HostError, type Run, type RunSummary } from "../../runtime/mod.ts";
import { nextSteps } from "../terminal/describe.ts";
import type { Editor } from "./editor.ts";
import { messageOfPrompt } from "./prompt.ts";
import { slashCommand } from "./slash.ts";
import { takeTurn } from "./turn.ts";
import { replay } from "./updates.ts";

/**
 * One conversation of an editor: a run with the session's id. It is stored with its first message,
 * and held between turns, so that its servers and background commands live on.
 */
export class Session {
  readonly #host: Host;
  readonly #editor: Editor;
  readonly #options: RunOptions & { readonly workspace: string };
  /** Warnings about the set-up, and whether the editor has had each. It shows no stderr. */
  readonly #warnings = new Map<string, boolean>();
  readonly #remarks: string[] = [];
  #run?: Run;
  #isStored = false;
  #turn?: Promise<StopReason>;
  #isDriven = false;
  #stop?: "cancel" | "close";

  constructor(host: Host, editor: Editor, options: RunOptions & { readonly workspace: string }) {
    this.#host = host;
    this.#editor = editor;
    this.#options = options;
  }

  get isStored(): boolean {
    return this.#isStored;
  }

  /** Says what is wrong with the set-up before anyone has typed a message. */
  async check(): Promise<void> {
    await (await this.#draft()).close();
  }

  warnOnce(message: string): void {
    if (!this.#warnings.has(message)) this.#warnings.set(message, false);
  }

  /** Continues a stored run, and with `replays` shows its conversation. */
  async load(replays: boolean): Promise<void> {
    const id = this.#editor.sessionId;
    const { workspace } = this.#options;
    const stored = await this.#host.store.getRun(id);
    if (!stored) throw new HostError("usage", `There is no run ${id}. List them with: libos runs`);
    if (stored.summary.workspace !== workspace) {
      throw new HostError("usage", `${id} works in ${stored.summary.workspace}, not here.`);
    }
    this.#isStored = true;
    if (!replays) return;
    replay(this.#editor, (await readTranscript(this.#host, id)).messages, workspace);
    for (const { kind, reason } of stored.summary.requests) {
      if (kind === "question") this.#editor.say(`\n\n${reason}\n\n`);
    }
  }

  async prompt(blocks: readonly ContentBlock[], signal: AbortSignal): Promise<StopReason> {
    // An editor may send the next message right behind its cancellation.
    if (this.#stop) await this.#turn?.catch(() => {});
    if (this.#turn) throw new HostError("usage", "A turn is under way. Cancel it, or wait for it.");
    this.#stop = undefined;
    // An editor that has gone aborts this too, and then `close` pauses the run instead.
    const giveUp = (): void => void setTimeout(() => this.cancel());
    signal.addEventListener("abort", giveUp);
    return await (this.#turn = this.#answer(blocks).finally(() => {
      signal.removeEventListener("abort", giveUp);
      this.#turn = undefined;
    }));
  }

  cancel(): void {
    if (!this.#turn || this.#stop) return;
    this.#stop = "cancel";
    const run = this.#isDriven ? this.#run : undefined;
    if (run) steer(run, { type: "cancel" }).catch((error) => run.fail(error));
  }

  /** A turn that is under way is paused, so that the run can be loaded or resumed. */
  async close(): Promise<void> {
    this.#stop ??= "close";
    if (this.#isDriven) this.#run?.pause();
    await this.#turn?.catch(() => {});
    await this.#release();
    await this.#host.close();
  }

  async #answer(blocks: readonly ContentBlock[]): Promise<StopReason> {
    const command = slashCommand(blocks);
    if (command) {
      if (!this.#isStored) this.#editor.tell("Nothing has happened in this conversation yet.");
      else {
        const remark = await command(this.#host, await this.#held(), this.#editor);
        if (remark) this.#remarks.push(remark);
      }
      return "end_turn";
    }
    const run = await this.#give(blocks);
    for (const [message, isShown] of this.#warnings) {
      if (!isShown) this.#editor.warn(message);
      this.#warnings.set(message, true);
    }
    if (run.info.status === "needs_attention") {
      this.#editor.tell("The message was not added: the run needs attention first.");
      return await this.#conclude(run.summarize());
    }
    if (this.#stop === "close") return "cancelled";
    if (this.#stop === "cancel") await steer(run, { type: "cancel" });
    this.#isDriven = true;
    const summary = await takeTurn(this.#host, run, this.#editor, () => this.cancel())
      .finally(() => this.#isDriven = false)
      .catch((error) => this.#release().then(() => Promise.reject(error)));
    return await this.#conclude(summary);
  }

  /** Makes the message the goal, the answer to an open question, or a follow-up. */
  async #give(blocks: readonly ContentBlock[]): Promise<Run> {
    const read = (run: Run): Promise<string> =>
      messageOfPrompt(blocks, run, (warning) => this.#editor.warn(warning));
    if (!this.#isStored) {
      await using draft = await this.#draft();
      const options = { ...this.#options, id: this.#editor.sessionId };
      this.#run = await startRun(this.#host, { goal: await read(draft) }, options);
      this.#isStored = true;
      return this.#run;
    }
    const run = await this.#held();
    if (run.info.status === "needs_attention") return run;
    const text = [await read(run), ...this.#remarks.splice(0)].join("\n\n");
    const question = run.summarize().requests.find(({ kind }) => kind === "question");
    await steer(
      run,
      question
        ? { type: "answer", request: question.id, answer: { verdict: "answer", text } }
        : { type: "follow_up", text },
    );
    return run;
  }

  async #conclude(summary: RunSummary): Promise<StopReason> {
    const { status, error } = summary;
    const requests = summary.requests.filter(({ kind }) => kind !== "question");
    if (requests.length > 0 || status === "needs_attention" || status === "paused") {
      // The steps are taken in a terminal, which needs the run.
      await this.#release();
      const steps = nextSteps({ ...summary, status: "running", requests });
      this.#editor.tell([...steps, "Your next message goes on with the run."].join("\n"));
    }
    if (this.#stop || status === "cancelled") return "cancelled";
    if (error === null) return "end_turn";
    const spent = /the (tokens|llmCalls) budget/.exec(error)?.[1];
    if (!spent) throw new Error(error);
    this.#editor.tell(error);
    return spent === "tokens" ? "max_tokens" : "max_turn_requests";
  }

  #draft(): Promise<Run> {
    return startRun(this.#host, { goal: "." }, this.#options);
  }

  async #held(): Promise<Run> {
    return this.#run ??= await resumeRun(this.#host, this.#editor.sessionId, this.#options);
  }

  async #release(): Promise<void> {
    const run = this.#run;
    this.#run = undefined;
    await run?.close();
  }
}
