/** The programs that only read their pipe, with the arguments under which that is so. */

interface Usage {
  /** Options that take no value, or have it attached. */
  readonly flags: RegExp;
  /** Options whose value is the next word. */
  readonly valued?: RegExp;
  /** How many other words it may have, none of which is a file. */
  readonly operands?: number;
  readonly operand?: RegExp;
}

const ENDS: Usage = {
  flags: /^-(\d+|[nc][+-]?\d+|q)$|^--(lines|bytes)=[+-]?\d+$/,
  valued: /^-[nc]$/,
};
const GREP: Usage = {
  flags:
    /^-([EFPivwxcnoqsahHb]*([ABCm]?\d+)?)$|^--(colou?r(=\w+)?|line-buffered|ignore-case|invert-match|count)$/,
  valued: /^-[ABCme]$/,
  operands: 1,
};
const PLAIN: Usage = { flags: /^-[A-Za-z]+$/ };

const FILTERS: Readonly<Record<string, Usage>> = {
  head: ENDS,
  tail: ENDS,
  grep: GREP,
  egrep: GREP,
  fgrep: GREP,
  wc: PLAIN,
  cat: PLAIN,
  tac: { flags: /^$/ },
  nl: { flags: /^-ba$/ },
  uniq: { flags: /^-[cdui]+$/ },
  sort: { flags: /^-([nrhuVfg]+|k[\w,.]+|t.)$/, valued: /^-[kt]$/ },
  cut: { flags: /^-[dfcb].+$/, valued: /^-[dfcb]$/ },
  tr: { flags: /^-[dsc]+$/, operands: 2 },
  sed: { flags: /^-n$/, operands: 1, operand: /^(\d+|\$)(,(\d+|\$))?[pdq]$/ },
};

export function isFilter([name, ...args]: readonly string[]): boolean {
  if (!Object.hasOwn(FILTERS, name)) return false;
  const { flags, valued, operands = 0, operand } = FILTERS[name];
  // With its pattern in an option, any other word is a file.
  let left = args.includes("-e") ? 0 : operands;
  for (let at = 0; at < args.length; at++) {
    const word = args[at];
    if (valued?.test(word)) at++;
    else if (
      word.startsWith("-") ? !flags.test(word) : left-- === 0 || operand?.test(word) === false
    ) return false;
  }
  return true;
}
