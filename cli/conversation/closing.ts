import type { Run } from "../../runtime/run/run.ts";
import { endingLines } from "../terminal/ending.ts";
import { style } from "./theme.ts";
import type { View } from "./view.ts";

/** Says how the run stands as the person leaves it. */
export async function closeRun(view: View, run: Run, _signal: AbortSignal): Promise<void> {
  const lines = endingLines(run, run.summarize(), view.feed.work.denied, style);
  await view.screen.print(lines.map((text) => ({ gutter: "", text })));
}
