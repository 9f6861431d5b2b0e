import { announce, post } from "./api.js";
import { Flows, Ledger, Processes, Tools } from "./evidence.js";
import { Request } from "./inbox.js";
import { ago, Badge, html, Load, nameOf, number, plain } from "./parts.js";
import { Timeline, Transcript } from "./timeline.js";

const TABS = {
  timeline: Timeline,
  transcript: Transcript,
  processes: Processes,
  flows: Flows,
  tools: Tools,
  ledger: Ledger,
};
const LIVE = ["running", "queued", "waiting_human"];

async function undo(run) {
  const done = await post(`/runs/${run}/undo`);
  if (!done) return;
  if (!done.ok) {
    return announce(
      `Nothing was undone: ${
        done.conflicts.map(({ path, reason }) => `${path}: ${reason}`).join("; ")
      }.`,
      true,
    );
  }
  const rest = done.notUndone.length
    ? ` These cannot be undone: ${[...new Set(done.notUndone.map(({ tool }) => tool))].join(", ")}.`
    : "";
  announce(`Files restored: ${done.restored.length}, removed: ${done.removed.length}.${rest}`);
}

function Unknown({ effect: { operation, tool, resource } }) {
  const settle = (as) => () => post(`/operations/${operation}/settle`, { as });
  return html`
    <article class="card attention">
      <h2>Did ${tool} ${plain(nameOf(resource))} take effect?</h2>
      <p
        class="quiet">It was in flight when the run stopped, and libos will not repeat it. Check, then say which.</p>
      <div
        class="actions"><button type="button" onClick=${settle(
          "committed",
        )}>It took effect</button><button type="button" onClick=${settle(
          "failed",
        )}>It did not</button></div>
    </article>
  `;
}

export function Run({ id, tab, item, requests = [] }) {
  const shown = Object.hasOwn(TABS, tab) ? tab : "timeline";
  async function followUp(event) {
    event.preventDefault();
    const form = event.target;
    if (await post(`/runs/${id}/follow-up`, { text: new FormData(form).get("text") })) form.reset();
  }
  const action = (title, path) =>
    html`<button type="button" onClick=${() => post(`/runs/${id}/${path}`)}>${title}</button>`;
  const page = (
    { run, status, title, workspace, usage, denied, updatedAt, output, error, unknown },
  ) =>
    html`
      <div class="heading">
        <div>
          <h1>${plain(title)}</h1>
          <p
            class="facts"><${Badge} of=${status} /><span>${run}</span><span class="wide">${workspace}</span><span>${ago(
              updatedAt,
            )}</span></p>
        </div>
        <div class="actions">
          ${LIVE.includes(status) && action("Pause", "pause")}
          ${["paused", "failed"].includes(status) && action("Resume", "resume")}
          ${[...LIVE, "paused", "needs_attention"].includes(status) && action("Cancel", "cancel")}
          ${!LIVE.includes(status) && html`<button type="button" onClick=${() =>
            confirm("Put back the files that this run changed?") && undo(run)}>Undo</button>`}
        </div>
      </div>
      <dl class="spend">
        ${Object.entries({
          "Model calls": usage.llmCalls,
          "Tool calls": usage.toolCalls,
          Tokens: usage.tokens,
          Denied: denied,
        })
          .map(([name, count]) =>
            html`
              <div>
                <dt>${name}</dt>
                <dd>${number(count)}</dd>
              </div>
            `
          )}
      </dl>
      ${unknown.map((effect) => html`<${Unknown} key=${effect.operation} effect=${effect} />`)}
      ${requests.filter((request) => request.run === run).map((request) =>
        html`<${Request} key=${request.id} request=${request} />`
      )}
      ${(output ?? error) &&
        html`<p class="card result ${error ? "attention" : ""}">${plain(output ?? error)}</p>`}
      <nav class="tabs" aria-label="Views of this run">
        ${Object.keys(TABS).map((name) =>
          html`<a href="#/runs/${run}/${name}" aria-current=${
            name === shown ? "page" : undefined
          }>${name}</a>`
        )}
      </nav>
      <${TABS[shown]} run=${run} item=${item} />
      <form class="actions compose" onSubmit=${followUp}>
        <input name="text" required aria-label="Follow up" placeholder="Follow up…" autocomplete="off" /><button type="submit">Send</button>
      </form>
    `;
  return html`<${Load} path="/runs/${id}">${page}<//>`;
}
