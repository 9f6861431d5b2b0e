import htm from "htm";
import { h } from "preact";
import { useState } from "preact/hooks";
import { useGet } from "./api.js";

export const html = htm.bind(h);

export const short = (id) => id.slice(0, id.indexOf("_") + 9);
export const number = (count = 0) => count.toLocaleString("en");
export const nameOf = (resource = "") => resource.slice(resource.indexOf(":") + 1);

/** Shows the marks that would reorder or hide text. */
export const plain = (text) =>
  text.replace(/[\u202a-\u202e\u2066-\u2069]/g, (mark) => `\\u${mark.charCodeAt(0).toString(16)}`);

export function ago(time) {
  const minutes = Math.floor((Date.now() - time) / 60_000);
  if (minutes < 60) return minutes < 1 ? "just now" : `${minutes} min ago`;
  return minutes < 1440 ? `${Math.floor(minutes / 60)} h ago` : new Date(time).toLocaleDateString();
}

const TONES = {
  good: ["succeeded", "committed", "sent", "allow", "alive"],
  bad: ["failed", "denied", "refused", "deny", "needs_attention", "unknown", "silent"],
  wait: ["waiting_human", "pending", "withheld", "ask", "waiting", "draining"],
  live: ["running", "runnable"],
};
const WORDS = { waiting_human: "waits for you" };

export function Badge({ of }) {
  const tone = Object.keys(TONES).find((name) => TONES[name].includes(of)) ?? "";
  return html`<span class="badge ${tone}">${WORDS[of] ?? of.replaceAll("_", " ")}</span>`;
}

export function Empty({ title, children }) {
  return html`<div class="empty"><strong>${title}</strong><p>${children}</p></div>`;
}

/** Gives its child function what a path answers, once there is an answer. */
export function Load({ path, live = true, children }) {
  const { data, error } = useGet(path, live);
  if (data !== undefined) return children(data);
  return error
    ? html`<p class="problem" role="alert">${error}</p>`
    : html`<p class="quiet pad">Loading…</p>`;
}

export function Code({ text, format }) {
  if (format !== "diff") return html`<pre tabindex="0">${plain(text)}</pre>`;
  const tone = (line) =>
    /^(\+\+\+|---|@@)/.test(line)
      ? "hunk"
      : line[0] === "+"
      ? "added"
      : line[0] === "-"
      ? "removed"
      : "";
  const lines = plain(text).replace(/\n$/, "").split("\n");
  return html`<pre class="diff" tabindex="0">${
    lines.map((line) => html`<div class=${tone(line)}>${line || " "}</div>`)
  }</pre>`;
}

/** Content that is not fetched, or even made, until someone opens it. */
export function OnDemand({ title, children }) {
  const [open, setOpen] = useState(false);
  return html`<details onToggle=${(event) =>
    setOpen(event.target.open)}><summary>${title}</summary>${open && children()}</details>`;
}

export function Body({ run, hash, title }) {
  const show = ({ text }) =>
    html`<${Code} text=${text === null ? "This was pruned." : readable(text)} />`;
  return html`<${OnDemand} title=${title}>${() =>
    html`<${Load} path="/runs/${run}/payload?hash=${hash}" live=${false}>${show}<//>`}<//>`;
}

function readable(text) {
  try {
    const value = JSON.parse(text);
    return value.error?.message ?? (value.result?.calls?.length ? undefined : value.result?.text) ??
      JSON.stringify(value.result ?? value, null, 2);
  } catch {
    return text;
  }
}

export function Table({ heads, children }) {
  return html`
    <div class="scroll">
      <table>
        <thead>
          <tr>${heads.map((head) =>
            html`<th scope="col" class=${
              /^[#~]/.test(head) ? head[0] === "#" ? "figure wide" : "wide" : ""
            }>${head.replace(/^[#~]/, "")}</th>`
          )}</tr>
        </thead>
        <tbody>${children}</tbody>
      </table>
    </div>
  `;
}

/** A page of something, with the pages before it on request. */
export function Paged({ path, before, children }) {
  const [more, setMore] = useState(false);
  const earlier = (data) =>
    more
      ? html`<${Paged} path=${path} before=${data.before}>${children}<//>`
      : html`<button type="button" class="more" onClick=${() =>
        setMore(true)}>Show earlier</button>`;
  const query = before === undefined ? "" : `${path.includes("?") ? "&" : "?"}before=${before}`;
  return html`<${Load} path=${path + query}>${(
    data,
  ) => [data.before !== null && earlier(data), children(data)]}<//>`;
}
