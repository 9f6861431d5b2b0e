import type { WorkerReport } from "../../../host/fleet/roster.ts";
import { Badge, type Content, Empty, Load, Table } from "./parts.tsx";
import { short } from "./words.ts";

type Worker = WorkerReport & { readonly alive: boolean };

const HEADS = { Status: "", Worker: "", Queues: "wide", Runs: "" };
const RUNS_SHOWN = 4;

export function Workers(): Content {
  const list = (workers: Worker[]): Content =>
    workers.length === 0
      ? (
        <Empty title="No workers">
          A fleet runs on PostgreSQL. Start a worker with libos worker.
        </Empty>
      )
      : <Table heads={HEADS}>{workers.map((worker) => <Row key={worker.id} {...worker} />)}</Table>;
  return (
    <>
      <div class="heading">
        <h1>Workers</h1>
      </div>
      <Load path="/workers">{list}</Load>
    </>
  );
}

function Row({ id, alive, draining, queues, runs, concurrency, version, root }: Worker): Content {
  const state = draining ? "draining" : "alive";
  return (
    <tr>
      <td>
        <Badge of={alive ? state : "silent"} />
      </td>
      <td class="grow">
        {id}
        <small>{root} · version {version}</small>
      </td>
      <td class="wide">{queues.join(", ")}</td>
      <td>
        {runs.length} of {concurrency}
        {runs.slice(0, RUNS_SHOWN).map((run) => (
          <small key={run}>
            <a href={`#/runs/${run}`}>{short(run)}</a>
          </small>
        ))}
      </td>
    </tr>
  );
}
