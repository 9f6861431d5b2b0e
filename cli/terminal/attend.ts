/** Drives a run in the foreground: shows it, asks the person, and stops it on a signal. */
import type { PendingRequest, Run, RunSummary } from "../../runtime/mod.ts";
import type { Host } from "../../host/host.ts";
import { drive } from "../../host/live.ts";
import { onStop } from "../fence/stop.ts";
import { isInteractive, startReading } from "./input.ts";
import { printNote } from "./print.ts";
import type { Progress } from "./progress.ts";

export async function attend(host: Host, run: Run, progress: Progress): Promise<RunSummary> {
  const options = { hold: isInteractive() };
  // Only a terminal can be asked, and a script should not wait for that code to load.
  const asker = options.hold
    ? Promise.all([import("./prompt.ts"), import("../../host/control.ts")])
    : undefined;
  const prompts = new Map<string, AbortController>();
  let asking = Promise.resolve();

  async function ask(request: PendingRequest, { signal }: AbortController): Promise<void> {
    const [{ promptFor }, { decide }] = await asker!;
    if (signal.aborted) return;
    const answer = await progress.aside(async () => {
      const given = await promptFor(request, signal);
      if (!given) printNote(signal.reason === "decided" ? "\n  That was decided elsewhere." : "");
      return given;
    });
    if (answer) await decide(host, request.id, answer);
    // Input has ended, so the run parks.
    else if (!signal.aborted) options.hold = false;
  }

  if (options.hold) startReading();
  const unlisten = run.listen((event) => {
    progress.take(event);
    if (event.type === "decided") prompts.get(event.request)?.abort("decided");
    if (event.type !== "request" || !options.hold || prompts.has(event.request.id)) return;
    const controller = new AbortController();
    prompts.set(event.request.id, controller);
    asking = asking.then(() => ask(event.request, controller)).catch((error) => run.fail(error));
  });
  const unhook = onStop(() => run.pause());
  try {
    return await drive(run, options);
  } finally {
    unhook();
    unlisten();
    for (const controller of prompts.values()) controller.abort();
    progress.close();
  }
}
