import { Badge, Body, Code, Empty, html, Load, nameOf, number, Paged, plain } from "./parts.js";

const verdictOf = ({ decision, outcome, withheld }) =>
  withheld ? "withheld" : decision !== "allowed" ? decision : outcome ?? "running";
const titleOf = (
  { tool, resource },
) => [
  html`<b>${tool === "model_call" ? "model" : tool}</b>`,
  " ",
  resource?.startsWith("evolve:") ? "" : plain(nameOf(resource)),
];

export function Timeline({ run, item }) {
  const row = (operation) => {
    const { id, parent, cause, process, startedAt, endedAt } = operation;
    return html`
      <a key=${id} class="step ${parent
        ? "nested"
        : cause
        ? "caused"
        : ""}" href="#/runs/${run}/timeline/${id}"
        aria-current=${id === item ? "true" : undefined}>
            <span class="grow">${process !== "p1" &&
              html`<span class="quiet">${process} </span>`}${titleOf(operation)}</span>
            <span class="quiet wide">${endedAt &&
              `${number(endedAt - startedAt)} ms`}</span><${Badge} of=${verdictOf(operation)} />
          </a>
    `;
  };
  const page = ({ operations, before }) =>
    operations.length || before
      ? operations.map(row)
      : html`<${Empty} title="Nothing yet">Each call will show here, with the rule that decided it.<//>`;
  return html`
    <div class="split">
      <div class="card list">
        <${Paged} path="/runs/${run}/operations">${page}<//></div>
        <aside aria-label="Explanation">${item
          ? html`<${Load} path="/operations/${item}">${({ operations }) =>
            operations.map((operation) =>
              html`<${Explanation} key=${operation.id} run=${run} operation=${operation} />`
            )}<//>`
          : html`<p class="quiet pad wide">Choose a call to see why it was allowed or denied.</p>`}</aside>
      </div>
  `;
}

function Explanation({ run, operation }) {
  const {
    id,
    parent,
    cause,
    reason,
    fix,
    needs,
    sinks,
    label,
    withheld,
    requests,
    notes,
    missing,
    args,
    reply,
    settledBy,
  } = operation;
  const link = (to) => to && html`<a href="#/runs/${run}/timeline/${to}">${to}</a>`;
  const facts = {
    Why: plain(reason),
    "To allow it": fix && html`<code>${plain(fix)}</code>`,
    Needs: needs?.map(([resource, right]) => `${right} ${plain(resource)}`).join(", "),
    Sends: sinks && `${label?.sensitivity ?? "normal"} data to ${sinks.join(", ")}`,
    "Kept as": withheld,
    Asked: requests.map(({ kind, verdict = "waiting", by }) =>
      `${kind}: ${verdict}${by ? ` by ${by}` : ""}`
    ).join(", "),
    "Settled by": settledBy,
    "Called by": link(parent),
    "Chosen by": link(cause),
    Evidence: missing.length ? `lacks ${missing.join(", ")}` : "complete",
  };
  const titles = { attempt: "Model attempt", context: "Context manifest" };
  return html`<article class="card ${parent ? "inner" : ""}">
    <header><h2>${titleOf(operation)}</h2><${Badge} of=${verdictOf(operation)} /></header>
    <dl class="terms">${
    Object.entries({ ...facts, Id: id }).filter(([, value]) => value).map(([name, value]) =>
      html`
        <dt>${name}</dt>
        <dd>${value}</dd>
      `
    )
  }</dl>
    <${Body} run=${run} hash=${args} title="Arguments" />
    ${reply && html`<${Body} run=${run} hash=${reply} title="Result" />`}
    ${
    notes.map(({ topic, detail }) =>
      html`
        <details>
          <summary>${titles[topic] ?? topic}</summary>
          <${Code} text=${JSON.stringify(detail, null, 2)} />
        </details>
      `
    )
  }
  </article>`;
}

export function Transcript({ run, item = "p1" }) {
  const names = { system: "System", user: "You", assistant: "Model", tool: "Result" };
  const message = ({ index, role, text, calls = [], payload, operation }) =>
    html`<div key=${index} class="message ${role}"><span class="quiet">${names[role]}</span><div>
      ${
      text === undefined
        ? html`<${Body} run=${run} hash=${payload} title="Show" />`
        : text && html`<p>${plain(text)}</p>`
    }
      ${
      calls.map((call) =>
        html`<p class="mono call"><b>${call.name}</b> ${plain(call.arguments.slice(0, 300))}</p>`
      )
    }
      </div>${operation && html`<a href="#/runs/${run}/timeline/${operation}">Why</a>`}</div>`;
  const page = ({ messages, guarded }) =>
    messages.length
      ? [
        guarded &&
        html`<p class="quiet pad">This process has seen labelled data, so each message loads on request.</p>`,
        messages.map(message),
      ]
      : html`<${Empty} title="No conversation">This process has not talked to a model.<//>`;
  return html`
    <div class="card list">
      <${Paged} key=${item}
        path="/runs/${run}/transcript?process=${item}">${page}<//></div>
  `;
}
