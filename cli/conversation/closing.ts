import { landTemporary, temporaryFiles } from "../../host/conversation.ts";
import type { Host } from "../../host/host.ts";
import { isFinished, messageOf, type Run } from "../../runtime/mod.ts";
import { endingLines, few } from "../terminal/ending.ts";
import { oneLine } from "../terminal/print.ts";
import { indented } from "../terminal/rows.ts";
import { style } from "./theme.ts";
import type { View } from "./view.ts";

/** A script that runs libos on a terminal must not wait for ever on its last question. */
const WAIT_MS = 20_000;
/** Output that nobody would miss. */
const CACHE = /(^|\/)(__pycache__|\.\w*-?cache|\.hypothesis|\.coverage)(\/|$)/;

/** Offers to land temporary output, and says how the run stands as the person leaves it. */
export async function closeRun(
  host: Host,
  view: View,
  run: Run,
  signal: AbortSignal,
): Promise<void> {
  const mayAsk = view.screen.hasKeyboard && run.info.prompt && isFinished(run.info.status);
  const temporary = mayAsk ? temporaryFiles(run) : [];
  if (temporary.some((path) => !CACHE.test(path))) {
    const chosen = await view.questions.ask({
      title: "Commands left ignored output that is not in the workspace. Put it there?",
      about: [indented(few(temporary))],
      choices: [
        { key: "y", label: "Yes" },
        { key: "n", label: `No, leave it with the run (as after ${WAIT_MS / 1000} seconds)` },
      ],
    }, AbortSignal.any([signal, AbortSignal.timeout(WAIT_MS)]));
    if (chosen?.key === "y") {
      await keepTemporary(view, run).catch((error) => view.feed.problem(messageOf(error)));
    }
  }
  const lines = await endingLines(host, run, view.feed.work.denied, style);
  view.screen.print(lines.map((text) => ({ gutter: "", text })));
}

export async function keepTemporary({ feed }: View, run: Run): Promise<void> {
  if (temporaryFiles(run).length === 0) return feed.note("There is no temporary output.");
  const { changed, refused, notes } = await landTemporary(run);
  if (changed.length > 0) feed.note(`Now in the workspace: ${few(changed)}`);
  if (refused.length > 0) feed.problem(`Did not land: ${few(refused)}`);
  for (const note of notes) feed.note(oneLine(note, 600));
}
