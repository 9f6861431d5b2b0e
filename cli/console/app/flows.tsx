/** Which labelled data went where: a picture, and the same as a list. */
import type { flowsOf } from "../../../host/views.ts";
import { Badge, type Content, Empty, Load } from "./parts.tsx";
import { plain } from "./words.ts";

type Flow = Awaited<ReturnType<typeof flowsOf>>[number];

const ROW = 44;
const ARROWS = 60;
const NAME_CHARS = 40;

export function Flows({ run }: { run: string }): Content {
  function page(flows: Flow[]): Content {
    if (flows.length === 0) {
      return (
        <Empty title="No labelled data has moved">
          Secret, confidential and untrusted data would show here, with where it went.
        </Empty>
      );
    }
    return (
      <>
        <div class="card wide">
          <Picture flows={flows.slice(0, ARROWS)} />
        </div>
        <div class="card list">
          {flows.map(({ from, label, to, verdict, count, operation }, i) => (
            <a key={i} class="step wrapping" href={`#/runs/${run}/timeline/${operation}`}>
              <span class="grow">
                <b>{label}</b> from {plain(from)} to {plain(to)}
              </span>
              <span class="quiet">{count > 1 && `${count} times`}</span>
              <Badge of={verdict} />
            </a>
          ))}
        </div>
      </>
    );
  }
  return <Load path={`/runs/${run}/flows`} live={false}>{page}</Load>;
}

function Picture({ flows }: { flows: readonly Flow[] }): Content {
  const sourceOf = ({ from, label }: Flow): string => `${from} · ${label}`;
  const sources = [...new Set(flows.map(sourceOf))];
  const sinks = [...new Set(flows.map(({ to }) => to))];
  const middleOf = (row: number): number => row * ROW + ROW / 2;
  const boxes = (names: string[], x: number): Content =>
    names.map((name, row) => (
      <g key={name}>
        <rect x={x} y={middleOf(row) - 15} width="300" height="30" rx="6" />
        <text x={x + 12} y={middleOf(row) + 4}>
          {plain(name.length > NAME_CHARS ? `…${name.slice(1 - NAME_CHARS)}` : name)}
        </text>
      </g>
    ));
  const arrows = flows.map((flow, i) => {
    const start = middleOf(sources.indexOf(sourceOf(flow)));
    const end = middleOf(sinks.indexOf(flow.to));
    return (
      <path key={i} class={flow.verdict} d={`M301 ${start} C450 ${start} 450 ${end} 601 ${end}`} />
    );
  });
  return (
    <svg
      class="flows"
      role="img"
      aria-label="Sources on the left and Sinks on the right. The list below says the same."
      viewBox={`0 0 902 ${Math.max(sources.length, sinks.length) * ROW}`}
    >
      {arrows}
      {boxes(sources, 1)}
      {boxes(sinks, 601)}
    </svg>
  );
}
