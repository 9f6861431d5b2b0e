/** Where an edit's `old` was probably meant to match, and how the file differs there. */

const QUOTED_CHARS = 120;
/** A place counts if this much of `old` is there, or half of a shorter one. */
const LEAST_CHARS = 16;

const NAMES: Readonly<Record<string, string>> = {
  "\t": "a tab",
  " ": "a space",
  "\n": "a line end",
  "\u00a0": "a no-break space",
};

/** A sentence that points at the first difference, or nothing when no place is alike. */
export function nearMiss(text: string, old: string): string | undefined {
  const place = alikePlace(text, old);
  if (place === undefined) return undefined;
  let same = 0;
  while (same < old.length && old[same] === text[place + same]) same++;
  const at = place + same;
  const line = text.slice(0, at).split("\n").length;
  const lineStart = at === 0 ? 0 : text.lastIndexOf("\n", at - 1) + 1;
  const from = Math.max(lineStart, at - QUOTED_CHARS / 2);
  const [quoted] = text.slice(from, from + QUOTED_CHARS).split("\n");
  return `The nearest place first differs at line ${line}, column ${at - lineStart + 1}: ` +
    `the file has ${describe(text, at)} where \`old\` has ${describe(old, same)}. ` +
    `That line reads ${JSON.stringify(quoted.toWellFormed())}`;
}

/** Where in the text `old` would start. */
function alikePlace(text: string, old: string): number | undefined {
  const [loose, wanted] = [loosely(text), loosely(old)];
  const least = Math.max(2, Math.min(LEAST_CHARS, wanted.length / 2));
  const head = longest(wanted.length, (length) => loose.includes(wanted.slice(0, length)));
  if (head >= least) return startAt(text, old, loose.indexOf(wanted.slice(0, head)));
  const tail = longest(wanted.length, (length) => loose.includes(wanted.slice(-length)));
  if (tail < least) return undefined;
  return startAt(text, old, Math.max(0, loose.indexOf(wanted.slice(-tail)) + tail - wanted.length));
}

/** The text without white space, and with one kind of quote and dash. */
function loosely(text: string): string {
  return text.replace(/\s+/g, "").replace(/[‘’“”"`]/g, "'").replace(/[‐-―−]/g, "-");
}

/** The greatest length up to `most` that passes a test which all shorter ones pass too. */
function longest(most: number, passes: (length: number) => boolean): number {
  let least = 0;
  while (least < most) {
    const middle = Math.ceil((least + most) / 2);
    if (passes(middle)) least = middle;
    else most = middle - 1;
  }
  return least;
}

/** Turns a position in the loose text into one in the file, before as many line starts as `old` has. */
function startAt(text: string, old: string, position: number): number {
  let at = 0;
  for (const { 0: word, index } of text.matchAll(/\S+/g)) {
    at = index + position;
    if (position < word.length) break;
    position -= word.length;
  }
  const [lead] = /^\s*/.exec(old)!;
  if (text.endsWith(lead, at)) return at - lead.length;
  let breaks = lead.split("\n").length - 1;
  while (at > 0 && /\s/.test(text[at - 1])) {
    if (text[at - 1] === "\n" && breaks-- === 0) break;
    at--;
  }
  return at;
}

function describe(text: string, at: number): string {
  const point = text.codePointAt(at);
  if (point === undefined) return "nothing more";
  const character = String.fromCodePoint(point).toWellFormed();
  const code = point < 0x7f ? "" : ` (U+${point.toString(16).toUpperCase().padStart(4, "0")})`;
  return (NAMES[character] ?? JSON.stringify(character)) + code;
}
