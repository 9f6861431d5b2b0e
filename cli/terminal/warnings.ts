/** The Host's warnings, each said once: on stderr, or on the screen while one is open. */
import { printNote, safe } from "./print.ts";

const said = new Set<string>();
let show: ((warning: string) => void) | undefined;

export function onWarning(warning: string): void {
  if (said.has(warning)) return;
  said.add(warning);
  if (show) show(warning);
  else printNote(`warning: ${safe(warning)}`);
}

export function showWarningsWith(given?: (warning: string) => void): void {
  show = given;
}
