/**
 * The terminal. What is finished is printed once and belongs to the scrollback, which is never
 * cleared. Below it, pi-tui redraws a live part that is at most a screen high.
 */
import process from "node:process";
import {
  isKeyRelease,
  matchesKey,
  ProcessTerminal,
  setCapabilities,
  TuiMainScreen,
  visibleWidth,
} from "@earendil-works/pi-tui";
import { write } from "../terminal/print.ts";
import type { Row } from "../terminal/rows.ts";
import { clip, layOut } from "./layout.ts";

const STATUS_QUERY = "\x1b[5n";
const STATUS_REPLY = "\x1b[0n";
const REPLY_MS = 3000;
/** How long the terminal is left to a second Ctrl-Z, where the fence lets us send no signal. */
const SECOND_KEY_MS = 3000;
/** With no key for this long, the person may be looking elsewhere. */
const AWAY_MS = 20_000;

/** Writes at once, so that nothing is lost at an exit or comes after a later plain line. */
class DirectTerminal extends ProcessTerminal {
  #gathered?: string;

  override write(data: string): void {
    if (this.#gathered === undefined) write("stdout", data);
    else this.#gathered += data;
  }

  /** Sends all that `draw` writes in one piece, so that no half of a frame is ever seen. */
  together(draw: () => void): void {
    if (this.#gathered !== undefined) return draw();
    this.#gathered = "";
    try {
      draw();
    } finally {
      write("stdout", this.#gathered);
      this.#gathered = undefined;
    }
  }
}

/** For a run whose stdin is not the terminal. */
class OutputTerminal extends DirectTerminal {
  #onResize = (): void => {};

  override start(_onInput: unknown, onResize: () => void): void {
    process.stdout.on("resize", this.#onResize = onResize);
  }

  override stop(): void {
    process.stdout.off("resize", this.#onResize);
  }
}

export class Screen extends TuiMainScreen {
  readonly hasKeyboard: boolean;
  readonly #direct: DirectTerminal;
  /** Draws the live part. */
  live: (width: number) => readonly string[] = () => [];
  onKey: (key: string) => void = () => {};
  #unprinted: Row[] = [];
  #lines: string[] = [];
  #endsBlank = false;
  #isOpen = false;
  #pressedAt = Date.now();
  /** Line ends still to come in text that was pasted without brackets. */
  #pastedLines = 0;
  #answersQueries = false;
  #onReply: (() => void)[] = [];

  constructor() {
    const hasKeyboard = Deno.stdin.isTerminal();
    const terminal = hasKeyboard ? new DirectTerminal() : new OutputTerminal();
    super(terminal, hasKeyboard);
    this.#direct = terminal;
    this.hasKeyboard = hasKeyboard;
    // A link shows its address, and no program is started to find out what the terminal can do.
    setCapabilities({ images: null, trueColor: false, hyperlinks: false });
    this.addInputListener((data) => {
      this.#take(data);
      return { consume: true };
    });
    for (const type of ["unload", "error", "unhandledrejection"]) {
      addEventListener(type, () => this.#release());
    }
  }

  open(): void {
    this.#isOpen = true;
    this.start();
    if (this.hasKeyboard) {
      process.stdin.prependListener("data", this.#notePaste);
      this.#onReply = [() => this.#answersQueries = true];
      this.terminal.write(STATUS_QUERY);
    }
    this.renderNow();
  }

  /** Leaves what was printed, and gives the terminal back as it was. */
  async close(): Promise<void> {
    if (!this.#isOpen) return;
    this.live = () => [];
    this.onKey = () => {};
    this.renderNow();
    // What the terminal still sends for us must not reach the shell.
    if (this.hasKeyboard) await this.terminal.drainInput(300, 30);
    this.#release();
  }

  print(rows: readonly Row[]): void {
    for (const row of rows) {
      const isBlank = row.gutter === "" && row.text === "";
      if (!isBlank || !this.#endsBlank) this.#unprinted.push(row);
      this.#endsBlank = isBlank;
    }
    this.requestRender();
  }

  /** Rings the bell for a person who has been away. */
  ring(): void {
    if (this.hasKeyboard && Date.now() - this.#pressedAt > AWAY_MS) this.terminal.write("\x07");
  }

  /**
   * Draws now, and calls back once each key that was pressed before a person could see that has
   * come. A terminal answers a query in turn with its keys, however slow the line is.
   */
  whenSeen(callback: () => void): void {
    if (!this.#answersQueries) {
      this.renderNow();
      return callback();
    }
    let waits = true;
    const once = (): void => {
      clearTimeout(timer);
      if (waits) callback();
      waits = false;
    };
    const timer = setTimeout(once, REPLY_MS);
    this.#onReply.push(once);
    // The query leads the frame, so its reply also comes before any key that answers the frame.
    this.#direct.together(() => {
      this.terminal.write(STATUS_QUERY);
      this.renderNow();
    });
  }

  override render(width: number): string[] {
    return this.#lines.map((line) => clip(line, width));
  }

  protected override doRender(): void {
    if (!this.#isOpen) return;
    const { columns, rows } = this.terminal;
    this.#lines = this.live(columns).slice(-rows).map((line) => line.replace(/ +$/, ""));
    const { previousWidth, previousHeight } = this.captureRenderState();
    const resized = previousWidth !== columns || previousHeight !== rows;
    this.#direct.together(() => {
      if (resized || this.#unprinted.length > 0 || this.#lines.length === 0) this.#printAbove();
      super.doRender();
    });
  }

  /** Takes the live part away, and prints what is finished in its place. */
  #printAbove(): void {
    const { columns } = this.terminal;
    const { previousLines, hardwareCursorRow } = this.captureRenderState();
    // A terminal that got narrower has wrapped the lines above the cursor.
    const up = previousLines.slice(0, hardwareCursorRow)
      .reduce((sum, line) => sum + Math.max(1, Math.ceil(visibleWidth(line) / columns)), 0);
    const lines = layOut(this.#unprinted.splice(0), columns).map((line) => `${line}\x1b[0m\r\n`);
    // Erasing from the top corner would have tmux save the live part in the scrollback.
    const erase = `\r${up > 0 ? `\x1b[${up}A` : ""}\x1b[2K\x1b[C\x1b[J\r`;
    this.terminal.write(`\x1b[?2026h${erase}${lines.join("")}`);
    if (this.#lines.length === 0) this.terminal.write("\x1b[?2026l");
    this.restoreRenderState({
      previousLines: [],
      previousWidth: 0,
      previousHeight: 0,
      cursorRow: 0,
      hardwareCursorRow: 0,
      maxLinesRendered: 0,
      previousViewportTop: 0,
    });
  }

  #release(): void {
    if (!this.#isOpen) return;
    this.#isOpen = false;
    this.#lines = [];
    try {
      this.#printAbove();
      if (this.hasKeyboard) process.stdin.off("data", this.#notePaste);
      this.stop({ preserveScreen: true });
    } catch {
      // The terminal has gone.
    }
  }

  readonly #notePaste = (chunk: string): void => {
    // Lines that follow a slash command were typed ahead.
    const isTyped = chunk.includes("\x1b") || /^\/[\w:-]+\r/.test(chunk);
    const inner = isTyped ? "" : chunk.replace(/[\r\n]+$/, "");
    this.#pastedLines = inner.split("\r").length - 1;
  };

  #take(data: string): void {
    if (data === STATUS_REPLY) return this.#onReply.shift()?.();
    if (isKeyRelease(data)) return;
    this.#pressedAt = Date.now();
    if (matchesKey(data, "ctrl+z")) return void this.#suspend();
    if (matchesKey(data, "ctrl+l")) return this.#clear();
    if (this.#pastedLines === 0) this.onKey(data);
    else if (data === "\r") {
      this.#pastedLines--;
      this.onKey("\n");
    } else if (data !== "\n") this.onKey(data === "\t" ? "    " : data);
    this.requestRender();
  }

  /** Scrolls all that is finished out of sight, and draws the live part anew. */
  #clear(): void {
    this.#direct.together(() => {
      this.#printAbove();
      this.terminal.write(`${"\n".repeat(this.terminal.rows - 1)}\x1b[H`);
      this.renderNow();
    });
  }

  async #suspend(): Promise<void> {
    this.#release();
    let pause = 100;
    try {
      // The whole group, since the shell waits for the launcher.
      Deno.kill(0, "SIGTSTP");
    } catch {
      write("stdout", "Press Ctrl-Z again to suspend.\n");
      pause = SECOND_KEY_MS;
    }
    await new Promise((resolve) => setTimeout(resolve, pause));
    this.open();
  }
}
