/** A run on the screen, with its questions: what a conversation and `libos run` have in common. */
import { decide } from "../../host/control.ts";
import type { Host } from "../../host/host.ts";
import { drive } from "../../host/live.ts";
import type { PendingRequest, Run, RunSummary } from "../../runtime/mod.ts";
import { safe } from "../terminal/print.ts";
import { quoted } from "../terminal/rows.ts";
import { showWarningsWith } from "../terminal/warnings.ts";
import { Feed } from "./feed.ts";
import { Questions } from "./questions.ts";
import { decisionOf, questionOf } from "./requests.ts";
import { Screen } from "./screen.ts";
import { loadHighlighting, style } from "./theme.ts";

/** What is not needed for the first keys or the first request waits this long. */
const AFTER_PROMPT_MS = 150;

export class View {
  readonly screen: Screen = new Screen();
  readonly feed: Feed = new Feed(this.screen);
  readonly questions: Questions = new Questions(this.screen);

  open(): void {
    showWarningsWith((warning) => this.feed.warn(warning));
    this.screen.open();
    setTimeout(() => loadHighlighting().catch(() => {}), AFTER_PROMPT_MS);
  }

  close(): Promise<void> {
    showWarningsWith(undefined);
    return this.screen.close();
  }

  /** Drives the run until it stops, and asks the person what it asks. */
  async attend(host: Host, run: Run): Promise<RunSummary> {
    const summary = await this.follow(host, run, () => this.drive(run));
    this.feed.conclude(summary);
    return summary;
  }

  drive(run: Run): Promise<RunSummary> {
    return drive(run, { hold: this.screen.hasKeyboard });
  }

  /** Shows what the run does during `work`, and asks the person what it asks. */
  async follow<T>(host: Host, run: Run, work: () => Promise<T>): Promise<T> {
    const { feed, screen } = this;
    const asked = new Map<string, AbortController>();
    const unlisten = run.listen((event) => {
      feed.take(event);
      if (event.type === "decided") asked.get(event.request)?.abort("decided");
      if (event.type !== "request" || !screen.hasKeyboard || asked.has(event.request.id)) return;
      const controller = new AbortController();
      asked.set(event.request.id, controller);
      this.#ask(host, run, event.request, controller.signal).catch((error) => run.fail(error));
    });
    feed.begin();
    try {
      return await work();
    } finally {
      unlisten();
      for (const controller of asked.values()) controller.abort();
      feed.end();
      screen.ring();
    }
  }

  /** The live part: the work, then a question if one is shown or else `below`, then `footer`. */
  render(width: number, run: Run, below: readonly string[], footer: readonly string[]): string[] {
    const { feed, questions, screen } = this;
    if (questions.isShown) {
      const question = questions.render(width, screen.terminal.rows - footer.length);
      return [...feed.render(width), ...question, ...footer];
    }
    return [...feed.render(width, this.#doing(run)), ...below, ...footer];
  }

  #doing(run: Run): string {
    if (run.pausing || run.info.cancelling) return "Stopping";
    if (this.questions.waitsForPause) return style.yellow("A question waits until you stop typing");
    return this.feed.isThinking ? "Thinking" : "Working";
  }

  async #ask(host: Host, run: Run, request: PendingRequest, signal: AbortSignal): Promise<void> {
    const question = questionOf(request);
    this.screen.ring();
    const chosen = await this.questions.ask(question, signal);
    if (!chosen) {
      const state = run.requests.get(request.id)?.state;
      const elsewhere = signal.reason === "decided" && state !== "void" && !run.info.cancelling;
      if (elsewhere && !run.pausing) this.feed.note("That was decided elsewhere.");
      return;
    }
    const { decision, note } = decisionOf(request, chosen);
    if (request.kind === "question") {
      this.screen.print([...question.about, quoted(style.bold(`› ${safe(chosen.text)}`), style)]);
    }
    const told = await decide(host, request.id, decision);
    if (!told.changed) this.feed.note(told.message);
    else if (note) this.feed.note(note);
  }
}
