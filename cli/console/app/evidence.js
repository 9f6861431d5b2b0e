import { Badge, Body, Code, Empty, html, Load, number, OnDemand, plain } from "./parts.js";

const FALLBACKS = {
  default: "Reading the workspace is allowed, and the rest asks.",
  ask: "The rest asks.",
  deny: "The rest is denied.",
  inherit: "It has its parent's rights.",
};

export function Processes({ run }) {
  const limits = ({ uses, used, revoked, expires }) =>
    revoked
      ? "revoked"
      : uses !== undefined
      ? `${used} of ${uses} uses`
      : expires
      ? `until ${new Date(expires).toLocaleString()}`
      : "";
  const tree = (all, parent) =>
    all.filter((process) => process.parent === parent).map((
      { id, status, label, capabilities, otherwise, limit, spent, skills },
    ) =>
      html`<div key=${id} class=${parent ? "inner" : ""}><article class="card">
        <header><h2>${id} <${Badge} of=${status} /></h2><a href="#/runs/${run}/transcript/${id}">Transcript</a></header>
        <dl class="terms">
          <dt>Rights</dt>
          <dd>${
        capabilities.map((rule) =>
          html`<div><${Badge} of=${rule.effect} /> <code>${rule.kind} ${
            plain(rule.pattern)
          }</code> <span class="quiet">${limits(rule)}</span></div>`
        )
      }
            <span class="quiet">${FALLBACKS[otherwise]}</span></dd>
          <dt>Has seen</dt><dd>${
        [label.sensitivity, ...label.tenants].join(", ")
      } data of ${label.integrity} integrity</dd>
          ${
        skills.length > 0 && html`
          <dt>Skills</dt>
          <dd>${skills.join(", ")}</dd>
        `
      }
          ${
        Object.keys({ ...limit, ...spent }).map((name) =>
          html`
            <dt>${name}</dt>
            <dd>
                        ${limit[name] !== undefined &&
                          html`<meter aria-label=${name} value=${spent[name] ?? 0} max=${
                            limit[name]
                          } />`}
                        ${number(spent[name])}${limit[name] !== undefined &&
                          ` of ${number(limit[name])}`}</dd>
          `
        )
      }
        </dl></article>${tree(all, id)}</div>`
    );
  return html`<${Load} path="/runs/${run}/processes">${(all) => tree(all, null)}<//>`;
}

const ROW = 44;
const ARROWS = 60;

export function Flows({ run }) {
  function picture(flows) {
    if (flows.length === 0) {
      return html`
        <${Empty}
          title="No labelled data has moved">Secret, confidential and untrusted data would show here, with where it went.<//>
      `;
    }
    const drawn = flows.slice(0, ARROWS);
    const [sources, sinks] = [
      drawn.map(({ from, label }) => `${from} · ${label}`),
      drawn.map(({ to }) => to),
    ].map((names) => [...new Set(names)]);
    const y = (names, name) => names.indexOf(name) * ROW + ROW / 2;
    const box = (names, x) =>
      names.map((name) =>
        html`
          <g>
            <rect x=${x} y=${y(names, name) - 15} width="300" height="30" rx="6" />
            <text x=${x + 12} y=${y(names, name) + 4}>${name.length > 40
              ? `…${name.slice(-39)}`
              : name}</text>
          </g>
        `
      );
    return html`
      <div class="card scroll">
        <svg class="flows" role="img"
          aria-label="Sources on the left and Sinks on the right. The list below says the same."
          viewBox="0 0 902 ${Math.max(sources.length, sinks.length) * ROW}">
              ${drawn.map(({ from, label, to, verdict }) => {
                const [start, end] = [y(sources, `${from} · ${label}`), y(sinks, to)];
                return html`<path class=${verdict} d="M301 ${start} C450 ${start} 450 ${end} 601 ${end}" />`;
              })}
              ${box(sources, 1)}${box(sinks, 601)}
            </svg>
      </div>
      <div class="card list">${flows.map(({ from, label, to, verdict, count, operation }) =>
        html`
          <a class="step"
            href="#/runs/${run}/timeline/${operation}"><span class="grow"><b>${label}</b> from ${plain(
              from,
            )} to ${plain(to)}</span>
                    <span class="quiet">${count > 1 &&
                      `${count} times`}</span><${Badge} of=${verdict} /></a>
        `
      )}</div>
    `;
  }
  return html`<${Load} path="/runs/${run}/flows" live=${false}>${picture}<//>`;
}

export function Tools({ run }) {
  const list = (tools) =>
    tools.length === 0
      ? html`
        <${Empty}
          title="No Tools of its own">Those that the agent writes will show here, with their source.<//>
      `
      : tools.map(({ process, name, description, code, entry }) =>
        html`
          <article
            class="card"><header><h2>${name}</h2><span class="quiet">${process}</span></header><p>${plain(
              description,
            )}</p>
                    ${entry
                      ? html`<p class="quiet">A prebuilt plug-in.</p>`
                      : html`<${Body} run=${run} hash=${code} title="Source" />`}</article>
        `
      );
  return html`<${Load} path="/runs/${run}/tools">${list}<//>`;
}

export function Ledger({ run }) {
  const verdict = ({ ok, records, problem }) =>
    html`
      <article class="card ${ok ? "" : "attention"}">
        <h2>${ok ? "The ledger verifies" : "The ledger was tampered with"}</h2>
        <p>${ok
          ? `All ${number(records)} records are in one chain, and this Host's key signed its head.`
          : `Record ${problem.seq} ${problem.reason}.`}</p>
      </article>
    `;
  const policy = (
    { policy, caveats },
  ) => [
    html`<${Code} text=${JSON.stringify(policy, null, 2)} />`,
    caveats.map((caveat) => html`<p class="quiet">${caveat}</p>`),
  ];
  return html`<${Load} path="/runs/${run}/verification" live=${false}>${verdict}<//>
    <div class="card"><${OnDemand} title="The least policy for this run">${() =>
    html`<${Load} path="/runs/${run}/suggestion" live=${false}>${policy}<//>`}<//></div>`;
}
