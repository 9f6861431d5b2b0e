/** Tells the config's `notify` hooks when a run waits, needs attention or ends. */
import { dirname, resolve } from "node:path";
import { messageOf } from "../runtime/errors.ts";
import { isGuarded } from "../runtime/flow/label.ts";
import type { Run } from "../runtime/run/run.ts";
import { ROOT } from "../runtime/state/process.ts";
import type { RunSummary, Status } from "../runtime/state/summary.ts";
import type { NotifyHook } from "../syscalls/kit/config.ts";
import { type Env, exists } from "../syscalls/kit/places.ts";
import { trustedFolders } from "../syscalls/shell/programs.ts";
import { deliver, wordsOf } from "./notify-delivery.ts";

const USUAL: readonly Status[] = [
  "waiting_human",
  "needs_attention",
  "succeeded",
  "failed",
  "cancelled",
];
const WITHHELD = "[withheld: labelled data]";

/** What hooks need of a Host. */
interface Sender {
  readonly env: Env;
  warn(message: string): void;
  /** Keeps the Host open until this has settled. The run does not wait for it. */
  finishBeforeClosing(work: Promise<void>): void;
}

/** The folder that commands start in: that of the config, or the current one if it has no file. */
export function hookFolder(configFile?: string): string {
  return configFile ? dirname(configFile) : Deno.cwd();
}

/** The files that hooks name. They run with the user's rights, so no agent may change them. */
export function hookFiles(hooks: readonly NotifyHook[], folder: string, env: Env): string[] {
  return hooks.flatMap((hook) => wordsOf(hook, env))
    .filter((word) => /^\.{0,2}\//.test(word) || exists(resolve(folder, word)))
    .map((word) => resolve(folder, word))
    .filter((path) => !isFolder(path));
}

function isFolder(path: string): boolean {
  try {
    return Deno.statSync(path).isDirectory;
  } catch {
    return false;
  }
}

/** Sends notices for as long as the run is held here. Each hook gets its own in order. */
export function notifyOf(
  run: Run,
  hooks: readonly NotifyHook[],
  folder: string,
  host: Sender,
): void {
  const queues = new Map<NotifyHook, Promise<void>>();
  // What waited when the run was taken over has been told already.
  const known = new Set(run.info.status === "waiting_human" ? requestIds(run.summarize()) : []);
  run.listen((event) => {
    if (event.type !== "status" && event.type !== "request") return;
    const { status } = run.info;
    if (status !== (event.type === "status" ? event.status : "waiting_human")) return;
    const notice = noticeOf(run);
    if (status === "waiting_human") {
      if (requestIds(notice).every((id) => known.has(id))) return;
      for (const id of requestIds(notice)) known.add(id);
    }
    const origin = { cwd: folder, folders: trustedFolders({ run, env: host.env }), env: host.env };
    for (const hook of hooks.filter(({ on = USUAL }) => on.includes(status))) {
      const sent = (queues.get(hook) ?? Promise.resolve())
        .then(() => deliver(hook, notice, origin))
        .catch((error) => host.warn(`The notice about ${run.id} failed: ${messageOf(error)}.`));
      queues.set(hook, sent);
      host.finishBeforeClosing(sent);
    }
  });
}

function requestIds({ requests }: RunSummary): string[] {
  return requests.map(({ id }) => id);
}

/** The summary, without the text of any process or operation that has seen labelled data. */
function noticeOf(run: Run): RunSummary {
  const summary = run.summarize();
  const hasSeen = (process: string): boolean => isGuarded(run.process(process).label);
  const labelled = new Set(
    run.operations.values().filter((row) => isGuarded(row.label) || hasSeen(row.process))
      .map(({ id }) => id),
  );
  const hide = (text: string | null): string | null =>
    text !== null && hasSeen(ROOT) ? WITHHELD : text;
  return {
    ...summary,
    output: hide(summary.output),
    error: hide(summary.error),
    requests: summary.requests.map((request) =>
      labelled.has(request.operation)
        ? { ...request, resource: WITHHELD, reason: WITHHELD }
        : request
    ),
    unknown: summary.unknown.map((effect) =>
      labelled.has(effect.operation) ? { ...effect, resource: WITHHELD } : effect
    ),
  };
}
