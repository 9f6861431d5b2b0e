/** Drives a run for one turn: shows it, and puts its requests to the editor's user. */
import { decide } from "../../host/control.ts";
import type { Host } from "../../host/host.ts";
import { drive } from "../../host/live.ts";
import { messageOf, type PendingRequest, type Run, type RunSummary } from "../../runtime/mod.ts";
import type { Editor } from "./editor.ts";
import { Updates } from "./updates.ts";

/** A call that waits for the next message is still shown when that comes. */
const shown = new WeakMap<Run, Updates>();

/** `cancel` is called when the user stops the turn in place of an answer. */
export async function takeTurn(
  host: Host,
  run: Run,
  editor: Editor,
  cancel: () => void,
): Promise<RunSummary> {
  const updates = shown.get(run) ?? new Updates(editor, run);
  shown.set(run, updates);
  const options = { hold: true };
  const asked = new Map<string, AbortController>();

  async function put(request: PendingRequest, signal: AbortSignal): Promise<void> {
    if (request.kind === "question" && !editor.showsForms) {
      // The turn ends with the question, and the next message answers it.
      editor.say(`\n\n${request.preview.text}\n\n`);
      options.hold = false;
      return;
    }
    const decision = request.kind === "question"
      ? await editor.ask(request, signal)
      : await editor.approve(request, updates.waiting(request), signal);
    if (signal.aborted) return;
    asked.delete(request.id);
    if (decision) await decide(host, request.id, decision);
    else cancel();
  }

  const unlisten = run.listen((event) => {
    if (event.type === "records") return;
    updates.take(event);
    if (event.type === "decided") asked.get(event.request)?.abort();
    if (event.type !== "request" || asked.has(event.request.id)) return;
    const withdrawn = new AbortController();
    asked.set(event.request.id, withdrawn);
    put(event.request, withdrawn.signal).catch((error) => {
      if (withdrawn.signal.aborted) return;
      editor.warn(`The request stays open: ${messageOf(error)}`);
      options.hold = false;
    });
  });
  try {
    return await drive(run, options);
  } finally {
    unlisten();
    for (const withdrawn of asked.values()) withdrawn.abort();
    updates.end(run.info.output, run.info.status === "waiting_human");
  }
}
