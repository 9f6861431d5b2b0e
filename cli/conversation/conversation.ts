/** A conversation: one run, whose turns the person starts, steers and stops from an editor. */
import { Editor, matchesKey } from "@earendil-works/pi-tui";
import {
  checkMessage,
  type Confinement,
  interject,
  type SkillCommand,
  skillMessage,
  skillsOf,
  takeUp,
} from "../../host/conversation.ts";
import type { Command } from "../../host/control.ts";
import type { Host } from "../../host/host.ts";
import { steer, switchModel } from "../../host/live.ts";
import { runOwnCommand } from "../../host/own-command.ts";
import { type RunOptions, startRun } from "../../host/start.ts";
import { HostError, isFinished, messageOf, ROOT, type Run } from "../../runtime/mod.ts";
import { EXIT, EXIT_OF } from "../exit.ts";
import { onStop } from "../fence/stop.ts";
import { callTitle, short } from "../terminal/describe.ts";
import { oneLine } from "../terminal/print.ts";
import { BLANK } from "../terminal/rows.ts";
import { closeRun } from "./closing.ts";
import { completionOf } from "./completion.ts";
import { BEGUN_BY_COMMAND, earlierMessages } from "./recall.ts";
import { Search } from "./search.ts";
import { ALIASES, SLASH, type Talk } from "./slash.ts";
import { statusLine } from "./status.ts";
import { EDITOR_THEME, style } from "./theme.ts";
import type { View } from "./view.ts";

export interface Opening {
  readonly host: Host;
  readonly view: View;
  /** Unless it is `resumed`, a run that is never stored, and stands in until the first message. */
  readonly run: Run;
  readonly resumed?: boolean;
  readonly options: RunOptions;
  readonly confinement: Confinement;
}

/** A word after a slash. A path, such as `/etc/hosts`, is none. */
const COMMAND = /^\/([\w:-]+)(?:\s+([^]*))?$/;

export class Conversation implements Talk {
  readonly host: Host;
  readonly view: View;
  run: Run;
  hasBegun: boolean;
  skills: readonly SkillCommand[] = [];
  #options: RunOptions;
  readonly #resumed: boolean;
  readonly #confinement: Confinement;
  readonly #editor: Editor;
  /** Messages and commands are taken one at a time, in the order of their typing. */
  #taking: Promise<void> = Promise.resolve();
  #turn?: Promise<void>;
  /** What was sent during a turn and the model has yet to get, with its place among the run's messages. */
  #unseen: { readonly text: string; readonly place: number }[] = [];
  #remarks: string[] = [];
  /** Stops the person's own command, while one runs. */
  #ownCommand?: AbortController;
  /** Whether a command of the person's began the run, and the model has had no turn in it. */
  #isUnasked = false;
  readonly #history: string[] = [];
  #search?: Search;
  #pressedCtrlC = false;
  #leaving = false;
  readonly #left = Promise.withResolvers<void>();
  /** Withdraws the conversation's own questions. */
  #asking = new AbortController();

