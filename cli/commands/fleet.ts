import { ceilingOf, isBounded, settingsOn } from "../../host/fleet/ceiling.ts";
import type { Host } from "../../host/host.ts";
import { commitOrClose, startRun, workspaceOf } from "../../host/start.ts";
import { isDatabase } from "../../host/store.ts";
import { HostError, LIMITS } from "../../runtime/mod.ts";
import { onStop } from "../fence/stop.ts";
import { countOf, type Flags, type Invocation } from "../flags.ts";
import { openHost, runOptionsOf } from "../options.ts";
import { plural } from "../terminal/describe.ts";
import { readStdin } from "../terminal/input.ts";
import { oneLine, print, printJson, printNote, show } from "../terminal/print.ts";

function queuesOf(flags: Flags & { queue?: unknown }): string[] {
  if (!isDatabase(flags.state)) {
    throw new HostError(
      "usage",
      "A fleet needs PostgreSQL. Pass --state postgres://…, or set LIBOS_STATE.",
    );
  }
  const names = String(flags.queue ?? "default").split(",");
  if (names.every((name) => /^[\w.-]{1,64}$/.test(name))) return names;
  throw new HostError("usage", "A queue's name has up to 64 of A-Z a-z 0-9 _ . -");
}

export async function submit({ args: [given], flags }: Invocation): Promise<void> {
  const [name, ...more] = queuesOf(flags);
  if (more.length > 0) throw new HostError("usage", "A run goes into one queue.");
  const priority = countOf(flags.priority, "--priority", -1_000_000, 1_000_000) ?? 0;
  const options = runOptionsOf(flags);
  const goal = given === "-" ? await readStdin("goal", LIMITS.messageChars) : given!;
  await using host = await openHost(flags);
  await using run = await commitOrClose(
    await startRun(host, { goal }, options, { name, priority }),
  );
  show(flags, run.summarize(), () => print(run.id));
}

export async function worker({ flags }: Invocation): Promise<void> {
  const queues = queuesOf(flags);
  const concurrency = countOf(flags.concurrency, "--concurrency", 1, 1000) ?? 8;
  const options = runOptionsOf(flags);
  const root = workspaceOf(flags.root as string ?? flags.workspace);
  await using host: Host = await openHost(flags, {
    ceiling: (workspace) => ceilingOf(options, workspace, host.env),
    settings: (stored) => settingsOn(options, stored),
  });
  // What is wrong with the ceiling is said before any run is taken.
  await ceilingOf(options, root, host.env);
  const { FleetWorker } = await import("../../host/fleet/worker.ts");
  const stopped = new Promise<void>((resolve) => onStop(resolve));
  const worker = await FleetWorker.start(host, { root, queues, concurrency, log });
  if (flags.json) printJson({ worker: worker.id, root, queues, concurrency }, 0);
  const what = `${queues.join(", ")}, ${concurrency} at once`;
  printNote(oneLine(`Working on ${what}, for workspaces under ${root}.`, 4096));
  if (!isBounded(options)) {
    printNote("It has no policy or allow rule, so each run may do all that it was submitted with.");
  }
  await stopped;
  printNote(`Draining ${plural(worker.running, "run")}.`);
  await worker.drain();
}

function log(run: string, text: string): void {
  printNote(`${new Date().toISOString()} ${run} ${oneLine(text, 600)}`);
}
