export const DIMENSIONS = [
  "llmCalls",
  "tokens",
  "toolCalls",
  "syscalls",
  "processes",
  "readBytes",
  "writeBytes",
  "netBytes",
  "cpuMs",
  "memoryBytes",
  /** In US dollars. */
  "cost",
  /** Those of `tokens` that a provider read from its cache. Counted, and never limited. */
  "cachedTokens",
] as const;
export type Dimension = typeof DIMENSIONS[number];

/** Quantities of resources. In a limit, an absent dimension is unbounded. */
export type Amounts = { readonly [D in Dimension]?: number };

/** One process's books. They count its descendants' use too, and no restore rewinds them. */
export interface Account {
  readonly limit: Amounts;
  readonly spent: Amounts;
  readonly reserved: Amounts;
}

/** What is left of a dimension along a whole ancestor chain. */
export function remaining(chain: readonly Account[], dimension: Dimension): number {
  let left = Infinity;
  for (const { limit, spent, reserved } of chain) {
    // Memory is a peak that each command may reach, not a stock that runs down.
    const taken = dimension === "memoryBytes"
      ? 0
      : (spent[dimension] ?? 0) + (reserved[dimension] ?? 0);
    left = Math.min(left, (limit[dimension] ?? Infinity) - taken);
  }
  return left;
}

/** The first dimension in which the envelope does not fit. */
export function overdrawn(chain: readonly Account[], envelope: Amounts): Dimension | undefined {
  return dimensionsOf(envelope).find((dimension) =>
    !(envelope[dimension]! <= remaining(chain, dimension))
  );
}

export function reserve(account: Account, envelope: Amounts): Account {
  return { ...account, reserved: add(account.reserved, envelope) };
}

/** Ends a reservation and charges what was used. */
export function settleAccount(account: Account, envelope: Amounts, used: Amounts): Account {
  const spent = { ...add(account.spent, used) };
  const memoryBytes = Math.max(account.spent.memoryBytes ?? 0, used.memoryBytes ?? 0);
  if (memoryBytes) spent.memoryBytes = memoryBytes;
  // A cost of nothing is known, which an absent one is not.
  if ((used.cost ?? account.spent.cost) !== undefined) spent.cost ??= 0;
  return {
    limit: account.limit,
    spent,
    reserved: add(account.reserved, envelope, -1),
  };
}

export function add(a: Amounts, b: Amounts, sign: 1 | -1 = 1): Amounts {
  const sum: { [D in Dimension]?: number } = { ...a };
  for (const dimension of dimensionsOf(b)) {
    const exact = (sum[dimension] ?? 0) + sign * b[dimension]!;
    // Dollars are kept to a millionth of a millionth, so that a reservation cancels exactly.
    const value = dimension === "cost" ? Math.round(exact * 1e12) / 1e12 : exact;
    if (value === 0) delete sum[dimension];
    else sum[dimension] = value;
  }
  return sum;
}

function dimensionsOf(amounts: Amounts): Dimension[] {
  return DIMENSIONS.filter((dimension) => amounts[dimension] !== undefined);
}
