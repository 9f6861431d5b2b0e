import { CallError } from "../../runtime/errors.ts";
import type { Decoded } from "../kit/text.ts";
import { nearMiss } from "./near-miss.ts";

/** Applies an edit. Line ends match either way, and new lines take those of the place they go to. */
export function replaceIn(
  file: Decoded,
  edit: { old: string; new: string; all?: boolean },
  shown: string,
): string {
  const { text, exact = text } = file;
  const flat = text.replaceAll("\r\n", "\n");
  const old = edit.old.replaceAll("\r\n", "\n");
  const starts: number[] = [];
  for (let at = flat.indexOf(old); at >= 0; at = flat.indexOf(old, at + old.length)) {
    starts.push(at);
  }
  if (starts.length === 0) {
    const clue = nearMiss(flat, old) ?? "Read the file, and copy the text exactly";
    throw new CallError("not_found", `\`old\` does not occur in ${shown}. ${clue}`);
  }
  if (!edit.all && flat.includes(old, starts[0] + 1)) {
    throw new CallError(
      "conflict",
      `\`old\` occurs ${
        Math.max(2, starts.length)
      } times in ${shown}. Add lines around it, or set \`all\``,
    );
  }
  // Walks both texts together, to turn a position in the flat one into a position in the file.
  let [inFlat, inText] = [0, 0];
  const reach = (position: number): number => {
    for (; inFlat < position; inFlat++) inText += text.startsWith("\r\n", inText) ? 2 : 1;
    return inText;
  };
  const wanted = edit.new.toWellFormed();
  // An edit that spells a CR out means the line ends as they are written.
  const verbatim = edit.old.includes("\r") || wanted.includes("\r") && !text.includes("\r\n");
  let result = "";
  let done = 0;
  let lineEnd = -1;
  for (const start of starts) {
    const [from, to] = [reach(start), reach(start + old.length)];
    if (lineEnd < from && lineEnd !== Infinity) {
      lineEnd = (text.indexOf("\n", from) + 1 || Infinity) - 1;
    }
    const crlf = text[(lineEnd === Infinity ? text.lastIndexOf("\n") : lineEnd) - 1] === "\r";
    result += exact.slice(done, from) +
      (crlf && !verbatim ? wanted.replace(/\r?\n/g, "\r\n") : wanted);
    done = to;
  }
  return result + exact.slice(done);
}
