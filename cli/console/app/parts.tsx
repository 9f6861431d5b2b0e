/** The small pieces that all views are made of. */
import type { ComponentChildren as Content } from "preact";
import { useState } from "preact/hooks";
import { useGet } from "./api.ts";
import { diffTones, plain } from "./words.ts";

export type { Content };

const TONES = {
  good: ["succeeded", "committed", "sent", "allow", "alive", "added"],
  bad: ["failed", "denied", "refused", "deny", "needs_attention", "unknown", "silent", "deleted"],
  wait: ["waiting_human", "pending", "withheld", "ask", "waiting", "draining"],
  live: ["running", "runnable", "modified"],
};

/** As a `ref`, brings an element into view when it appears. */
export function reveal(element: HTMLElement | null): void {
  element?.scrollIntoView({ block: "nearest" });
}

export function Badge({ of }: { of: string }): Content {
  const [tone] = Object.entries(TONES).find(([, words]) => words.includes(of)) ?? [""];
  const text = of === "waiting_human" ? "waits for you" : of.replaceAll("_", " ");
  return <span class={`badge ${tone}`}>{text}</span>;
}

export function Empty({ title, children }: { title: string; children: Content }): Content {
  return (
    <div class="empty">
      <strong>{title}</strong>
      <p>{children}</p>
    </div>
  );
}

interface LoadProps<T> {
  path: string;
  /** @default {true} */
  live?: boolean;
  children: (data: T) => Content;
}

/** Gives its child function what a path answers, once there is an answer. */
export function Load<T>({ path, live, children }: LoadProps<T>): Content {
  const { data, error } = useGet<T>(path, live);
  if (data !== undefined) return children(data);
  if (error) return <p class="problem" role="alert">{error}</p>;
  return <p class="quiet pad">Loading…</p>;
}

/** A page of something, with the pages before it on request. */
export function Paged<T extends { before: number | null }>(
  { path, before, children }: LoadProps<T> & { before?: number },
): Content {
  const [showsMore, setShowsMore] = useState(false);
  const query = before === undefined ? "" : `${path.includes("?") ? "&" : "?"}before=${before}`;
  const earlier = (end: number): Content =>
    showsMore
      ? <Paged path={path} before={end}>{children}</Paged>
      : <button type="button" class="more" onClick={() => setShowsMore(true)}>Show earlier</button>;
  return (
    <Load path={path + query}>
      {(page: T) => [page.before !== null && earlier(page.before), children(page)]}
    </Load>
  );
}

export function Code({ text, format }: { text: string; format?: string }): Content {
  if (format !== "diff") return <pre tabIndex={0}>{plain(text)}</pre>;
  const lines = plain(text).replace(/\n$/, "").split("\n");
  return (
    <pre class="diff" tabIndex={0}>
      {diffTones(lines).map((tone, i) => <div key={i} class={tone}>{lines[i] || " "}</div>)}
    </pre>
  );
}

interface OnDemandProps {
  title: Content;
  open?: boolean;
  children: () => Content;
}

/** Content that is not fetched, or even made, until it is open. */
export function OnDemand({ title, open = false, children }: OnDemandProps): Content {
  const [isOpen, setOpen] = useState(open);
  return (
    <details open={isOpen} onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>{title}</summary>
      {isOpen && children()}
    </details>
  );
}

interface BodyProps {
  run: string;
  hash: string;
  title: string;
  open?: boolean;
}

/** A stored payload. */
export function Body({ run, hash, title, open }: BodyProps): Content {
  const show = ({ text }: { text: string | null }): Content => (
    <Code text={text === null ? "This was pruned." : readable(text)} />
  );
  return (
    <OnDemand title={title} open={open}>
      {() => <Load path={`/runs/${run}/payload?hash=${hash}`} live={false}>{show}</Load>}
    </OnDemand>
  );
}

function readable(text: string): string {
  try {
    const value = JSON.parse(text);
    const { error, result = value } = value;
    if (typeof error?.message === "string") return error.message;
    const isOnlyText = typeof result?.text === "string" && !result.calls?.length;
    return isOnlyText ? result.text : JSON.stringify(result, null, 2);
  } catch {
    return text;
  }
}

/** A list of terms. One without a value is left out. */
export function Terms(
  { of, look = "terms" }: { of: Record<string, Content>; look?: string },
): Content {
  return (
    <dl class={look}>
      {Object.entries(of).filter(([, value]) => value).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** `heads` gives each column's class by its title. */
export function Table(
  { heads, children }: { heads: Record<string, string>; children: Content },
): Content {
  return (
    <div class="scroll">
      <table>
        <thead>
          <tr>
            {Object.entries(heads).map(([title, look]) => (
              <th key={title} scope="col" class={look}>{title}</th>
            ))}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}
