export const median = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];

export async function timed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

/** The median time of each job. They take turns, so that a slow moment of the machine hits all alike. */
export async function medians(rounds, ...jobs) {
  const times = jobs.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [i, job] of jobs.entries()) times[i].push(await timed(job));
  }
  return times.map(median);
}

export const ms = (time) => `${time < 10 ? time.toPrecision(2) : Math.round(time)} ms`;

/** A row of a report that holds one time to a multiple of another. */
export function ratioRow(what, ours, theirs, most) {
  return [
    what,
    `${(ours / theirs).toFixed(2)} times: ${ms(ours)} against ${ms(theirs)}`,
    `at most ${most}`,
    ours / theirs <= most,
  ];
}

/** Prints a report, for a file that is run by itself. */
export function printReport({ rows }) {
  for (const [what, result, target, met] of rows) {
    console.log(
      `${met === false ? "MISSED" : "ok    "} ${what}: ${result}${target ? ` (${target})` : ""}`,
    );
  }
  return rows.every((row) => row[3] !== false);
}
