import { render } from "preact";
import { useEffect, useState } from "preact/hooks";
import { follow, token, useEvent, useGet } from "./api.js";
import { Inbox } from "./inbox.js";
import { html } from "./parts.js";
import { Run } from "./run.js";
import { NewRun, Runs, Workers } from "./runs.js";

function SignIn({ done }) {
  const submit = (event) => {
    event.preventDefault();
    token(new FormData(event.target).get("token").trim());
    done();
  };
  return html`
    <main class="narrow">
      <h1>libos</h1>
      <form class="card form" onSubmit=${submit}>
        <label>Token<input name="token" type="password" required autocomplete="off" /><small>It is in the first line that libos serve printed.</small></label>
        <div><button type="submit" class="primary">Open the console</button></div>
      </form>
    </main>
  `;
}

function Console({ route: [view = "", ...rest] }) {
  const [connected, setConnected] = useState(true);
  const [said, setSaid] = useState();
  const { data: requests } = useGet("/requests");
  useEffect(() => void follow(setConnected), []);
  useEvent("announce", ({ detail }) => setSaid(detail));
  useEffect(() => {
    const timer = setTimeout(() => setSaid(), said?.bad ? 15_000 : 4000);
    return () => clearTimeout(timer);
  }, [said]);
  const waiting = requests?.length ?? 0;
  useEffect(() => void (document.title = waiting ? `(${waiting}) libos` : "libos"), [waiting]);
  const link = (to, title, here) =>
    html`<a href="#/${to}" aria-current=${here ? "page" : undefined}>${title}</a>`;
  const page = view === "inbox"
    ? html`<${Inbox} requests=${requests} />`
    : view === "workers"
    ? html`<${Workers} />`
    : view === "new"
    ? html`<${NewRun} />`
    : view === "runs" && rest[0]
    ? html`<${Run} key=${rest[0]} id=${rest[0]} tab=${rest[1]} item=${
      rest[2]
    } requests=${requests} />`
    : html`<${Runs} />`;
  return html`
    <header class="top">
      <a class="brand" href="#/"><img src="/icon.svg" alt="" width="18" height="18" />libos</a>
      <nav aria-label="Main">
        ${link("", "Runs", view === "" || view === "runs")}
        ${link(
          "inbox",
          ["Inbox", waiting > 0 && html`<span class="count">${waiting}</span>`],
          view === "inbox",
        )}
        ${link("workers", "Workers", view === "workers")}
      </nav>
      ${!connected && html`<span class="badge bad">offline</span>`}
      <a class="button primary" href="#/new">New run</a>
    </header>
    <main>${page}</main>
    <div role="status">${said &&
      html`<p class="toast ${said.bad ? "bad" : ""}">${said.text}</p>`}</div>
  `;
}

function App() {
  const [, redraw] = useState();
  useEvent("hashchange", () => redraw({}));
  if (!token()) return html`<${SignIn} done=${() => redraw({})} />`;
  return html`<${Console} route=${
    location.hash.slice(2).split("/").map((part) => part.replace(/[^\w-]/g, ""))
  } />`;
}

render(html`<${App} />`, document.body);
