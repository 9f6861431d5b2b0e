import type { Decision } from "../../host/control.ts";
import type { PendingRequest } from "../../runtime/mod.ts";
import { optionsOf, WORDS } from "./choices.ts";
import { previewLines, requestLines } from "./describe.ts";
import { readLine } from "./input.ts";
import { printNote, styleOf, write } from "./print.ts";

const PREVIEW_LINES = 60;

/** Asks line by line, where the terminal is not ours to draw on. Gives nothing if input ends, or `signal` aborts. */
export async function promptFor(
  request: PendingRequest,
  signal: AbortSignal,
): Promise<Decision | undefined> {
  const style = styleOf("stderr");
  const cut = request.preview.format === "diff" &&
    request.preview.text.split("\n").length > PREVIEW_LINES + 1;
  printNote(requestLines(request, style, cut ? PREVIEW_LINES : undefined).join("\n"));
  if (request.kind === "question") {
    write("stderr", "  > ");
    const text = await readLine(signal);
    return text === undefined ? undefined : { verdict: "answer", text };
  }
  const options = optionsOf(request);
  const labels = [...options, ...cut ? [{ key: "v", label: "View all of it" }] : []];
  printNote(labels.map(({ key, label }) => `  ${style.bold(key)}  ${label}`).join("\n"));
  while (true) {
    write("stderr", `  Approve? [${labels.map(({ key }) => key).join("/")}] `);
    const line = (await readLine(signal))?.toLowerCase();
    if (line === undefined) return undefined;
    const typed = WORDS.get(line) ?? line;
    if (typed === "v") printNote(previewLines(request.preview, style).join("\n"));
    const option = options.find(({ key }) => key === typed);
    if (!option) continue;
    if (!option.prompt) return option.decision;
    write("stderr", `  ${option.prompt} `);
    const reason = await readLine(signal);
    return reason === undefined ? undefined : { verdict: "deny", reason };
  }
}
