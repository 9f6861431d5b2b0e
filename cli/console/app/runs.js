import { useState } from "preact/hooks";
import { announce, post } from "./api.js";
import { ago, Badge, Empty, html, Load, number, plain, short, Table } from "./parts.js";

const PAGE = 50;
const FILTERS = [["", "All"], ["running", "Running"], ["waiting_human", "Waiting"], [
  "needs_attention",
  "Need attention",
], ["failed", "Failed"]];

export function Runs() {
  const [status, setStatus] = useState("");
  const [afters, setAfters] = useState([]);
  const query = new URLSearchParams({
    limit: PAGE,
    ...status && { status },
    ...afters.length && { after: afters.at(-1) },
  });
  const row = ({ run, status, title, workspace, usage, denied, updatedAt }) =>
    html`<tr key=${run}>
      <td><${Badge} of=${status} /></td>
      <td class="grow"><a href="#/runs/${run}">${plain(title)}</a><small>${short(run)} · ${
      workspace.split("/").at(-1)
    }</small></td>
      ${
      [usage.llmCalls, usage.toolCalls, usage.tokens, denied].map((count) =>
        html`<td class="figure wide">${number(count)}</td>`
      )
    }
      <td class="quiet wide">${ago(updatedAt)}</td>
    </tr>`;
  const list = (runs) =>
    runs.length === 0 && afters.length === 0
      ? html`<${Empty} title=${
        status ? "None of these" : "No runs yet"
      }>Start one here, or with libos run in any terminal.<//>`
      : html`<${Table} heads=${[
        "Status",
        "Goal",
        "#Steps",
        "#Calls",
        "#Tokens",
        "#Denied",
        "~Updated",
      ]}>${runs.map(row)}<//>
        <div class="actions">
          ${
        afters.length > 0 && html`<button type="button" onClick=${() =>
          setAfters(afters.slice(0, -1))}>Newer</button>`
      }
          ${
        runs.length === PAGE && html`<button type="button" onClick=${() =>
          setAfters([...afters, runs.at(-1).run])}>Older</button>`
      }
        </div>`;
  return html`
    <div class="heading">
      <h1>Runs</h1>
      <div class="filters" role="group" aria-label="Filter by status">
      ${FILTERS.map(([value, title]) =>
        html`<button type="button" aria-pressed=${
          value === status
        } onClick=${() => (setStatus(value), setAfters([]))}>${title}</button>`
      )}
      </div>
    </div>
    <${Load} path="/runs?${query}">${list}<//>
  `;
}

export function NewRun() {
  async function submit(event) {
    event.preventDefault();
    const { goal, workspace, model, rules } = Object.fromEntries(new FormData(event.target));
    const given = {};
    for (const line of rules.split("\n").filter((line) => line.trim())) {
      const [, effect, kind, pattern] = /^\s*(allow|ask|deny)\s+([a-z]+)\s+(.+)$/.exec(line) ?? [];
      if (!effect) return announce(`"${line}" is not a rule. Write it like: allow write src`, true);
      (given[effect] ??= {})[kind] = [...given[effect][kind] ?? [], pattern.trim()];
    }
    const started = await post("/runs", {
      goal,
      workspace: workspace || undefined,
      model: model || undefined,
      rules: given,
    });
    if (started) location.hash = `#/runs/${started.run}`;
  }
  return html`
    <div class="narrow">
      <h1>New run</h1>
      <form class="card form" onSubmit=${submit}>
        <label>Goal<textarea name="goal" rows="4" required autofocus></textarea></label>
        <label>Rules<textarea name="rules" rows="3" class="mono" placeholder=${"allow write src\nallow run npm test"}></textarea>
          <small>One a line. They add to those that the server was started with.</small></label>
        <div class="pair">
          <label>Workspace<input name="workspace" placeholder="The server's root" /></label>
          <label>Model<input name="model" placeholder="The server's own" /></label>
        </div>
        <div><button type="submit" class="primary">Start</button></div>
      </form>
    </div>
  `;
}

export function Workers() {
  const row = ({ id, alive, draining, queues, runs, concurrency, version, root }) =>
    html`
      <tr key=${id}>
        <td>
          <${Badge} of=${!alive ? "silent" : draining ? "draining" : "alive"} />
        </td>
        <td class="grow">${id}<small>${root} · version ${version}</small></td>
        <td class="wide">${queues.join(", ")}</td>
        <td>${runs.length} of ${concurrency}<small>${runs.slice(0, 4).map((run) =>
          html`
            <a href="#/runs/${run}">${short(run)}</a>
          `
        )}</small></td>
      </tr>
    `;
  const list = (workers) =>
    workers.length === 0
      ? html`<${Empty} title="No workers">A fleet runs on PostgreSQL. Start a worker with libos worker.<//>`
      : html`<${Table} heads=${["Status", "Worker", "~Queues", "Runs"]}>${workers.map(row)}<//>`;
  return html`
    <div class="heading">
      <h1>Workers</h1>
    </div>
    <${Load} path="/workers">${list}<//>
  `;
}
