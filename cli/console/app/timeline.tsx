/** A run's operations, and why each was allowed or denied. */
import type { ShownOperation } from "../../../host/views.ts";
import { Badge, Body, Code, type Content, Empty, Load, Paged, reveal, Terms } from "./parts.tsx";
import { dollars, nameOf, number, plain } from "./words.ts";

interface Page {
  readonly operations: readonly ShownOperation[];
  readonly before: number | null;
}

const PATHS_SHOWN = 10;
const TOOLS: Record<string, string> = { model_call: "model", land_changes: "its changes" };
const NOTES: Record<string, string> = { attempt: "Model attempt", context: "Context manifest" };

export function Timeline({ run, item }: { run: string; item?: string }): Content {
  const page = ({ operations, before }: Page): Content =>
    operations.length > 0 || before
      ? operations.map((one) => (
        <Step key={one.id} run={run} operation={one} isChosen={one.id === item} />
      ))
      : <Empty title="Nothing yet">Each call will show here, with the rule that decided it.</Empty>;
  const explanations = ({ operations }: Page): Content =>
    operations.map((one, i) => (
      <Explanation key={one.id} run={run} operation={one} isFirst={i === 0} />
    ));
  return (
    <div class="split">
      <div class="card list">
        <Paged path={`/runs/${run}/operations`}>{page}</Paged>
      </div>
      <aside aria-label="Explanation">
        {item
          ? <Load path={`/operations/${item}`}>{explanations}</Load>
          : <p class="quiet pad wide">Choose a call to see why it was allowed or denied.</p>}
      </aside>
    </div>
  );
}

interface OperationProps {
  run: string;
  operation: ShownOperation;
}

function Step({ run, operation, isChosen }: OperationProps & { isChosen: boolean }): Content {
  const { id, parent, cause, process, startedAt, endedAt } = operation;
  const depth = [parent && "nested", cause && "caused"].find(Boolean) ?? "";
  return (
    <a
      class={`step ${depth}`}
      href={`#/runs/${run}/timeline/${id}`}
      aria-current={isChosen || undefined}
    >
      <span class="grow">
        {process !== "p1" && <span class="quiet">{`${process} `}</span>}
        <Title {...operation} />
      </span>
      <span class="quiet wide">{endedAt && `${number(endedAt - startedAt)} ms`}</span>
      <Badge of={verdictOf(operation)} />
    </a>
  );
}

function subjectOf({ tool, resource, command, needs = [] }: ShownOperation): string {
  if (tool === "land_changes") {
    return [...new Set(needs.map(([name]) => nameOf(name)))].slice(0, PATHS_SHOWN).join(", ");
  }
  return command ?? (resource?.startsWith("evolve:") ? "" : nameOf(resource));
}

function Title(operation: ShownOperation): Content {
  const { tool } = operation;
  const subject = subjectOf(operation);
  return (
    <>
      <b>{Object.hasOwn(TOOLS, tool) ? TOOLS[tool] : plain(tool)}</b> {plain(subject)}
    </>
  );
}

function verdictOf({ decision, outcome, withheld, commandFailed }: ShownOperation): string {
  if (withheld) return "withheld";
  if (decision !== "allowed") return decision;
  return commandFailed ? "failed" : outcome ?? "running";
}

function Explanation({ run, operation, isFirst }: OperationProps & { isFirst: boolean }): Content {
  const { id, parent, cause, fix, sinks, label, missing, args, reply, used } = operation;
  const link = (to?: string | null): Content =>
    to && <a href={`#/runs/${run}/timeline/${to}`}>{to}</a>;
  const asked = operation.requests
    .map(({ kind, verdict = "waiting", by }) => `${kind}: ${verdict}${by ? ` by ${by}` : ""}`);
  const needs = operation.needs?.map(([resource, right]) => `${right} ${plain(resource)}`);
  const facts = {
    Why: plain(operation.reason),
    "To allow it": fix && <code>{plain(fix)}</code>,
    Needs: [...new Set(needs)].join(", "),
    Sends: sinks && plain(`${label?.sensitivity ?? "normal"} data to ${sinks.join(", ")}`),
    Tokens: used?.tokens && number(used.tokens),
    Cost: used?.cost && dollars(used.cost),
    "Kept as": operation.withheld,
    Asked: asked.join(", "),
    "Settled by": operation.settledBy,
    "Called by": link(parent),
    "Chosen by": link(cause),
    Evidence: missing.length > 0 ? `lacks ${missing.join(", ")}` : "complete",
    Id: id,
  };
  const showsOutput = operation.commandFailed && !operation.guarded;
  return (
    <article class={parent ? "card inner" : "card"}>
      <header ref={isFirst ? reveal : undefined}>
        <h2>
          <Title {...operation} />
        </h2>
        <Badge of={verdictOf(operation)} />
      </header>
      <Terms of={facts} />
      {args && <Body run={run} hash={args} title="Arguments" />}
      {reply && <Body run={run} hash={reply} title="Result" open={showsOutput} />}
      {operation.notes.map(({ topic, detail }, i) => (
        <details key={i}>
          <summary>{NOTES[topic] ?? topic}</summary>
          <Code text={JSON.stringify(detail, null, 2)} />
        </details>
      ))}
    </article>
  );
}
