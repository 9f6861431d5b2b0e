/** A live run as plain lines on stderr: streamed text, each call, and a spinner in between. */
import { type KernelEvent, MODEL_CALL, ROOT } from "../../runtime/mod.ts";
import { oneLine, safe, type Stream, type Style, styleOf, write } from "./print.ts";
import { stepRows, Work } from "./work.ts";

const FRAMES = "⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏";
export const FRAME_MS = 100;

export function spinnerFrame(): string {
  return FRAMES[Math.floor(Date.now() / FRAME_MS) % FRAMES.length];
}

export class Progress {
  /** The root's last reply, as far as it was shown. */
  streamed = "";
  readonly work: Work = new Work();
  readonly #style: Style;
  readonly #linesTo: Stream;
  readonly #textTo?: Stream;
  readonly #timer?: ReturnType<typeof setInterval>;
  #held?: string[];
  #cursor: "clear" | "spinner" | "text" = "clear";

  /** Replies are streamed to `textTo`, if that is given. */
  constructor(textTo?: Stream, linesTo: Stream = "stderr") {
    this.#linesTo = linesTo;
    this.#style = styleOf(linesTo);
    this.#textTo = textTo;
    if (Deno.stderr.isTerminal() && Deno.env.get("TERM") !== "dumb") {
      this.#timer = setInterval(() => this.#spin(), FRAME_MS);
    }
  }

  take(event: KernelEvent): void {
    const { yellow } = this.#style;
    if (event.type === "text") return this.#text(event);
    if (event.type === "notice") return this.#line(`${yellow("!")} ${oneLine(event.message, 600)}`);
    if (event.type === "message") {
      return this.#line(`${yellow("»")} ${safe(event.text).replaceAll("\n", "\n  ")}`);
    }
    if (event.type === "call" && event.tool === MODEL_CALL && event.process === ROOT) {
      this.streamed = "";
    }
    const step = this.work.take(event);
    if (!step) return;
    const onTerminal = Deno[this.#linesTo].isTerminal();
    // The result of `libos call` is printed whole after it.
    const isSingle = event.type === "result" && event.origin === "direct";
    const rows = stepRows(step, this.#style, onTerminal && !isSingle ? "short" : "line");
    if (step.tool === "" && !onTerminal) return;
    for (const { gutter, text } of rows) this.#line(gutter + text);
  }

  /** Keeps the screen for a prompt. What happens meanwhile is shown after it. */
  async aside<T>(work: () => Promise<T>): Promise<T> {
    this.#clear();
    const held = this.#held = [];
    try {
      return await work();
    } finally {
      this.#held = undefined;
      for (const line of held) this.#line(line);
    }
  }

  close(): void {
    clearInterval(this.#timer);
    this.#clear();
  }

  #text({ process, text, restart }: KernelEvent & { type: "text" }): void {
    if (process !== ROOT || !this.#textTo || this.#held) return;
    if (restart && this.streamed) this.#line(this.#style.dim("(that reply broke off)"));
    this.streamed = restart ? "" : this.streamed + text;
    if (text === "") return;
    if (this.#cursor === "spinner") this.#clear();
    let shown = safe(text.replace(/\r$/, ""));
    // On a terminal, only our own lines begin at the edge.
    if (Deno[this.#textTo].isTerminal()) {
      shown = (this.#cursor === "text" ? "" : "  ") + shown.replace(/\n(?!$)/g, "\n  ");
    }
    write(this.#textTo, shown);
    this.#cursor = text.endsWith("\n") ? "clear" : "text";
  }

  #line(line: string): void {
    if (this.#held) return void this.#held.push(line);
    this.#clear();
    write(this.#linesTo, `${line}\n`);
  }

  #spin(): void {
    if (this.#held || this.#cursor === "text") return;
    const call = [...this.work.running.values()].at(-1);
    const doing = call?.tool === MODEL_CALL ? "thinking" : call?.title ?? "waiting";
    // With wrapping off, a long line cannot run into a second one that would not be cleared.
    write("stderr", `\r\x1b[K\x1b[?7l${this.#style.dim(`${spinnerFrame()} ${doing}`)}\x1b[?7h`);
    this.#cursor = "spinner";
  }

  #clear(): void {
    if (this.#cursor === "spinner") write("stderr", "\r\x1b[K");
    if (this.#cursor === "text") write(this.#textTo!, "\n");
    this.#cursor = "clear";
  }
}
