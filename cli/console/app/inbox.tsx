import { useLayoutEffect, useRef } from "preact/hooks";
import type { ListedRequest } from "../../../host/views.ts";
import type { Offer, Preview } from "../../../runtime/mod.ts";
import { fieldsOf, post, useEvent } from "./api.ts";
import { Code, type Content, Empty, Load, OnDemand } from "./parts.tsx";
import { nameOf, plain } from "./words.ts";

/** A release is listed without its preview, which is labelled data. */
export type Request = Omit<ListedRequest, "preview"> & { readonly preview: Preview | null };

export function Inbox({ requests }: { requests?: readonly Request[] }): Content {
  const list = useRef<HTMLDivElement>(null);
  useEvent("keydown", (event) => {
    const step = { j: 1, k: -1 }[event.key];
    const target = event.target as HTMLElement;
    if (!step || target.matches("input, textarea, select")) return;
    const cards = [...list.current!.querySelectorAll("article")];
    const next = cards.indexOf(target.closest("article")!) + step;
    cards[Math.max(0, Math.min(cards.length - 1, next))]?.focus();
  });
  useLayoutEffect(() => list.current!.querySelector("article")?.focus(), []);
  return (
    <>
      <div class="heading">
        <h1>Inbox</h1>
        <p class="quiet wide">
          <kbd>j</kbd> <kbd>k</kbd> move, <kbd>a</kbd> approve, <kbd>d</kbd> deny
        </p>
      </div>
      <div ref={list}>
        {requests?.length === 0 && (
          <Empty title="Nothing waits for you">
            Approvals, questions and releases from every run come here.
          </Empty>
        )}
        {requests?.map((request) => <RequestCard key={request.id} request={request} inInbox />)}
      </div>
    </>
  );
}

export function RequestCard(
  { request, inInbox }: { request: Request; inInbox?: boolean },
): Content {
  const { id, run, kind, reason, preview, offers, process } = request;
  const isQuestion = kind === "question";
  const field = useRef<HTMLInputElement>(null);
  const approve = (options = {}) => post(`/requests/${id}/approve`, options);
  const deny = () => post(`/requests/${id}/deny`, { reason: field.current!.value || undefined });

  /** Only the card that has the focus takes a key, so a key never decides what was not being looked at. */
  function onKey(event: KeyboardEvent): void {
    const isChord = event.ctrlKey || event.metaKey || event.altKey;
    if (event.target !== event.currentTarget || event.repeat || isChord) return;
    if (event.key === "a" && !isQuestion) approve();
    if (event.key === "d") deny();
  }

  function onSubmit(event: SubmitEvent): void {
    const { text } = fieldsOf(event);
    if (isQuestion) post(`/requests/${id}/answer`, { text });
    else deny();
  }

  const fetched = (): Content => (
    <Load path={`/requests/${id}`} live={false}>
      {(whole: ListedRequest) => <Code {...whole.preview} />}
    </Load>
  );
  return (
    <article class="card request" tabIndex={0} aria-label={titleOf(request)} onKeyDown={onKey}>
      {inInbox && (
        <p class="origin">
          <a href={`#/runs/${run}`}>{plain(request.title)}</a>
          <small>{plain(request.workspace)}</small>
        </p>
      )}
      <header>
        <h2>{titleOf(request)}</h2>
        {process !== "p1" && <span class="quiet">{process}</span>}
      </header>
      {request.command && <p class="mono">$ {plain(request.command)}</p>}
      {!isQuestion && <p class="quiet">{plain(reason)}</p>}
      {preview
        ? <Code {...preview} />
        : <OnDemand title="Show what would be sent">{fetched}</OnDemand>}
      <form class="actions" onSubmit={onSubmit}>
        {isQuestion
          ? (
            <>
              <input ref={field} name="text" aria-label="Your answer" autocomplete="off" />
              <button type="submit" class="primary">Answer</button>
              <button type="button" onClick={deny}>Decline</button>
            </>
          )
          : (
            <>
              <button type="button" class="primary" onClick={() => approve()}>Approve</button>
              <button type="submit">Deny</button>
              <input
                ref={field}
                name="text"
                aria-label="Reason for a denial"
                placeholder="Why not? The model reads this."
                autocomplete="off"
              />
            </>
          )}
      </form>
      {offers.map((offer, i) => (
        <div key={i} class="offer">
          <span class="quiet">
            Always allow <code>{rulesOf(offer)}</code>
          </span>
          <button type="button" onClick={() => approve({ always: true, offer: i })}>
            In this run
          </button>
          <button type="button" onClick={() => approve({ remember: true, offer: i })}>
            In this workspace
          </button>
        </div>
      ))}
    </article>
  );
}

function titleOf({ kind, tool, resource }: Request): string {
  if (kind === "question") return "The agent asks";
  if (kind === "release") return plain(`Release data to ${resource}?`);
  if (tool === "land_changes") return "Keep what the command changed?";
  return plain(`Allow ${tool} ${nameOf(resource)}?`);
}

function rulesOf({ rules }: Offer): string {
  const described = rules.map(({ kind, pattern, sandbox }) =>
    `${kind} ${pattern}${sandbox?.write ? `, writing ${sandbox.write.join(" ")}` : ""}`
  );
  return plain(described.join("; "));
}
