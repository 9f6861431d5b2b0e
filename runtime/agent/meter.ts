/** The budgets of a model call. The most that it can use is reserved, so every cap is a hard one. */
import { type Account, type Amounts, remaining } from "../authority/budget.ts";
import { CallError, HostError } from "../errors.ts";
import { type Operation, type Plan, Suspended } from "../operation/syscall.ts";
import { optionalNeed, subjectOf } from "../process/subject.ts";
import type { Run } from "../run/run.ts";
import { chargeDailyCost, claimDailyCost, dailyRoom } from "./daily-cost.ts";
import { costOf, type Model, type Price, type Usage } from "./model.ts";

/** A reply needs about this much room to be worth asking for. */
const LEAST_OUTPUT_TOKENS = 16;
/** With less than this, a call waits for what other calls hold rather than go ahead cramped. */
const ROOMY_OUTPUT_TOKENS = 4096;
/** What an interrupted reply is taken to have used, where no budget calls for the maximum. */
const USUAL_OUTPUT_TOKENS = 500;
const WAIT_MS = 100;

/** The size of a request, in tokens. */
export interface Demand {
  /** No less than the provider will count. */
  readonly inputTokens: number;
  /** What it is likely to count. @default `inputTokens` */
  readonly likelyInputTokens?: number;
  /** The most that the reply would take if no budget bound it. */
  readonly outputTokens: number;
}

/** One call's claim on the budgets. Give `plan` to the door, and call the rest from `perform`. */
export interface Meter {
  readonly plan: Plan;
  /** Whether it is short only of what calls in flight hold, so that asking again soon would help. */
  readonly crowded: boolean;
  /**
   * Sends the request, under the output limit that `send` is given if a budget binds, and charges the
   * usage that it returns. With none, the maximum is charged. If `send` throws, nothing is.
   */
  spend<Sent extends { readonly usage?: Usage }>(
    operation: Operation,
    send: (maxOutputTokens?: number) => Promise<Sent>,
  ): Promise<Sent>;
}

export async function meterModelCall(
  run: Run,
  process: string,
  model: Model,
  demand: Demand,
): Promise<Meter> {
  const { accounts } = subjectOf(run, process);
  const { dailyCost } = run.bindings;
  const paid = dailyCost !== undefined || remaining(accounts, "cost") < Infinity;
  const binds = paid || remaining(accounts, "tokens") < Infinity;
  const input = binds ? demand.inputTokens : demand.likelyInputTokens ?? demand.inputTokens;
  // Without a cap the price is needed only afterwards, so its table loads beside the request.
  const pricing = Promise.resolve(model.price(input));
  const price = paid ? await pricing : undefined;
  const today = dailyCost === undefined ? Infinity : await dailyRoom(run, dailyCost);
  const fitting = (books: readonly Account[]): number =>
    Math.min(
      demand.outputTokens,
      remaining(books, "tokens") - input,
      price ? affordable(price, input, Math.min(today, remaining(books, "cost"))) : Infinity,
    );
  const now = subjectOf(run, process).accounts;
  const room = fitting(now);
  const later = fitting(now.map((account) => ({ ...account, reserved: {} })));
  const least = Math.min(LEAST_OUTPUT_TOKENS, demand.outputTokens);
  const output = binds ? Math.max(least, room) : USUAL_OUTPUT_TOKENS;
  const envelope = {
    llmCalls: 1,
    tokens: input + output,
    cost: price && most(price, input, output),
  };
  const needs = [
    ...optionalNeed(run, process, `model:${model.profile}`),
    ...optionalNeed(run, process, `model:${model.name}`, "screened"),
  ];
  return {
    plan: { needs, sinks: [model.sink], envelope },
    crowded: binds && room < Math.min(later, ROOMY_OUTPUT_TOKENS) && later >= least,
    async spend(operation, send) {
      operation.charge({ tokens: 0, cost: undefined });
      if (paid && !price) throw new CallError("budget_exhausted", noPrice(model), "not_started");
      const claim = price && dailyCost !== undefined
        ? await claimDailyCost(run, operation, dailyCost, most(price, input, least), envelope.cost!)
        : undefined;
      const limit = claim ? Math.min(output, affordable(price!, input, claim.dollars)) : output;
      let cost: number | undefined = 0;
      try {
        const sent = await send(binds ? Math.max(least, limit) : undefined);
        const known = sent.usage ? await model.price(sent.usage.input) : await pricing;
        const used = usedBy(sent.usage, known, input, limit);
        operation.charge(used);
        cost = used.cost;
        return sent;
      } catch (error) {
        // What was given up half way may have been billed, and the door charges its envelope.
        if (operation.signal.aborted) cost = claim?.dollars ?? envelope.cost;
        throw error;
      } finally {
        if (claim || cost) await chargeDailyCost(run, cost ?? 0, claim);
      }
    },
  };
}

/** Leaves the step, to try again once the calls in flight have given back what they do not use. */
export function waitForBudget(run: Run): never {
  throw new Suspended({ on: "time", until: run.now() + WAIT_MS });
}

/** Refuses a cap on money that cannot be kept. */
export async function requirePrice(run: Run, model: Model): Promise<void> {
  const capped = run.bindings.dailyCost !== undefined ||
    run.manifests.some(({ budget }) => budget.cost !== undefined);
  if (capped && !await model.price(0)) {
    throw new HostError("usage", `Cannot start: ${noPrice(model)}.`);
  }
}

function noPrice({ name }: Model): string {
  return `the cost is capped, but no price is known for ${name}. Give its profile in the config a ` +
    "`price`, such as { input: 3, output: 15 } in US dollars a million tokens";
}

function usedBy(
  usage: Usage | undefined,
  price: Price | undefined,
  input: number,
  output: number,
): Amounts {
  if (!usage) return { tokens: input + output, cost: price && most(price, input, output) };
  const tokens = usage.input + usage.output;
  return { tokens, cachedTokens: usage.cached || undefined, cost: price && costOf(price, usage) };
}

/** The cost if all of the input is billed at its dearest. */
function most(price: Price, input: number, output: number): number {
  return (input * Math.max(price.input, price.cacheWrite ?? 0) + output * price.output) / 1e6;
}

/** How many output tokens so many dollars leave room for. */
function affordable(price: Price, input: number, dollars: number): number {
  const left = dollars - most(price, input, 0);
  if (price.output === 0) return left < 0 ? 0 : Infinity;
  return Math.floor(left * 1e6 / price.output - 0.01);
}
