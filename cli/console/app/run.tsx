import type { RunSummary, Status } from "../../../runtime/mod.ts";
import { fieldsOf, post } from "./api.ts";
import { Changes } from "./changes.tsx";
import { Flows } from "./flows.tsx";
import { type Request, RequestCard } from "./inbox.tsx";
import { Ledger } from "./ledger.tsx";
import { Markdown } from "./markdown.tsx";
import { Badge, type Content, Load, Terms } from "./parts.tsx";
import { Processes, Tools } from "./processes.tsx";
import { Timeline } from "./timeline.tsx";
import { Transcript } from "./transcript.tsx";
import { useUndo } from "./undo.tsx";
import { ago, dollars, nameOf, number, plain } from "./words.ts";

type Tab = (props: { run: string; item?: string; undoButton: Content }) => Content;

const TABS: Record<string, Tab> = {
  timeline: Timeline,
  transcript: Transcript,
  changes: Changes,
  processes: Processes,
  flows: Flows,
  tools: Tools,
  ledger: Ledger,
};
const LIVE: readonly Status[] = ["running", "queued", "waiting_human"];

interface RunProps {
  id: string;
  tab?: string;
  /** What is chosen in the tab: an operation or a process. */
  item?: string;
  requests?: readonly Request[];
}

export function Run({ id, tab = "", item, requests = [] }: RunProps): Content {
  const shown = Object.hasOwn(TABS, tab) ? tab : "timeline";
  const View = TABS[shown];
  const undo = useUndo(id);

  async function followUp(event: SubmitEvent): Promise<void> {
    const form = event.target as HTMLFormElement;
    if (await post(`/runs/${id}/follow-up`, fieldsOf(event))) form.reset();
  }

  function page(summary: RunSummary): Content {
    const { run, status, output, error, unknown } = summary;
    const undoButton = !LIVE.includes(status) && undo.button;
    return (
      <>
        <Heading summary={summary}>{shown !== "changes" && undoButton}</Heading>
        {undo.leftovers}
        {unknown.map((effect) => <UnknownEffect key={effect.operation} {...effect} />)}
        {requests.filter((request) => request.run === run)
          .map((request) => <RequestCard key={request.id} request={request} />)}
        {output && shown !== "transcript" && (
          <div class="card result">
            <Markdown text={output} />
          </div>
        )}
        {error && <p class="card result attention">{plain(error)}</p>}
        <nav class="tabs" aria-label="Views of this run">
          {Object.keys(TABS).map((name) => (
            <a
              key={name}
              href={`#/runs/${run}/${name}`}
              aria-current={name === shown ? "page" : undefined}
            >
              {name}
            </a>
          ))}
        </nav>
        <View run={run} item={item} undoButton={undoButton} />
        <form class="actions compose" onSubmit={followUp}>
          <input
            name="text"
            required
            aria-label="Follow up"
            placeholder="Follow up…"
            autocomplete="off"
          />
          <button type="submit">Send</button>
        </form>
      </>
    );
  }

  return <Load path={`/runs/${id}`}>{page}</Load>;
}

function Heading({ summary, children }: { summary: RunSummary; children: Content }): Content {
  const { run, status, title, workspace, usage, denied, updatedAt } = summary;
  const action = (name: string, when: readonly Status[]): Content =>
    when.includes(status) && (
      <button
        type="button"
        onClick={() => post(`/runs/${run}/${name.toLowerCase()}`)}
      >
        {name}
      </button>
    );
  const spend = {
    Cost: usage.cost !== null && dollars(usage.cost),
    "Model calls": number(usage.llmCalls),
    "Tool calls": number(usage.toolCalls),
    Tokens: number(usage.tokens),
    Cached: usage.cachedTokens > 0 && number(usage.cachedTokens),
    Denied: number(denied),
  };
  return (
    <>
      <div class="heading">
        <div>
          <h1>{plain(title)}</h1>
          <p class="facts">
            <Badge of={status} />
            <span>{ago(updatedAt)}</span>
            <span>{run}</span>
            <span>{plain(workspace)}</span>
          </p>
        </div>
        <div class="actions">
          {action("Pause", LIVE)}
          {action("Resume", ["paused", "failed"])}
          {action("Cancel", [...LIVE, "paused", "needs_attention"])}
          {children}
        </div>
      </div>
      <Terms look="spend" of={spend} />
    </>
  );
}

function UnknownEffect({ operation, tool, resource }: RunSummary["unknown"][number]): Content {
  const settle = (as: string) => post(`/operations/${operation}/settle`, { as });
  return (
    <article class="card attention">
      <h2>{plain(`Did ${tool} ${nameOf(resource)} take effect?`)}</h2>
      <p class="quiet">
        It was in flight when the run stopped, and libos will not repeat it. Check, then say which.
      </p>
      <div class="actions">
        <button type="button" onClick={() => settle("committed")}>It took effect</button>
        <button type="button" onClick={() => settle("failed")}>It did not</button>
      </div>
    </article>
  );
}
