// A process that drives one run and kills itself at a barrier.
import { z } from "zod";
import { defineSyscall } from "../../mod.ts";
import { drive } from "../../runtime/run/drive.ts";
import { Host } from "../../host/host.ts";
import { resumeRun, startRun } from "../../host/start.ts";
import { openStore } from "../../host/store.ts";

const { state, workspace, log, barrier, run: id } = JSON.parse(Deno.args[0]);
const die = () => Deno.kill(Deno.pid, "SIGKILL");

const pay = defineSyscall({
  name: "pay",
  description: "Appends to a log of its own, synced.",
  input: z.object({ n: z.number() }),
  perform({ n }, operation) {
    using file = Deno.openSync(log, { append: true, create: true });
    file.writeSync(new TextEncoder().encode(`${n} ${operation.id}\n`));
    file.syncSync();
    if (barrier === "effect without a result") die();
    return `paid ${n}`;
  },
});

const has = (batch, text) => batch.records.some(({ body }) => body.includes(text));
let dispatched = false;
const BARRIERS = {
  "run stored": () => true,
  "action stored": (batch) => has(batch, '"type":"settlement"'),
  "effect prepared": (batch) => has(batch, '"rollback"'),
  "dispatched": (batch) => has(batch, '"type":"dispatch"'),
  "result stored": (batch) => dispatched && has(batch, '"type":"settlement"'),
  "resume point stored": (batch) =>
    batch.state.some(([, value]) => value?.includes('"role":"tool"')),
};

const store = await openStore(state);
const commit = store.commit.bind(store);
store.commit = async (lease, batch) => {
  await commit(lease, batch);
  if (BARRIERS[barrier]?.(batch)) die();
  dispatched ||= has(batch, '"type":"dispatch"');
};

await using host = await Host.open({ state, store, syscalls: [pay] });
const policy = { allow: { tool: ["pay"] } };
await using run = id
  ? await resumeRun(host, id)
  : await startRun(host, { goal: "go" }, { workspace, policy });
await drive(run);
