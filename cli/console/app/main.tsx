import { render } from "preact";
import { useEffect, useState } from "preact/hooks";
import { type Announcement, fieldsOf, follow, token, useEvent, useGet } from "./api.ts";
import { Inbox, type Request } from "./inbox.tsx";
import { NewRun } from "./new-run.tsx";
import type { Content } from "./parts.tsx";
import { Run } from "./run.tsx";
import { Runs } from "./runs.tsx";
import { plain } from "./words.ts";
import { Workers } from "./workers.tsx";

const GOOD_NEWS_MS = 4000;
const BAD_NEWS_MS = 15_000;

function App(): Content {
  const [, setDrawing] = useState(0);
  const redraw = (): void => setDrawing((count) => count + 1);
  useEvent("hashchange", redraw);
  if (!token()) return <SignIn done={redraw} />;
  return (
    <Console route={location.hash.slice(2).split("/").map((part) => part.replace(/[^\w-]/g, ""))} />
  );
}

function SignIn({ done }: { done(): void }): Content {
  function submit(event: SubmitEvent): void {
    token(fieldsOf(event).token.trim());
    done();
  }
  return (
    <main class="narrow">
      <h1>libos</h1>
      <form class="card form" onSubmit={submit}>
        <label>
          Token
          <input name="token" type="password" required autocomplete="off" />
          <small>It is in the first line that libos serve printed.</small>
        </label>
        <div>
          <button type="submit" class="primary">Open the console</button>
        </div>
      </form>
    </main>
  );
}

function Console({ route: [view = "", id, tab, item] }: { route: string[] }): Content {
  const [isConnected, setConnected] = useState(true);
  const { data: requests } = useGet<Request[]>("/requests");
  const waiting = requests?.length ?? 0;
  useEffect(() => void follow(setConnected), []);
  useEffect(() => void (document.title = waiting ? `(${waiting}) libos` : "libos"), [waiting]);

  function page(): Content {
    if (view === "inbox") return <Inbox requests={requests} />;
    if (view === "workers") return <Workers />;
    if (view === "new") return <NewRun />;
    if (view === "runs" && id) {
      return <Run key={id} id={id} tab={tab} item={item} requests={requests} />;
    }
    return <Runs />;
  }

  const current = (...views: string[]) => views.includes(view) ? "page" : undefined;
  return (
    <>
      <header class="top">
        <a class="brand" href="#/">
          <img src="/icon.svg" alt="" width="18" height="18" />libos
        </a>
        <nav aria-label="Main">
          <a href="#/" aria-current={current("", "runs")}>Runs</a>
          <a href="#/inbox" aria-current={current("inbox")}>
            Inbox{waiting > 0 && <span class="count">{waiting}</span>}
          </a>
          <a href="#/workers" aria-current={current("workers")}>Workers</a>
        </nav>
        <a class="button primary" href="#/new" aria-label="New run">
          New<span class="wide">&nbsp;run</span>
        </a>
      </header>
      {!isConnected && (
        <p class="offline" role="alert">
          The server does not answer. Trying again…
        </p>
      )}
      <main>{page()}</main>
      <StatusLine />
    </>
  );
}

function StatusLine(): Content {
  const [said, setSaid] = useState<Announcement>();
  useEvent("announce", ({ detail }) => setSaid(detail));
  useEffect(() => {
    const timer = setTimeout(() => setSaid(undefined), said?.bad ? BAD_NEWS_MS : GOOD_NEWS_MS);
    return () => clearTimeout(timer);
  }, [said]);
  return (
    <div role="status">
      {said && <p class={said.bad ? "toast bad" : "toast"}>{plain(said.text)}</p>}
    </div>
  );
}

render(<App />, document.body);
