/** All output. Text from outside is made safe here; only our own styling is sent as escapes. */

export type Stream = "stdout" | "stderr";

/** Controls, and the marks that reorder or hide text. Tabs and line ends stay. */
const UNSAFE =
  // deno-lint-ignore no-control-regex
  /[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]|[\u{e0000}-\u{e007f}]/gu;

export function safe(text: string): string {
  return text.replaceAll("\r\n", "\n").replace(UNSAFE, (character) => {
    const code = character.codePointAt(0)!;
    return code < 0x100 ? `\\x${code.toString(16).padStart(2, "0")}` : `\\u{${code.toString(16)}}`;
  });
}

/** Safe text on one line, cut to a length. */
export function oneLine(text: string, length = 200): string {
  const line = safe(text.slice(0, length * 4).replace(/\s*\n\s*/g, " ")).trim();
  return line.length > length ? `${line.slice(0, length - 1).toWellFormed()}…` : line;
}

const encoder = new TextEncoder();

/** Writes text that is safe already. A reader that has gone away is no error. */
export function write(stream: Stream, text: string): void {
  const bytes = encoder.encode(text);
  for (let done = 0; done < bytes.length;) {
    try {
      done += Deno[stream].writeSync(bytes.subarray(done));
    } catch (error) {
      if (!(error instanceof Deno.errors.WouldBlock)) return;
    }
  }
}

export function print(line: string): void {
  write("stdout", `${line}\n`);
}

export function printNote(line: string): void {
  write("stderr", `${line}\n`);
}

export function printError(message: string): void {
  printNote(`${styleOf("stderr").red("libos:")} ${safe(message)}`);
}

export function printJson(value: unknown, indent = 2): void {
  const escape = (text: string): string =>
    text.replace(/[^]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`);
  print(JSON.stringify(value, null, indent).replace(UNSAFE, escape));
}

const CODES = {
  bold: [1, 22],
  dim: [2, 22],
  italic: [3, 23],
  underline: [4, 24],
  strike: [9, 29],
  red: [31, 39],
  green: [32, 39],
  yellow: [33, 39],
  magenta: [35, 39],
  cyan: [36, 39],
} as const;
export type Style = Record<keyof typeof CODES, (text: string) => string>;

export function styleOf(stream: Stream): Style {
  const on = !Deno.noColor && Deno[stream].isTerminal() && Deno.env.get("TERM") !== "dumb";
  const entries = Object.entries(CODES).map((
    [name, [open, close]],
  ) => [name, (text: string) => on ? `\x1b[${open}m${text}\x1b[${close}m` : text]);
  return Object.fromEntries(entries);
}

/** Rows in columns under a heading, or `empty` when there are none. Cells are made safe. */
export function printTable(
  heading: readonly string[],
  rows: readonly (readonly unknown[])[],
  empty: string,
): void {
  if (rows.length === 0) return printNote(empty);
  const cells = [heading, ...rows].map((row) =>
    row.map((cell) => oneLine(String(cell ?? ""), 100))
  );
  const widths = heading.map((_, column) =>
    cells.reduce((widest, row) => Math.max(widest, row[column].length), 0)
  );
  const [first, ...rest] = cells.map((row) =>
    row.map((cell, column) => cell.padEnd(widths[column])).join("  ").trimEnd()
  );
  print([styleOf("stdout").dim(first), ...rest].join("\n"));
}

/** Prints a value as JSON when that was asked for, and else for people. */
export function show(
  flags: { readonly json?: boolean },
  value: unknown,
  forPeople: () => void,
): void {
  if (flags.json) printJson(value);
  else forPeople();
}
