import type { Answer, PendingRequest } from "../../runtime/state/request.ts";
import { offerLine, previewLines, requestLines } from "./describe.ts";
import { readLine } from "./input.ts";
import { oneLine, printNote, styleOf, write } from "./print.ts";

const PREVIEW_LINES = 60;

/** Asks the person at this terminal. Gives nothing if input ends, or `signal` aborts. */
export async function promptFor(
  request: PendingRequest,
  signal: AbortSignal,
): Promise<Answer | undefined> {
  const style = styleOf("stderr");
  const cut = request.preview.format === "diff" &&
    request.preview.text.split("\n").length > PREVIEW_LINES + 1;
  printNote(requestLines(request, style, cut ? PREVIEW_LINES : undefined).join("\n"));
  if (request.kind === "question") {
    write("stderr", "  > ");
    const text = await readLine(signal);
    return text === undefined ? undefined : { verdict: "answer", text };
  }
  const choices = new Map<string, [label: string, answer?: Answer]>([["y", ["yes, once", {
    verdict: "approve",
  }]], ["n", ["no", { verdict: "deny" }]]]);
  for (const [offer, { title, rules }] of request.offers.entries()) {
    const writes = rules.some((rule) => rule.sandbox?.write);
    if (writes) choices.set("w", [oneLine(title), { verdict: "approve", offer }]);
    choices.set(offer === 0 ? "a" : writes ? "aw" : "a*", [
      `always: ${offerLine({ title, rules })}`,
      { verdict: "approve", always: true, offer },
    ]);
  }
  if (cut) choices.set("v", ["view it all"]);
  printNote(
    [...choices].map(([key, [label]]) => `  ${style.bold(key.padEnd(2))} ${label}`).join("\n"),
  );
  while (true) {
    write("stderr", `  Approve? [${[...choices.keys()].join("/")}] `);
    const line = await readLine(signal);
    if (line === undefined) return undefined;
    const key = { yes: "y", no: "n", always: "a" }[line.toLowerCase()] ?? line.toLowerCase();
    const answer = choices.get(key)?.[1];
    if (answer) return answer;
    if (key === "v") printNote(previewLines(request.preview, style).join("\n"));
  }
}
