/** Puts questions to the person, one at a time. Only a key that is meant for a question answers it. */
import { decodePrintableKey, Editor, matchesKey } from "@earendil-works/pi-tui";
import { type Choice, WORDS } from "../terminal/choices.ts";
import { BLANK, indented, type Row } from "../terminal/rows.ts";
import { layOut } from "./layout.ts";
import type { Screen } from "./screen.ts";
import { EDITOR_THEME, style } from "./theme.ts";

/** All of its text is safe to print. */
export interface Question {
  readonly title: string;
  readonly about: readonly Row[];
  /** All that it is about, where `about` leaves some out. */
  readonly whole?: readonly Row[];
  /** Without any, the answer is text. */
  readonly choices: readonly Choice[];
}

export interface Chosen {
  readonly key: string;
  readonly text: string;
}

interface Open {
  readonly question: Question;
  readonly settle: (chosen?: Chosen) => void;
  /** It takes keys only once it has been seen. */
  state: "waiting" | "drawn" | "seen";
  selected?: number;
  writing?: { readonly choice?: Choice; readonly editor: Editor };
  /** Says that it was too long for the live part, and is in the scrollback. */
  printed?: boolean;
}

/** A question waits until the person has not typed for this long. */
const PAUSE_MS = 1000;
/** Lets keys that are on their way arrive before a question is drawn. */
const SETTLE_MS = 40;
/** A letter that another follows within this time begins a word, and is no answer. */
const WORD_MS = 250;
const VIEW: Choice = { key: "v", label: "View all of it" };

export class Questions {
  /** Gets the keys that turn out to be typing. */
  onTyping: (key: string) => void = () => {};
  readonly #screen: Screen;
  readonly #queue: Open[] = [];
  #typedAt = -Infinity;
  #word = "";
  #timer?: ReturnType<typeof setTimeout>;

  constructor(screen: Screen) {
    this.#screen = screen;
  }

  get waitsForPause(): boolean {
    return this.#queue[0]?.state === "waiting" && performance.now() - this.#typedAt < PAUSE_MS;
  }

  get isShown(): boolean {
    return this.#queue.length > 0 && this.#queue[0].state !== "waiting";
  }

  /** Gives nothing if `signal` aborts first. */
  ask(question: Question, signal: AbortSignal): Promise<Chosen | undefined> {
    if (signal.aborted) return Promise.resolve(undefined);
    const { promise, resolve } = Promise.withResolvers<Chosen | undefined>();
    const withdraw = (): void => open.settle();
    const open: Open = {
      question,
      state: "waiting",
      settle: (chosen) => {
        signal.removeEventListener("abort", withdraw);
        const place = this.#queue.indexOf(open);
        this.#queue.splice(place, 1);
        if (place === 0) this.#schedule();
        resolve(chosen);
      },
    };
    signal.addEventListener("abort", withdraw);
    if (this.#queue.push(open) === 1) this.#schedule();
    return promise;
  }

  /** Takes Esc to leave the field for a reason. Says whether it did. */
  goBack(): boolean {
    const open = this.#queue[0];
    if (!open?.writing?.choice) return false;
    open.writing = undefined;
    return true;
  }

  press(key: string): void {
    const open = this.#queue[0];
    if (open?.state !== "seen") return this.#type(key);
    if (open.writing) return open.writing.editor.handleInput(key);
    const choices = choicesOf(open.question);
    const letter = decodePrintableKey(key) ?? key;
    if (/^[\p{L}\p{N}]$/u.test(letter)) {
      this.#word += letter;
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#endWord(open), WORD_MS);
    } else if (matchesKey(key, "enter")) {
      if (this.#word) this.#endWord(open);
      else if (open.selected !== undefined) this.#choose(open, choices[open.selected]);
    } else if (matchesKey(key, "down")) {
      open.selected = ((open.selected ?? -1) + 1) % choices.length;
    } else if (matchesKey(key, "up")) open.selected = (open.selected || choices.length) - 1;
    else this.#type(this.#word, key);
  }

  /** The question, in at most `height` lines if that can be. */
  render(width: number, height: number): string[] {
    if (!this.isShown) return [];
    const open = this.#queue[0];
    const { title, about } = open.question;
    const more = this.#queue.length > 1 ? style.dim(`  (1 of ${this.#queue.length})`) : "";
    const heading = { gutter: `${style.yellow("?")} `, text: style.bold(title) + more };
    const rule = style.yellow("─".repeat(width));
    const top = [rule, ...layOut([heading], width)];
    const controls = ["", ...this.#controls(open, width)];
    if (!open.printed) {
      const body = about.length > height ? undefined : layOut(about, width);
      if (body && top.length + body.length + controls.length <= height) {
        return [...top, ...body, ...controls];
      }
      open.printed = true;
      this.#screen.print([BLANK, heading, ...about]);
    }
    return [...top, style.dim("  It is shown above."), ...controls];
  }

  #controls({ question, selected, writing }: Open, width: number): string[] {
    if (writing) {
      const prompt = writing.choice?.prompt ?? "Your answer:";
      return [...layOut([indented(prompt)], width), ...writing.editor.render(width)];
    }
    const rows = choicesOf(question).map(({ key, label }, i) => ({
      gutter: `${i === selected ? style.cyan("→") : " "} ${style.bold(style.cyan(key))}  `,
      text: i === selected ? style.cyan(label) : label,
    }));
    return [...layOut(rows, width), style.yellow("─".repeat(width))];
  }

  #endWord(open: Open): void {
    const word = this.#word.toLowerCase();
    const choice = choicesOf(open.question).find(({ key }) => key === (WORDS.get(word) ?? word));
    if (choice) this.#choose(open, choice);
    else this.#type(this.#word);
    this.#screen.requestRender();
  }

  #choose(open: Open, choice: Choice): void {
    clearTimeout(this.#timer);
    this.#word = "";
    if (choice === VIEW) this.#screen.print([BLANK, ...open.question.whole!]);
    else if (choice.prompt) this.#write(open, choice);
    else open.settle({ key: choice.key, text: "" });
  }

  #write(open: Open, choice?: Choice): void {
    const editor = new Editor(this.#screen, EDITOR_THEME, { paddingX: 2 });
    editor.focused = true;
    editor.borderColor = style.yellow;
    editor.onSubmit = (text) => {
      if (text || choice) open.settle({ key: choice?.key ?? "", text });
    };
    open.writing = { choice, editor };
  }

  /** The person is typing, so a question steps back until they pause. */
  #type(...keys: string[]): void {
    this.#typedAt = matchesKey(keys.at(-1)!, "enter") ? -Infinity : performance.now();
    if (this.#queue.length > 0) {
      this.#queue[0].state = "waiting";
      this.#schedule();
    }
    for (const key of keys) if (key) this.onTyping(key);
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    this.#word = "";
    this.#screen.requestRender();
    const open = this.#queue[0];
    if (!open) return;
    const timer = this.#timer = setTimeout(() => {
      open.state = "drawn";
      if (open.question.choices.length === 0 && !open.writing) this.#write(open);
      this.#screen.whenSeen(() => {
        if (this.#timer === timer && open.state === "drawn") open.state = "seen";
      });
    }, Math.max(SETTLE_MS, this.#typedAt + PAUSE_MS - performance.now()));
  }
}

function choicesOf({ choices, whole }: Question): readonly Choice[] {
  return whole ? [...choices, VIEW] : choices;
}
