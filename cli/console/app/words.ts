/** How ids, amounts and times read. */

export function short(id: string): string {
  return id.slice(0, id.indexOf("_") + 9);
}

export function number(count = 0): string {
  return count.toLocaleString("en");
}

export function dollars(amount: number): string {
  return `$${amount.toFixed(amount > 0 && amount < 0.1 ? 4 : 2)}`;
}

/** `src/a` of `file:src/a`. */
export function nameOf(resource = ""): string {
  return resource.slice(resource.indexOf(":") + 1);
}

/** Shows the marks that would reorder or hide text. */
export function plain(text: string): string {
  return text.replace(
    /[\u202a-\u202e\u2066-\u2069\u{e0000}-\u{e007f}]/gu,
    (mark) => `\\u{${mark.codePointAt(0)!.toString(16)}}`,
  );
}

export function ago(time: number): string {
  const minutes = Math.floor((Date.now() - time) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 60) return `${minutes} min ago`;
  return minutes < 1440 ? `${Math.floor(minutes / 60)} h ago` : new Date(time).toLocaleDateString();
}

/** The class of each line. A hunk's own counts say where it ends, so no text passes for a heading. */
export function diffTones(lines: readonly string[]): string[] {
  let left = { old: 0, new: 0 };
  return lines.map((line) => {
    const hunk = /^@@ -\d+(?:,(\d+))? \+\d+(?:,(\d+))? @@/.exec(line);
    if (hunk) left = { old: Number(hunk[1] ?? 1), new: Number(hunk[2] ?? 1) };
    if (left.old + left.new <= 0 || !/^[-+ ]/.test(line)) {
      return /^(@@|--- |\+\+\+ )/.test(line) ? "hunk" : "";
    }
    if (line[0] !== "+") left.old--;
    if (line[0] !== "-") left.new--;
    return { "+": "added", "-": "removed" }[line[0]] ?? "";
  });
}
