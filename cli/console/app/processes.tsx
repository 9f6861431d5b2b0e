/** A run's processes: their rights and budgets, and the Tools that they have written. */
import type { ProcessReport } from "../../../host/views.ts";
import type { OwnTool } from "../../../runtime/mod.ts";
import { Badge, Body, type Content, Empty, Load, Terms } from "./parts.tsx";
import { dollars, number, plain } from "./words.ts";

const FALLBACKS = {
  default: "Reading the workspace is allowed, and the rest asks.",
  ask: "The rest asks.",
  deny: "The rest is denied.",
  inherit: "It has its parent's rights.",
};

export function Processes({ run }: { run: string }): Content {
  const tree = (all: ProcessReport[], parent: string | null): Content =>
    all.filter((process) => process.parent === parent).map((process) => (
      <div key={process.id} class={parent ? "inner" : ""}>
        <Process run={run} process={process} />
        {tree(all, process.id)}
      </div>
    ));
  return <Load path={`/runs/${run}/processes`}>{(all: ProcessReport[]) => tree(all, null)}</Load>;
}

function Process({ run, process }: { run: string; process: ProcessReport }): Content {
  const { id, status, label, capabilities, otherwise, limit, spent, skills } = process;
  const dimensions = Object.keys({ ...limit, ...spent }) as (keyof typeof limit)[];
  const facts = {
    Rights: (
      <>
        {capabilities.map((rule) => <Rule key={rule.id} {...rule} />)}
        <span class="quiet">{FALLBACKS[otherwise]}</span>
      </>
    ),
    "Has seen": `${
      [label.sensitivity, ...label.tenants].join(", ")
    } data of ${label.integrity} integrity`,
    Skills: skills.join(", "),
    ...Object.fromEntries(dimensions.map((name) => {
      return [name, <Gauge key={name} name={name} spent={spent[name]} limit={limit[name]} />];
    })),
  };
  return (
    <article class="card">
      <header>
        <h2>
          {id} <Badge of={status} />
        </h2>
        <a href={`#/runs/${run}/transcript/${id}`}>Transcript</a>
      </header>
      <Terms of={facts} />
    </article>
  );
}

function Rule(rule: ProcessReport["capabilities"][number]): Content {
  const { effect, kind, pattern, uses, used, expires, revoked, issuer } = rule;
  const limits = [
    issuer === "remembered" && issuer,
    uses !== undefined && `${used} of ${uses} uses`,
    expires && `until ${new Date(expires).toLocaleString()}`,
    revoked && "revoked",
  ];
  return (
    <div>
      <Badge of={effect} /> <code>{kind} {plain(pattern)}</code>{" "}
      <span class="quiet">{limits.filter(Boolean).join(", ")}</span>
    </div>
  );
}

function Gauge(
  { name, spent = 0, limit }: { name: string; spent?: number; limit?: number },
): Content {
  const amount = name === "cost" ? dollars : number;
  if (limit === undefined) return amount(spent);
  return (
    <>
      <meter aria-label={name} value={spent} max={limit} />
      {amount(spent)} of {amount(limit)}
    </>
  );
}

export function Tools({ run }: { run: string }): Content {
  function list(tools: (OwnTool & { process: string })[]): Content {
    if (tools.length === 0) {
      return (
        <Empty title="No Tools of its own">
          Those that the agent writes will show here, with their source.
        </Empty>
      );
    }
    return tools.map(({ process, name, description, code, entry }) => (
      <article key={`${process} ${name}`} class="card">
        <header>
          <h2>{name}</h2>
          <span class="quiet">{process}</span>
        </header>
        <p>{plain(description)}</p>
        {entry
          ? <p class="quiet">A prebuilt plug-in.</p>
          : <Body run={run} hash={code} title="Source" />}
      </article>
    ));
  }
  return <Load path={`/runs/${run}/tools`}>{list}</Load>;
}
