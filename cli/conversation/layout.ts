import { truncateToWidth, visibleWidth, wrapTextWithAnsi } from "@earendil-works/pi-tui";
import type { Row } from "../terminal/rows.ts";

/** Rows as lines of at most `width` columns. */
export function layOut(rows: readonly Row[], width: number): string[] {
  return rows.flatMap(({ gutter, text, hang = " ".repeat(visibleWidth(gutter)) }) => {
    const room = width - Math.max(visibleWidth(gutter), visibleWidth(hang));
    return wrapTextWithAnsi(text.replaceAll("\t", "    "), Math.max(2, room))
      .map((line, i) => clip((i === 0 ? gutter : hang) + line, width));
  });
}

export function clip(line: string, width: number): string {
  return visibleWidth(line) > width ? truncateToWidth(line, width, "…") : line;
}
