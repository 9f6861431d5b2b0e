import { distance } from "fastest-levenshtein";

/** The valid word that a mistyped one is most like, and whether it is near enough to be a slip. */
export function nearest(typed: string, valid: readonly string[]): { word: string; slip: boolean } {
  const text = typed.slice(0, 100);
  // Two letters that changed places are one slip, though they count as two edits.
  const letters = (word: string): string => [...word].sort().join("");
  const far = (word: string): number =>
    distance(text, word) + 2 * distance(letters(text), letters(word));
  const word = valid.reduce((best, next) => far(next) < far(best) ? next : best);
  return { word, slip: distance(text, word) <= 2 };
}
