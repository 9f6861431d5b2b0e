import type { Host } from "../../host/host.ts";
import type { Run } from "../../runtime/mod.ts";
import { endingLines } from "../terminal/ending.ts";
import { style } from "./theme.ts";
import type { View } from "./view.ts";

/** Says how the run stands as the person leaves it. */
export async function closeRun(
  host: Host,
  view: View,
  run: Run,
  _signal: AbortSignal,
): Promise<void> {
  const lines = await endingLines(host, run.summarize(), view.feed.work.denied, style);
  view.screen.print(lines.map((text) => ({ gutter: "", text })));
}
