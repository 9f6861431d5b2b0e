/** The answers that a request offers, each on one key. */
import type { Decision } from "../../host/control.ts";
import type { Offer, PendingRequest, Preview } from "../../runtime/mod.ts";
import { offerLine } from "./describe.ts";
import { oneLine } from "./print.ts";

export interface Choice {
  readonly key: string;
  readonly label: string;
  /** Has it ask for text first, under this prompt. */
  readonly prompt?: string;
}

export interface Option extends Choice {
  readonly decision: Decision;
  /** What stands from now on. */
  readonly note?: string;
}

/** Nobody reads more rules than this before pressing a key, so such an offer is left out. */
const MOST_RULES = 5;
/** The first is on letters, and each other takes two of the digits. */
const MOST_OFFERS = 5;
const SHORT_CHARS = 50;

/** Words that count as a key. */
export const WORDS: ReadonlyMap<string, string> = new Map([["yes", "y"], ["no", "n"], [
  "always",
  "a",
]]);

export function optionsOf({ kind, offers, preview }: PendingRequest): Option[] {
  if (kind === "question") return [];
  const readable = [...offers.slice(0, MOST_OFFERS).entries()].filter(([, { rules }]) =>
    rules.length <= MOST_RULES
  );
  const standing = readable.flatMap(([offer, given]): Option[] => {
    const rules = offerLine(given);
    const [forRun, forWorkspace] = offer === 0 ? ["a", "w"] : [`${2 * offer - 1}`, `${2 * offer}`];
    return [{
      key: forRun,
      label: `Yes, and for this run: ${repeats(given, preview) ? oneLine(given.title) : rules}`,
      decision: { verdict: "approve", always: true, offer },
      note: `For this run: ${rules}`,
    }, {
      key: forWorkspace,
      label: "The same, and in this workspace from now on",
      decision: { verdict: "approve", remember: true, offer },
      note: `Remembered for this workspace: ${rules}  (libos grants)`,
    }];
  });
  return [
    { key: "y", label: "Yes, once", decision: { verdict: "approve" } },
    ...standing,
    { key: "n", label: "No", decision: { verdict: "deny" } },
    {
      key: "r",
      label: "No, with a reason",
      prompt: "Tell the model why not, or what to do instead:",
      decision: { verdict: "deny" },
    },
  ];
}

/** Whether its rules would only spell out, at length, the command that is shown above them. */
function repeats(offer: Offer, { format }: Preview): boolean {
  const isExact = offer.rules.every(({ pattern }) => pattern !== "." && !pattern.endsWith("*"));
  return format === "command" && isExact && offerLine(offer).length > SHORT_CHARS;
}
