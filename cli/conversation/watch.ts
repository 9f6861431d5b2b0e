/** `libos run GOAL` on a terminal: one turn, shown as in a conversation. */
import { matchesKey } from "@earendil-works/pi-tui";
import type { Host } from "../../host/host.ts";
import type { Run, RunSummary } from "../../runtime/mod.ts";
import { EXIT } from "../exit.ts";
import { onStop } from "../fence/stop.ts";
import { BLANK } from "../terminal/rows.ts";
import { closeRun } from "./closing.ts";
import { View } from "./view.ts";

export function watch(host: Host, run: Run): Promise<RunSummary> {
  return show(run, async (view, ended) => {
    const summary = await view.attend(host, run);
    view.screen.print([BLANK]);
    await closeRun(host, view, run, ended);
    return summary;
  });
}

/** Puts a run's questions, and leaves it to the caller to say how it ended. */
export function ask(host: Host, run: Run): Promise<RunSummary> {
  return show(run, (view) => view.follow(host, run, () => view.drive(run)));
}

async function show(
  run: Run,
  work: (view: View, ended: AbortSignal) => Promise<RunSummary>,
): Promise<RunSummary> {
  const view = new View();
  const { screen, questions } = view;
  const ended = new AbortController();
  const stop = (): void => {
    ended.abort();
    if (run.info.status === "running" || run.info.status === "waiting_human") run.pause();
  };
  screen.live = (width) => view.render(width, run, [], []);
  screen.onKey = (key) => {
    if (matchesKey(key, "escape") && questions.goBack()) return;
    if (matchesKey(key, "ctrl+c") && run.pausing) Deno.exit(EXIT.interrupted);
    if (matchesKey(key, "escape") || matchesKey(key, "ctrl+c")) stop();
    else if (matchesKey(key, "ctrl+d") && questions.isShown) stop();
    else if (matchesKey(key, "ctrl+o")) view.feed.expand();
    else questions.press(key);
  };
  const unhook = onStop(stop);
  view.open();
  try {
    return await work(view, ended.signal);
  } finally {
    unhook();
    await view.close();
  }
}
