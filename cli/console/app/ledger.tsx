import type { Verdict } from "../../../host/views.ts";
import { Code, type Content, Load, OnDemand } from "./parts.tsx";
import { number, plain } from "./words.ts";

export function Ledger({ run }: { run: string }): Content {
  return (
    <>
      <Load path={`/runs/${run}/verification`} live={false}>{verdict}</Load>
      <div class="card">
        <OnDemand title="The least policy for this run">
          {() => <Load path={`/runs/${run}/suggestion`} live={false}>{suggestion}</Load>}
        </OnDemand>
      </div>
    </>
  );
}

function verdict({ records, problem }: Verdict): Content {
  if (problem) {
    return (
      <article class="card attention">
        <h2>The ledger was tampered with</h2>
        <p>Record {problem.seq} {problem.reason}.</p>
      </article>
    );
  }
  return (
    <article class="card">
      <h2>The ledger verifies</h2>
      <p>All {number(records)} records are in one chain, and this Host's key signed its head.</p>
    </article>
  );
}

function suggestion({ policy, caveats }: { policy: object; caveats: string[] }): Content {
  return (
    <>
      <Code text={JSON.stringify(policy, null, 2)} />
      {caveats.map((caveat) => <p key={caveat} class="quiet">{plain(caveat)}</p>)}
    </>
  );
}
