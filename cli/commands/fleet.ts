import { HostError } from "../../runtime/errors.ts";
import { LIMITS } from "../../runtime/limits.ts";
import { isDatabaseUrl, processEnv, stateOf } from "../../syscalls/kit/places.ts";
import { startRun } from "../../host/start.ts";
import { countOf, type Flags, type Invocation } from "../flags.ts";
import { openHost, runOptionsOf } from "../options.ts";
import { readStdin } from "../terminal/input.ts";
import { print, show } from "../terminal/print.ts";
import { work } from "../worker/worker.ts";

function queuesOf(flags: Flags & { queue?: unknown }): string[] {
  if (!isDatabaseUrl(stateOf(flags.state, processEnv))) {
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
  await using run = await startRun(host, { goal }, options, { name, priority });
  await run.state.commit({ sync: true });
  show(flags, run.summarize(), () => print(run.id));
}

export function worker({ flags }: Invocation): Promise<void> {
  return work(flags, queuesOf(flags), countOf(flags.concurrency, "--concurrency", 1, 1000) ?? 8);
}
