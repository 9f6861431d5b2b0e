import { useState } from "preact/hooks";
import type { RunSummary } from "../../../runtime/mod.ts";
import { Badge, type Content, Empty, Load, Table } from "./parts.tsx";
import { ago, dollars, number, plain, short } from "./words.ts";

const PAGE = 50;
const FILTERS = {
  All: "",
  Running: "running",
  Waiting: "waiting_human",
  "Need attention": "needs_attention",
  Failed: "failed",
};
const HEADS = {
  Status: "",
  Goal: "",
  Steps: "figure wide",
  Tokens: "figure wide",
  Cost: "figure wide",
  Denied: "figure wide",
  Updated: "wide",
};

export function Runs(): Content {
  const [status, setStatus] = useState("");
  /** The last run of each page before this one. */
  const [afters, setAfters] = useState<string[]>([]);
  const query = new URLSearchParams({ limit: String(PAGE) });
  if (status) query.set("status", status);
  if (afters.length > 0) query.set("after", afters.at(-1)!);

  function filter(chosen: string): void {
    setStatus(chosen);
    setAfters([]);
  }

  function list(runs: RunSummary[]): Content {
    if (runs.length === 0 && afters.length === 0) {
      return (
        <Empty title={status ? "None of these" : "No runs yet"}>
          Start one here, or with libos run in any terminal.
        </Empty>
      );
    }
    return (
      <>
        <Table heads={HEADS}>{runs.map((run) => <Row key={run.run} {...run} />)}</Table>
        <div class="actions">
          {afters.length > 0 && (
            <button
              type="button"
              onClick={() => setAfters(afters.slice(0, -1))}
            >
              Newer
            </button>
          )}
          {runs.length === PAGE && (
            <button
              type="button"
              onClick={() => setAfters([...afters, runs.at(-1)!.run])}
            >
              Older
            </button>
          )}
        </div>
      </>
    );
  }

  return (
    <>
      <div class="heading">
        <h1>Runs</h1>
        <div class="filters" role="group" aria-label="Filter by status">
          {Object.entries(FILTERS).map(([title, value]) => (
            <button
              key={value}
              type="button"
              aria-pressed={value === status}
              onClick={() => filter(value)}
            >
              {title}
            </button>
          ))}
        </div>
      </div>
      <Load path={`/runs?${query}`}>{list}</Load>
    </>
  );
}

function Row({ run, status, title, workspace, usage, denied, updatedAt }: RunSummary): Content {
  return (
    <tr>
      <td>
        <Badge of={status} />
      </td>
      <td class="grow">
        <a href={`#/runs/${run}`}>{plain(title)}</a>
        <small>{short(run)} · {plain(workspace.split("/").at(-1)!)}</small>
      </td>
      <td class="figure wide">{number(usage.llmCalls)}</td>
      <td class="figure wide">{number(usage.tokens)}</td>
      <td class="figure wide">{usage.cost === null ? "–" : dollars(usage.cost)}</td>
      <td class="figure wide">{number(denied)}</td>
      <td class="quiet wide">{ago(updatedAt)}</td>
    </tr>
  );
}
