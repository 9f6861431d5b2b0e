/** Finds the lines of a text that match a pattern. */
import { CallError, messageOf } from "../../runtime/mod.ts";

/** A longer line is cut to this much around its match. */
const LINE_CHARS = 240;

export interface Match {
  path: string;
  line: number;
  text: string;
  /** Where the match is, in a line that was cut. */
  column?: number;
}

export function compileSearch(pattern: string): RegExp {
  const source = pattern.replace(/^\(\?i\)/, "");
  const flags = `gm${source === pattern ? "" : "i"}${/\\p\{/i.test(source) ? "u" : ""}`;
  try {
    return new RegExp(source, flags);
  } catch (error) {
    throw new CallError(
      "invalid_arguments",
      `${messageOf(error)}. Put a backslash before a character that is meant as it is`,
    );
  }
}

/** Adds to `matches`, until it has `limit`. */
export function matchLines(
  pattern: RegExp,
  path: string,
  text: string,
  matches: Match[],
  limit: number,
): void {
  let [line, counted] = [1, 0];
  for (let from = 0; from < text.length && matches.length < limit;) {
    pattern.lastIndex = from;
    const at = pattern.exec(text)?.index;
    if (at === undefined || (at === text.length && text.endsWith("\n"))) return;
    const start = at === 0 ? 0 : text.lastIndexOf("\n", at - 1) + 1;
    from = text.indexOf("\n", at) + 1 || text.length + 1;
    const whole = text.slice(start, from - 1).replace(/\r$/, "");
    // The match in the whole text may have run over the end of its line.
    pattern.lastIndex = 0;
    const column = pattern.exec(whole)?.index;
    if (column === undefined) continue;
    for (; counted < start; counted = text.indexOf("\n", counted) + 1) line++;
    const left = Math.max(0, column - LINE_CHARS / 3);
    const cut = { text: whole.slice(left, left + LINE_CHARS).toWellFormed(), column: column + 1 };
    matches.push({ path, line, ...whole.length > LINE_CHARS ? cut : { text: whole } });
  }
}
