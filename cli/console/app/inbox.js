import { useLayoutEffect, useRef } from "preact/hooks";
import { post, useEvent } from "./api.js";
import { Code, Empty, html, Load, nameOf, OnDemand, plain, short } from "./parts.js";

export function Request(
  { request: { id, run, kind, tool, resource, reason, preview, offers, process }, linked },
) {
  const send = (verdict, body) => post(`/requests/${id}/${verdict}`, body);
  const keys = { a: () => kind !== "question" && send("approve"), d: () => send("deny") };
  // Only the card that has the focus takes a key, so a key never decides what was not being looked at.
  const onKey = (event) =>
    event.target === event.currentTarget && !event.repeat && !event.ctrlKey && !event.metaKey &&
    keys[event.key]?.();
  const answer = (
    event,
  ) => (event.preventDefault(), send("answer", { text: new FormData(event.target).get("text") }));
  const rules = (offer) =>
    offer.rules.map(({ kind, pattern, sandbox }) =>
      `${kind} ${pattern}${sandbox ? ", and let it write the workspace" : ""}`
    ).join("; ");
  const title = kind === "question"
    ? "The agent asks"
    : kind === "release"
    ? `Release data to ${resource}?`
    : `Allow ${tool} ${plain(nameOf(resource))}?`;
  return html`<article class="card request" tabindex="0" aria-label=${title} onKeyDown=${onKey}>
    <header><h2>${title}</h2>${
    linked
      ? html`<a href="#/runs/${run}">${short(run)}</a>`
      : process !== "p1" && html`<span class="quiet">${process}</span>`
  }</header>
    ${kind !== "question" && html`<p class="quiet">${plain(reason)}</p>`}
    ${
    preview
      ? html`<${Code} ...${preview} />`
      : html`<${OnDemand} title="Show what would be sent">${() =>
        html`<${Load} path="/requests/${id}" live=${false}>${(whole) =>
          html`<${Code} ...${whole.preview} />`}<//>`}<//>`
  }
    ${
    kind === "question"
      ? html`<form class="actions" onSubmit=${answer}>
          <input name="text" aria-label="Your answer" autocomplete="off" /><button type="submit" class="primary">Answer</button>
          <button type="button" onClick=${keys.d}>Decline</button>
        </form>`
      : html`<div class="actions">
          <button type="button" class="primary" onClick=${keys.a}>Approve</button><button type="button" onClick=${keys.d}>Deny</button>
          ${
        offers.map((offer, i) =>
          html`<button type="button" class="subtle" onClick=${() =>
            send("approve", { always: true, offer: i })}>Always allow ${
            plain(rules(offer))
          }</button>`
        )
      }
        </div>`
  }
  </article>`;
}

export function Inbox({ requests }) {
  const list = useRef();
  useEvent("keydown", (event) => {
    const step = { j: 1, k: -1 }[event.key];
    if (!step || event.target.matches("input, textarea")) return;
    const cards = [...list.current.querySelectorAll("article")];
    cards[
      Math.max(0, Math.min(cards.length - 1, cards.indexOf(event.target.closest("article")) + step))
    ]?.focus();
  });
  useLayoutEffect(() => list.current.querySelector("article")?.focus(), []);
  return html`
    <div class="heading">
      <h1>Inbox</h1>
      <p class="quiet wide"><kbd>j</kbd> <kbd>k</kbd> move, <kbd>a</kbd> approve, <kbd>d</kbd> deny</p>
    </div>
    <div ref=${list}>
      ${requests?.length === 0 && html`
        <${Empty}
          title="Nothing waits for you">Approvals, questions and releases from every run come here.<//>
      `}
      ${requests?.map((request) =>
        html`<${Request} key=${request.id} request=${request} linked />`
      )}
    </div>
  `;
}
