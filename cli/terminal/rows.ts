/** Lines for a screen. What comes from outside sits behind a gutter, on each line that it wraps to. */
import { plural } from "./describe.ts";
import type { Style } from "./print.ts";

/** Both parts are safe to print. */
export interface Row {
  readonly gutter: string;
  readonly text: string;
  /** The gutter of the lines that it wraps to. @default as many spaces */
  readonly hang?: string;
}

export const BLANK: Row = { gutter: "", text: "" };

/** Characters of a line in an excerpt. */
const EXCERPT_CHARS = 300;
const FAILURE =
  /(Error|Exception)\b( \[\w+\])?:|^\s*(error\b|not ok|E {3}|[✗✖●×] )|\bFAIL|panicked/;
const LIBRARY_FRAME = /^\s+at .*(node:internal|node_modules)/;

export function indented(text: string): Row {
  return { gutter: "  ", text };
}

export function quoted(text: string, style: Style): Row {
  const bar = `  ${style.dim("│")} `;
  return { gutter: bar, text, hang: bar };
}

export function shorten(line: string): string {
  return line.length > EXCERPT_CHARS ? `${line.slice(0, EXCERPT_CHARS).toWellFormed()}…` : line;
}

export function leftOut(count: number, style: Style): Row {
  return indented(style.dim(`… ${plural(count, "more line")}`));
}

/** `limit` of these safe lines: the first that tell of a failure, with what follows each, and the end. */
export function excerpt(lines: readonly string[], style: Style, limit: number): Row[] {
  const quote = (line: string): Row => quoted(limit === Infinity ? line : shorten(line), style);
  if (lines.length <= limit + 1) return lines.map(quote);
  const kept = new Set<number>();
  const keep = (i: number): void => {
    if (i < lines.length && !LIBRARY_FRAME.test(lines[i])) kept.add(i);
  };
  const span = Math.max(3, Math.floor(limit / 3));
  for (let i = 0; i < lines.length && kept.size + span <= limit * 2 / 3; i++) {
    if (FAILURE.test(shorten(lines[i]))) { for (let j = i; j < i + span; j++) keep(j); }
  }
  for (let i = lines.length - 1; i >= 0 && kept.size < limit; i--) keep(i);
  let next = 0;
  return [...[...kept].sort((a, b) => a - b), lines.length].flatMap((i) => {
    const skipped = i - next;
    const gap = skipped === 1 ? quote(lines[next]) : leftOut(skipped, style);
    next = i + 1;
    return [...skipped > 0 ? [gap] : [], ...i < lines.length ? [quote(lines[i])] : []];
  });
}
