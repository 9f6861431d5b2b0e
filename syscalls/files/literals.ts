/**
 * The plain text that a regular expression cannot match without. ripgrep looks for that, and never
 * for the pattern itself, whose dialect is JavaScript's and whose subject is decoded text.
 */

/** Shorter text is in nearly every file. */
const LEAST_CHARS = 3;
const ALTERNATIVES = 64;

/** One piece of a pattern: a group's start or end, a bar, a repeat, a class, an escape, a character. */
const TOKEN =
  /\((?:\?(?:<[^=!>][^>]*>|<?[=!]|[a-z-]*:))?|[*+?]\??|\{\d+(?:,\d*)?\}\??|\[(?:\\.|[^\]\\])*\]|\\(?:x[\da-f]{2}|u[\da-f]{4}|[pu]\{[^}]*\}|c[a-z]|k<[^>]*>|\d+|.)|./gis;
const REPEAT = /^(?:[*+?]|\{\d)/;
const OPTIONAL = /^(?:[*?]|\{0+[,}])/;

/** Strings of printable ASCII, one of which is in every match. Nothing when none can be named. */
export function requiredLiterals({ source, unicode }: RegExp): string[] | undefined {
  // There a letter also stands for others beyond ASCII, once case is ignored.
  if (unicode) return undefined;
  const tokens = [...source.match(TOKEN) ?? []];
  const found = ofAlternatives(tokens);
  const useful = shortest(found) >= LEAST_CHARS && found.length <= ALTERNATIVES;
  return useful ? [...new Set(found)] : undefined;
}

/** Takes tokens up to the end of their group. An empty string among the result means "anything". */
function ofAlternatives(tokens: string[]): string[] {
  const found = ofSequence(tokens);
  while (tokens.shift() === "|") found.push(...ofSequence(tokens));
  return found;
}

function ofSequence(tokens: string[]): string[] {
  let best = [""];
  let run = "";
  const offer = (candidate: string[]): void => {
    if (shortest(candidate) > shortest(best)) best = candidate;
  };
  while (tokens.length > 0 && tokens[0] !== "|" && tokens[0] !== ")") {
    const token = tokens.shift()!;
    const inner = token.startsWith("(") ? ofAlternatives(tokens) : undefined;
    const repeat = REPEAT.test(tokens[0] ?? "") ? tokens.shift()! : "";
    const isNeeded = !OPTIONAL.test(repeat);
    const character = isNeeded && !inner ? literalOf(token) : undefined;
    run += character ?? "";
    offer([run]);
    if (character === undefined || repeat) run = "";
    if (inner && isNeeded && /^\((\?:|\?<[^=!].*)?$/.test(token)) offer(inner);
  }
  return best;
}

function literalOf(token: string): string | undefined {
  if (/^\\[ -/:-@[-`{-~]$/.test(token)) return token[1];
  return /^[ -~]$/.test(token) && !".^$".includes(token) ? token : undefined;
}

function shortest(strings: readonly string[]): number {
  return Math.min(...strings.map(({ length }) => length));
}
