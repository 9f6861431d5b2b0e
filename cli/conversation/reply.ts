/** A model's reply as Markdown, block by block as it streams. */
import { Markdown, Marked } from "@earendil-works/pi-tui";
import { safe } from "../terminal/print.ts";
import { BLANK, type Row } from "../terminal/rows.ts";
import { MARKDOWN_THEME, style } from "./theme.ts";

/** A longer block is shown as plain text, since parsing can take quadratic time. */
const BLOCK_CHARS = 20_000;
const lexer = new Marked();

export class Reply {
  /** All that came. */
  text = "";
  /** The end of it, which more text may still change. */
  #open = "";
  #begun = false;

  /** Returns the rows that are now final. */
  add(piece: string, width: number): Row[] {
    this.text += piece;
    this.#open += piece;
    if (!piece.includes("\n")) return [];
    this.#open = this.#open.replaceAll("\r\n", "\n");
    const lines = this.#open.slice(0, this.#open.lastIndexOf("\n") + 1);
    if (lines.length > BLOCK_CHARS) return [];
    const blocks = lexer.lexer(lines).filter(({ type }) => type !== "space");
    const cut = blocks.length > 1 ? lines.lastIndexOf(blocks.at(-1)!.raw.trimEnd()) : 0;
    return cut > 0 ? this.#settle(cut, width) : [];
  }

  end(width: number): Row[] {
    return this.#settle(this.#open.length, width);
  }

  /** The block that is being written. */
  openRows(width: number): Row[] {
    return this.#rowsOf(this.#open.slice(-BLOCK_CHARS - 1), width);
  }

  #settle(length: number, width: number): Row[] {
    const rows = this.#rowsOf(this.#open.slice(0, length), width);
    this.#open = this.#open.slice(length);
    if (rows.length === 0) return [];
    this.#begun = true;
    return [BLANK, ...rows, BLANK];
  }

  /** Every line is indented, so that none can pass for a call, a question or the prompt. */
  #rowsOf(source: string, width: number): Row[] {
    const text = safe(source.replace(/\r$/, "")).replace(/^\n+/, "").trimEnd();
    if (text === "") return [];
    return markdownLines(text, Math.max(2, width - 2)).map((line, i) => ({
      gutter: i === 0 && !this.#begun ? `${style.bold("●")} ` : "  ",
      text: line.replace(/ +$/, ""),
    }));
  }
}

function markdownLines(text: string, width: number): readonly string[] {
  if (text.length > BLOCK_CHARS) return text.split("\n");
  try {
    const options = { renderLatex: false, preserveOrderedListMarkers: true };
    return new Markdown(text, 0, 0, MARKDOWN_THEME, undefined, options).render(width);
  } catch {
    // It is nested deeper than the stack goes.
    return text.split("\n");
  }
}