  constructor({ host, view, run, resumed = false, options, confinement }: Opening) {
    this.host = host;
    this.view = view;
    this.run = run;
    this.hasBegun = this.#resumed = resumed;
    this.#options = options;
    this.#confinement = confinement;
    this.#editor = new Editor(view.screen, EDITOR_THEME, {
      paddingX: 2,
      autocompleteMaxVisible: 8,
    });
    this.#editor.focused = true;
    this.#editor.onSubmit = (text) => this.#submit(text);
  }

  /** Holds the conversation until the person leaves. Returns the exit code. */
  async hold(): Promise<number> {
    const { screen, questions } = this.view;
    screen.live = (width) => this.#render(width);
    screen.onKey = (key) => this.#press(key);
    questions.onTyping = (key) => this.#type(key);
    const signalled = new AbortController();
    const unhook = onStop(() => {
      signalled.abort();
      this.leave();
    });
    try {
      this.view.open();
      this.#take(() => this.#prepare());
      if (this.hasBegun && !isFinished(this.run.info.status)) this.#startTurn();
      await this.#left.promise;
      await this.#taking;
      await this.#turn;
      screen.live = (width) => this.view.render(width, this.run, [], []);
      this.#asking = new AbortController();
      await this.#close(AbortSignal.any([signalled.signal, this.#asking.signal]));
      const { status } = this.run.info;
      return !this.hasBegun || status === "cancelled" ? EXIT.done : EXIT_OF[status];
    } finally {
      unhook();
      await this.view.close();
      await this.run.close();
    }
  }

  leave(): void {
    this.#leaving = true;
    this.#asking.abort();
    this.#ownCommand?.abort();
    if (this.#turn) this.run.pause();
    this.#left.resolve();
  }

  remark(text: string): void {
    this.#remarks.push(text);
  }

  async useModel(model: string): Promise<void> {
    if (this.hasBegun) await switchModel(this.host, this.run, model);
    else await this.#replaceRun(".", { ...this.#options, model });
    this.#options = { ...this.#options, model };
  }

  compact(): Promise<string> {
    return this.#command({ type: "compact" });
  }

  async startOver(): Promise<void> {
    if (this.#resumed) {
      throw new HostError(
        "usage",
        "This run has its own rules. For a new one, leave and start libos.",
      );
    }
    await this.#close(this.#asking.signal);
    await this.#replaceRun(".", this.#options);
    this.hasBegun = false;
    this.#remarks = [];
    this.view.feed.context = undefined;
    this.view.feed.work.denied.clear();
  }

  /** What can wait until the prompt is there. */
  async #prepare(): Promise<void> {
    const { host, run } = this;
    const { workspace } = run;
    for (const text of await earlierMessages(host, workspace)) this.#remember(text);
    const skills = await skillsOf(host, run);
    this.skills = skills.filter(({ name }) => !SLASH.some((slash) => slash.name === name));
    const offered = this.skills.map(({ name, description, argumentHint }) => ({
      name,
      description: oneLine(description),
      argumentHint: argumentHint && oneLine(argumentHint),
    }));
    this.#editor.setAutocompleteProvider(completionOf([...SLASH, ...offered], workspace));
  }

  #remember(text: string): void {
    this.#editor.addToHistory(text);
    this.#history.push(text);
  }

  #render(width: number): string[] {
    const { view, run } = this;
    const editor = (this.#search ?? this.#editor).render(width);
    if (editor[1].startsWith("  ")) editor[1] = `${style.cyan(">")}${editor[1].slice(1)}`;
    const unseen = this.#unseen.map(({ text }) => style.dim(`  ↳ next step: ${oneLine(text)}`));
    const standing = {
      context: view.feed.context,
      confinement: this.#confinement,
      hint: this.#hint(),
    };
    return view.render(width, run, [...unseen, ...editor], [statusLine(run, standing, width)]);
  }

  #hint(): string | undefined {
    if (this.#pressedCtrlC) return "Press Ctrl-C again to leave";
    if (this.#search) return "Enter takes it, Esc goes back";
    return this.view.questions.isShown && this.#turn ? "Esc stops the turn" : undefined;
  }

  #press(key: string): void {
    const { questions, feed } = this.view;
    const editor = this.#editor;
    const again = this.#pressedCtrlC;
    this.#pressedCtrlC = false;
    const isBack = matchesKey(key, "escape") || matchesKey(key, "ctrl+c");
    if (isBack && this.#search && !questions.isShown) this.#search = undefined;
    else if (matchesKey(key, "escape")) {
      if (editor.isShowingAutocomplete() && !questions.isShown) editor.handleInput(key);
      else if (!questions.goBack()) this.#stopTurn();
    } else if (matchesKey(key, "ctrl+c")) {
      if (this.#leaving && this.#turn) Deno.exit(EXIT.interrupted);
      if (this.#stopTurn()) return;
      if (editor.getText() !== "") editor.setText("");
      else if (again) this.leave();
      else this.#pressedCtrlC = true;
    } else if (matchesKey(key, "ctrl+d") && editor.getText() === "") this.leave();
    else if (matchesKey(key, "ctrl+o")) feed.expand();
    else questions.press(key);
  }

  #type(key: string): void {
    if (this.#search) {
      const outcome = this.#search.press(key);
      if (outcome) this.#search = undefined;
      if (outcome?.chosen) this.#editor.setText(outcome.chosen);
    } else if (matchesKey(key, "ctrl+r")) this.#search = new Search(this.#history);
    else this.#editor.handleInput(key);
  }

  /** Says whether there was something to stop. */
  #stopTurn(): boolean {
    if (this.#ownCommand) {
      this.#ownCommand.abort();
      return true;
    }
    const { status, cancelling } = this.run.info;
    if (this.#turn && !cancelling && !isFinished(status) && status !== "needs_attention") {
      this.#command({ type: "cancel" }).catch(this.#left.reject);
      return true;
    }
    if (!this.view.questions.isShown || cancelling) return false;
    this.#asking.abort();
    this.#asking = new AbortController();
    return true;
  }

  #submit(text: string): void {
    if (text === "" || this.#leaving) return;
    this.#take(async () => {
      this.#remember(text);
      if (text.startsWith("!")) return await this.#runCommand(text);
      const [, typed, argument = ""] = COMMAND.exec(text) ?? [];
      if (typed === undefined) return await this.#send(text, text);
      const slash = SLASH.find(({ name }) => name === (ALIASES.get(typed) ?? typed));
      if (!slash && this.skills.some(({ name }) => name === typed)) {
        return await this.#send(text, skillMessage(typed, argument));
      }
      this.view.feed.heard(text);
      if (!slash) throw new HostError("usage", `There is no command /${typed}. /help lists them.`);
      if (argument && !slash.argumentHint) {
        throw new HostError("usage", `Nothing can follow /${slash.name}.`);
      }
      if (slash.idle && this.#turn) {
        throw new HostError("usage", `/${slash.name} works between turns. Esc stops this one.`);
      }
      await slash.perform(this, argument.trim());
      this.view.screen.print([BLANK]);
    });
  }

  /** After `!` the model hears of the command with the next message, and after `!!` it does not. */
  async #runCommand(typed: string): Promise<void> {
    const command = typed.replace(/^!!?/, "").trim();
    this.view.feed.heard(typed);
    if (command === "") throw new HostError("usage", "After ! comes a command, as in: !git status");
    if (this.#turn) throw new HostError("usage", "! works between turns. Esc stops this one.");
    if (!this.hasBegun) {
      await this.#replaceRun(BEGUN_BY_COMMAND, this.#options);
      this.run.update({ title: oneLine(typed) });
      this.hasBegun = this.#isUnasked = true;
    }
    const { host, view, run } = this;
    const { signal } = this.#ownCommand = new AbortController();
    const result = await view.follow(host, run, () => runOwnCommand(run, command, signal))
      .finally(() => this.#ownCommand = undefined);
    if (!typed.startsWith("!!")) this.remark(`[The user has run a command: ${command}\n${result}]`);
    view.screen.print([BLANK]);
  }

  #take(work: () => Promise<void>): void {
    this.#taking = this.#taking.then(work)
      .catch((error) => this.view.feed.problem(messageOf(error)))
      .finally(() => this.view.screen.requestRender());
  }

  async #send(typed: string, message: string): Promise<void> {
    const text = [message, ...this.#remarks].join("\n\n");
    checkMessage(text, "message");
    if (this.run.info.cancelling) await this.#turn;
    const wasIdle = !this.#turn;
    if (wasIdle) this.view.feed.heard(typed);
    else this.#unseen.push({ text: typed, place: this.run.info.requirements.length });
    if (this.#isUnasked) this.run.update({ title: oneLine(typed) });
    if (this.hasBegun) await this.#command({ type: "follow_up", text });
    else await this.#replaceRun(text, this.#options);
    this.hasBegun = true;
    this.#isUnasked = false;
    this.#remarks = [];
    if (!this.#turn && !this.#leaving) this.#startTurn();
  }

  #command(command: Command): Promise<string> {
    return this.#turn ? interject(this.run, command) : steer(this.run, command);
  }

  async #replaceRun(goal: string, options: RunOptions): Promise<void> {
    const old = this.run;
    this.run = await startRun(this.host, { goal }, options);
    await old.close();
  }

  #startTurn(): void {
    this.#turn = this.#driveTurn().catch(this.#left.reject).finally(() => {
      this.#turn = undefined;
      this.view.screen.print([BLANK]);
    });
  }

  async #driveTurn(): Promise<void> {
    const { host, run, view } = this;
    const unlisten = run.listen(() => this.#showSeen(run.contexts.get(ROOT)?.seen ?? 0));
    try {
      while (!this.#leaving) {
        if (run.unknownOperations().length > 0 && !await this.#settle()) return;
        const { status } = await view.attend(host, run);
        if (status === "cancelled") view.feed.warn("Stopped. Say what to do instead.");
        if (run.pausing) return this.leave();
        if (status === "needs_attention") continue;
        // What was sent too late for this turn begins the next.
        if (this.#unseen.length === 0) return;
        this.#showSeen(Infinity);
        takeUp(run);
      }
    } finally {
      unlisten();
    }
  }

  #showSeen(seen: number): void {
    while (this.#unseen[0]?.place < seen) this.view.feed.heard(this.#unseen.shift()!.text);
  }

  /** Asks what came of each call whose outcome is unknown. Says whether all are settled. */
  async #settle(): Promise<boolean> {
    const { run, view } = this;
    for (const { id, tool, resource } of run.unknownOperations()) {
      const chosen = await view.questions.ask({
        title: `${callTitle(tool, resource)} was cut off. Check: did it take effect?`,
        about: [],
        choices: [{ key: "y", label: "Yes, it did" }, { key: "n", label: "No, it failed" }],
      }, this.#asking.signal);
      if (!chosen) return false;
      const as = chosen.key === "y" ? "committed" : "failed";
      await this.#command({ type: "settle", operation: id, as });
    }
    return true;
  }

  async #close(signal: AbortSignal): Promise<void> {
    const { run, view } = this;
    if (!this.hasBegun) return;
    if (this.#isUnasked) {
      await this.#command({ type: "cancel" });
      await view.drive(run);
      this.#isUnasked = false;
    }
    view.screen.print([BLANK]);
    await closeRun(this.host, view, run, signal);
    if (!["succeeded", "cancelled"].includes(run.info.status)) return;
    view.screen.print([{ gutter: "", text: `To go on: libos resume ${short(run.id)}` }]);
  }
}
