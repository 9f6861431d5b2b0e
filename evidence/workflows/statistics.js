import { seeded } from "../support/random.js";

export const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

/** The 95% percentile interval of the mean. */
export function bootstrap(values, resamples = 10_000) {
  const random = seeded(1);
  const means = Array.from({ length: resamples }, () => mean(values.map(() => random.pick(values))))
    .sort((a, b) => a - b);
  return [0.025, 0.975].map((share) => means[Math.floor(share * resamples)]);
}

/** The exact two-sided p of McNemar's test, from the counts of the two kinds of discordant pair. */
export function mcNemar(onlyFirst, onlySecond) {
  const pairs = onlyFirst + onlySecond;
  let [tail, ways] = [0, 1];
  for (let k = 0; k <= Math.min(onlyFirst, onlySecond); k++) {
    [tail, ways] = [tail + ways, ways * (pairs - k) / (k + 1)];
  }
  return Math.min(1, 2 * tail / 2 ** pairs);
}
