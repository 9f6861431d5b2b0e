/** Ctrl-R: finds an earlier message by any part of it. */
import { decodePrintableKey, matchesKey } from "@earendil-works/pi-tui";
import { oneLine } from "../terminal/print.ts";
import { style } from "./theme.ts";

const OFFERED = 6;
const PASTE = ["\x1b[200~", "\x1b[201~"];
const CHOOSING = ["enter", "tab", "left", "right"] as const;

export class Search {
  /** Newest first. */
  readonly #messages: readonly string[];
  #query = "";
  #selected = 0;

  /** `history` has the oldest first. */
  constructor(history: readonly string[]) {
    this.#messages = [...new Set(history.toReversed())];
  }

  get #found(): string[] {
    const words = this.#query.toLowerCase().split(" ");
    return this.#messages.filter((text) =>
      words.every((word) => text.toLowerCase().includes(word))
    );
  }

  /** Says when the search is over, with the message that was chosen if there was one. */
  press(key: string): { readonly chosen?: string } | undefined {
    const found = this.#found;
    if (CHOOSING.some((name) => matchesKey(key, name))) return { chosen: found[this.#selected] };
    if (matchesKey(key, "ctrl+g")) return {};
    if (matchesKey(key, "ctrl+r") || matchesKey(key, "down")) {
      this.#selected = Math.max(0, Math.min(this.#selected + 1, found.length - 1));
    } else if (matchesKey(key, "up")) this.#selected = Math.max(0, this.#selected - 1);
    else {
      this.#query = edited(this.#query, key);
      this.#selected = 0;
    }
    return undefined;
  }

  render(width: number): string[] {
    const first = Math.max(0, this.#selected - OFFERED + 1);
    const offers = this.#found.slice(first, first + OFFERED).map((text, i) => {
      const line = oneLine(text, Math.max(8, width - 3));
      return first + i === this.#selected ? style.cyan(`→ ${line}`) : `  ${line}`;
    });
    const rule = style.dim("─".repeat(width));
    return [
      rule,
      `${style.cyan("Search:")} ${this.#query}`,
      rule,
      ...offers.length > 0 ? offers : [style.dim("  No earlier message has that.")],
    ];
  }
}

function edited(query: string, key: string): string {
  if (matchesKey(key, "backspace")) return [...query].slice(0, -1).join("");
  if (matchesKey(key, "ctrl+u")) return "";
  if (key.startsWith(PASTE[0])) {
    return query + oneLine(key.slice(PASTE[0].length).split(PASTE[1])[0]);
  }
  const text = decodePrintableKey(key) ?? key;
  return /\p{Cc}/u.test(text) ? query : query + text;
}
