/** A unified diff for the eye: by file, numbered and coloured. */
import { oneLine, safe, type Style } from "./print.ts";
import { indented, leftOut, quoted, type Row, shorten } from "./rows.ts";

interface DiffLine {
  readonly kind: "added" | "removed" | "same" | "remark";
  readonly text: string;
  readonly number?: number;
}

export interface FileDiff {
  name: string;
  remark?: "new" | "deleted";
  readonly lines: DiffLine[];
}

/** Ends a hunk that was cut short, so that a heading can follow. */
export const EMPTY_HUNK = "@@ -0,0 +0,0 @@";
const HUNK = /^@@ -(\d+)(?:,(\d+))? \+(\d+)(?:,(\d+))? @@/;
/** However many files share an excerpt, each of the first few shows this much. */
const LINES_A_FILE = 6;
const NAME_CHARS = 4096;

/** A hunk's own counts say where it ends, so a file's text cannot pass for a heading. */
export function parseDiff(diff: string): FileDiff[] {
  const files: FileDiff[] = [];
  const lines = safe(diff).replace(/\n$/, "").split("\n");
  const left = { old: 0, new: 0 };
  const at = { old: 0, new: 0 };
  let announced = false;
  const add = (line: DiffLine): void => {
    if (files.length === 0) files.push({ name: "", lines: [] });
    files.at(-1)!.lines.push(line);
  };
  for (let i = 0; i < lines.length; i++) {
    const text = lines[i];
    const hunk = HUNK.exec(text);
    if ((left.old > 0 || left.new > 0) && /^[-+ ]/.test(text)) {
      const kind = kindOf(text, "same");
      add({ kind, text, number: kind === "removed" ? at.old : at.new });
      for (const side of ["old", "new"] as const) {
        if (kind === (side === "old" ? "added" : "removed")) continue;
        at[side]++;
        left[side]--;
      }
    } else if (hunk) {
      const follows = files.at(-1)?.lines.some(({ number }) => number);
      if (follows && text !== EMPTY_HUNK) add({ kind: "remark", text: "⋮" });
      Object.assign(at, { old: Number(hunk[1]), new: Number(hunk[3]) });
      Object.assign(left, { old: Number(hunk[2] ?? 1), new: Number(hunk[4] ?? 1) });
    } else if (text.startsWith("diff --git ")) {
      files.push({ name: nameIn(text.slice("diff --git ".length)), lines: [] });
      announced = true;
    } else if (text === "GIT binary patch") {
      add({ kind: "remark", text: "Binary content." });
      while (i + 1 < lines.length && !lines[i + 1].startsWith("diff --git ")) i++;
    } else if (text.startsWith("--- ") && lines[i + 1]?.startsWith("+++ ")) {
      const [before, after] = [text, lines[++i]].map((line) => line.slice(4).replace(/\t$/, ""));
      if (!announced) files.push({ name: after === "/dev/null" ? before : after, lines: [] });
      if (before === "/dev/null") files.at(-1)!.remark = "new";
      if (after === "/dev/null") files.at(-1)!.remark = "deleted";
      announced = false;
    } else if (text.startsWith("# ") && !text.startsWith("# mode ")) {
      // A note on the whole change belongs to no file.
      if (files.at(-1)?.name !== "") files.push({ name: "", lines: [] });
      add({ kind: "remark", text: text.slice(2) });
    } else if (text !== "" && !/^(index |(new|deleted) file mode 100644)/.test(text)) {
      add({ kind: kindOf(text, "remark"), text });
    }
  }
  return files;
}

/** From `a/NAME b/NAME`, where Git quotes a name that is not plain ASCII, byte by byte. */
function nameIn(names: string): string {
  const name = names.slice(0, names.length >> 1).replace(/^"(.*)"$/, "$1").slice("a/".length);
  return oneLine(
    name.replace(/(\\[0-7]{3})+/g, (run) => {
      const bytes = Uint8Array.from(run.slice(1).split("\\"), (octal) => parseInt(octal, 8));
      return new TextDecoder().decode(bytes);
    }),
    NAME_CHARS,
  );
}

function kindOf(text: string, otherwise: DiffLine["kind"]): DiffLine["kind"] {
  if (text.startsWith("+")) return "added";
  return text.startsWith("-") ? "removed" : otherwise;
}

/** `+3 -1` */
export function diffStat(files: readonly FileDiff[], style: Style): string {
  const count = (wanted: DiffLine["kind"]): number =>
    files.reduce((sum, { lines }) => sum + lines.filter(({ kind }) => kind === wanted).length, 0);
  const [added, removed] = [count("added"), count("removed")];
  return [added && style.green(`+${added}`), removed && style.red(`-${removed}`)]
    .filter(Boolean).join(" ");
}

export interface DiffView {
  /** About how many lines to show. Each file is named whatever the limit. @default all */
  readonly limit?: number;
  /** A title that stands above. A lone file that it names needs no heading. */
  readonly under?: string;
}

export function diffRows(files: readonly FileDiff[], style: Style, view: DiffView = {}): Row[] {
  const { limit = Infinity, under } = view;
  const share = Math.max(LINES_A_FILE, Math.floor(limit / files.length));
  const paint = { added: style.green, removed: style.red, same: String, remark: style.dim };
  let room = limit;
  return files.flatMap((file) => {
    const { name, remark, lines } = file;
    if (name === "" && lines.every(({ kind }) => kind === "remark")) {
      return lines.map(({ text }) => indented(style.dim(shorten(text))));
    }
    const count = lines.length <= share + 1 ? lines.length : share;
    const shown = room > 0 ? lines.slice(0, count) : [];
    room -= shown.length;
    const digits = String(shown.reduce((most, { number = 0 }) => Math.max(most, number), 0)).length;
    const rows = shown.map(({ kind, text, number }): Row => {
      const { gutter } = quoted("", style);
      return {
        gutter: `${gutter}${style.dim(String(number ?? "").padStart(digits))} `,
        hang: gutter + " ".repeat(digits + 2),
        text: paint[kind](limit === Infinity ? text : shorten(text)),
      };
    });
    if (shown.length > 0 && shown.length < lines.length) {
      rows.push(leftOut(lines.length - shown.length, style));
    }
    if (name === "" || (files.length === 1 && under?.endsWith(`_file ${name}`))) return rows;
    const heading = [style.bold(name), remark && style.dim(remark), diffStat([file], style)];
    return [indented(heading.filter(Boolean).join("  ")), ...rows];
  });
}
