/** A command's output as a terminal would leave it, without anything that could steer one. */
import { safe } from "./print.ts";

/** Characters of one command's output that are kept for the screen. Its end matters most. */
const KEPT_CHARS = 200_000;

// deno-lint-ignore no-control-regex
const ESCAPES = /\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|[()][0-B]|[78=>])/g;

export function appendOutput(output: string, piece: string): string {
  const all = output + piece;
  return all.length > KEPT_CHARS * 2 ? `…${all.slice(-KEPT_CHARS).toWellFormed()}` : all;
}

/** Safe lines. Of a line that was drawn again and again, its last state. */
export function outputLines(output: string): string[] {
  const text = output.replace(ESCAPES, "").trimEnd().replace(/^\n+/, "");
  if (text === "") return [];
  return text.split("\n").map((line) => safe(line.split("\r").findLast(Boolean) ?? ""));
}
